"""The steps of a Kalman filter, in place. A filter's size is that of its covariance."""

from twin.cells.kernels import Floats, clamp, helper
from twin.cells.states import HIGHEST, LOWEST, MEAN, SIGMA

TINY = 1e-12  # keeps a division by a variance finite


@helper
def start(state: Floats, covariance: Floats, priors: Floats) -> None:
    for row in range(len(state)):
        state[row] = priors[row, MEAN]
        for column in range(len(state)):
            covariance[row, column] = priors[row, SIGMA] ** 2 if row == column else 0.0


@helper
def unfold(triangle: Floats, covariance: Floats) -> None:
    index = 0
    for row in range(len(covariance)):
        for column in range(row + 1):
            covariance[row, column] = covariance[column, row] = triangle[index]
            index += 1


@helper
def fold(covariance: Floats, triangle: Floats) -> None:
    index = 0
    for row in range(len(covariance)):
        for column in range(row + 1):
            triangle[index] = covariance[row, column]
            index += 1


@helper
def couple(covariance: Floats, target: int, source: int, gain: float) -> None:
    """Follow `state[target] += gain × state[source]`. A state coupled to itself scales by 1 + `gain`."""
    size = len(covariance)
    for index in range(size):
        covariance[target, index] += gain * covariance[source, index]
    for index in range(size):
        covariance[index, target] += gain * covariance[index, source]


@helper
def fade(state: Floats, covariance: Floats, index: int, share: float, variance: float) -> None:
    """Let `share` of a state give way to fresh noise, of a size that would settle at `variance`."""
    state[index] -= share * state[index]
    couple(covariance, index, index, -share)
    covariance[index, index] += variance * share * (2 - share)


@helper
def project(covariance: Floats, sensitivity: Floats, cross: Floats) -> float:
    """The variance of a reading with this `sensitivity`. `cross` receives its covariance with each state."""
    size = len(covariance)
    for column in range(size):
        cross[column] = 0.0
    for row in range(size):
        if sensitivity[row]:
            for column in range(size):
                cross[column] += sensitivity[row] * covariance[row, column]
    return max(dot(cross, sensitivity, size), 0.0)


@helper
def dot(first: Floats, second: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += first[index] * second[index]
    return total


@helper
def absorb(state: Floats, covariance: Floats, cross: Floats, innovation: float, variance: float) -> None:
    """Take in a reading that was `innovation` off, given `cross` from `project` and its whole variance."""
    size = len(covariance)
    for row in range(size):
        state[row] += cross[row] * innovation / variance
        for column in range(size):
            covariance[row, column] -= cross[row] * cross[column] / variance


@helper
def keep_within(state: Floats, covariance: Floats, ranges: Floats) -> None:
    """Move a state that left its range back to the edge, and the states that depend on it along."""
    for index in range(len(ranges)):
        excess = state[index] - clamp(state[index], ranges[index, LOWEST], ranges[index, HIGHEST])
        if excess:
            share = excess / (covariance[index, index] + TINY)
            for other in range(len(state)):
                state[other] -= share * covariance[other, index]
    for index in range(len(ranges)):
        state[index] = clamp(state[index], ranges[index, LOWEST], ranges[index, HIGHEST])
