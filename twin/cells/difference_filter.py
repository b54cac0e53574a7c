"""Follows how each cell differs from the pilot cell, in charge, capacity and resistance.

The cells of a pack share their curve, their current and their temperature, so what the model has wrong of
those cancels. This is the "delta" half of Plett's bar-delta filter.
"""

from twin import tuning
from twin.cells.circuit import (
    HOUR_S,
    Point,
    charge_at,
    point_at_charge,
    point_at_ocv,
    resistance_gain,
    surface_lead,
)
from twin.cells.kalman import TINY, absorb, couple, keep_within, project
from twin.cells.kernels import Records, helper
from twin.cells.states import (
    ADC_OFFSET,
    CAPACITY_RATIO,
    CHARGE,
    DIFFERENCE_STATES,
    EXTRA_R,
    IMBALANCE,
    KNOT,
    OCV_OFFSET,
    R0,
    R2,
    R_DC,
    STATES,
    Cell,
    Design,
    Pack,
    Workspace,
)


@helper
def bulk_charge(pack: Pack, cell: Cell) -> float:
    """A cell's place on the pilot's curve."""
    return float(
        pack.state[CHARGE] + cell.difference[IMBALANCE] + cell.difference[CAPACITY_RATIO] * cell.charge
    )


@helper
def surface_point(design: Design, pack: Pack, cell: Cell, ahead: float) -> Point:
    """Where a cell's electrodes' surface is, or will be once `ahead` more has gone in."""
    state = pack.state[:]
    lead = cell.difference[CAPACITY_RATIO] * (
        ahead + surface_lead(state, cell.rate1, cell.rate2, pack.arrhenius)
    )
    return point_at_charge(design, state, bulk_charge(pack, cell) + lead)


@helper
def settled_v(cell: Cell, gain: float) -> float:
    """The voltage that a cell would have if its whole current were that through R1."""
    return float(cell.volts - gain * cell.resistance[R0] * (cell.rate - cell.rate1))


@helper
def advance_difference(pack: Pack, cell: Cell, pilot_charge: float) -> None:
    """Count the charge since the last revision, in which the pilot took `pilot_charge`."""
    state, covariance = cell.difference[:], cell.difference_covariance[:]
    state[IMBALANCE] += state[CAPACITY_RATIO] * cell.charge - pilot_charge
    couple(covariance, IMBALANCE, CAPACITY_RATIO, cell.charge)
    days = pack.waited_s / (24 * HOUR_S)
    covariance[IMBALANCE, IMBALANCE] += tuning.IMBALANCE_DRIFT**2 * days + tuning.BLEED_ERROR**2 * abs(
        cell.bled
    )
    covariance[CAPACITY_RATIO, CAPACITY_RATIO] += tuning.CAPACITY_RATIO_WANDER**2 * (pack.moved + days)
    covariance[EXTRA_R, EXTRA_R] += (tuning.EXTRA_R_WANDER * pack.state[R_DC]) ** 2 * (pack.moved + days)


@helper
def correct_difference(design: Design, pack: Pack, cell: Cell, pilot: Cell, work: Workspace) -> None:
    state, covariance, shared = cell.difference[:], cell.difference_covariance[:], pack.state[:]
    here, there = surface_point(design, pack, cell, 0.0), surface_point(design, pack, pilot, 0.0)
    gain = resistance_gain(shared, here, cell.rate1, pack.arrhenius)
    pilot_gain = resistance_gain(shared, there, pilot.rate1, pack.arrhenius)
    drop_v = gain * (shared[R_DC] + state[EXTRA_R]) * cell.rate1 - pilot_gain * shared[R_DC] * pilot.rate1
    drop_v += pack.arrhenius * shared[R2] * (cell.rate2 - pilot.rate2)
    apart_v = settled_v(cell, gain) - settled_v(pilot, pilot_gain) - drop_v - state[ADC_OFFSET]
    innovation = there.ocv + apart_v - here.ocv

    # The secant to where the reading puts the cell holds across a knee, where the tangent would not.
    seen = point_at_ocv(design, shared, there.ocv + apart_v)
    distance = charge_at(shared, seen) - charge_at(shared, here)
    slope = innovation / distance if abs(distance) > tuning.SLOPE_SPAN else here.slope
    sensitivity, cross = work.vectors[0], work.vectors[1]
    sensitivity[IMBALANCE], sensitivity[EXTRA_R], sensitivity[ADC_OFFSET] = slope, gain * cell.rate1, 1.0
    sensitivity[CAPACITY_RATIO] = slope * surface_lead(shared, cell.rate1, cell.rate2, pack.arrhenius)

    unsettled_v = gain * shared[R_DC] * (abs(cell.rate - cell.rate1) + abs(cell.rate - pilot.rate))
    noise = (
        cell.noise_v2
        + pilot.noise_v2
        + (design.difference_error * max(abs(apart_v), abs(here.ocv - there.ocv))) ** 2
        + (design.model_error_v * design.difference_error) ** 2
        + (tuning.DIFFERENCE_ERROR_CHARGE * slope) ** 2
        + (tuning.SKEW_SHARE * unsettled_v) ** 2
    )
    variance = project(covariance, sensitivity, cross) + noise
    if innovation**2 > tuning.SURPRISE_SIGMAS**2 * variance:  # it has leaked, or been charged by itself
        covariance[IMBALANCE, IMBALANCE] += min((innovation / (slope + TINY)) ** 2, 1.0)
        variance = project(covariance, sensitivity, cross) + noise
    absorb(state, covariance, cross, innovation, variance)
    keep_within(state, covariance, design.difference_priors[:])


@helper
def hand_over(pack: Pack, cells: Records[Cell], index: int, work: Workspace) -> None:
    """Make another cell the pilot, straight after a revision. No cell's estimate changes."""
    state, covariance = pack.state[:], work.covariance[:]
    new, old = cells[index], cells[pack.pilot]
    imbalance, ratio = new.difference[IMBALANCE], new.difference[CAPACITY_RATIO]
    extra_r, offset_v = new.difference[EXTRA_R], new.difference[ADC_OFFSET]
    state[CHARGE] += imbalance
    state[R_DC] += extra_r
    state[OCV_OFFSET] += offset_v
    covariance[CHARGE, CHARGE] += new.difference_covariance[IMBALANCE, IMBALANCE]
    covariance[R_DC, R_DC] += new.difference_covariance[EXTRA_R, EXTRA_R]
    scale_variance = new.difference_covariance[CAPACITY_RATIO, CAPACITY_RATIO]
    for row in range(STATES):
        for column in range(STATES):
            if _is_charge(row) and _is_charge(column):
                covariance[row, column] += scale_variance * state[row] * state[column]
            covariance[row, column] /= (ratio if _is_charge(row) else 1) * (
                ratio if _is_charge(column) else 1
            )
    for row in range(STATES):
        state[row] /= ratio if _is_charge(row) else 1

    for row in range(DIFFERENCE_STATES):
        for column in range(DIFFERENCE_STATES):
            old.difference_covariance[row, column] = new.difference_covariance[row, column]
            new.difference_covariance[row, column] = 0.0
    for other in range(len(cells)):
        difference = cells[other].difference
        difference[IMBALANCE] = (difference[IMBALANCE] - imbalance) / ratio
        difference[CAPACITY_RATIO] /= ratio
        difference[EXTRA_R] -= extra_r
        difference[ADC_OFFSET] -= offset_v
    pack.pilot, pack.corrected = index, pack.corrected + imbalance


@helper
def _is_charge(index: int) -> bool:
    return index == CHARGE or index >= KNOT
