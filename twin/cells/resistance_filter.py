"""Follows one cell at every sample: its R0 and R1, and its voltage without the sensor's noise.

Whatever the slower filters have wrong is left in a residual and its slope, so the resistances come from the
steps in the current alone.
"""

import math

from twin import tuning
from twin.cells.circuit import HOUR_S, generic_gain, heat, inner_v, settling
from twin.cells.difference_filter import surface_point
from twin.cells.kalman import absorb, couple, fade, keep_within, project, start
from twin.cells.kernels import clamp, helper
from twin.cells.states import (
    ADC_OFFSET,
    EXTRA_R,
    R0,
    R1,
    R_DC,
    RESIDUAL,
    RESIDUAL_SLOPE,
    TRANSIENT,
    Cell,
    Design,
    Pack,
    Workspace,
)


@helper
def set_rate(cell: Cell, rate: float) -> None:
    """Noise in the current moves no voltage, and would pass for a cell without resistance."""
    if abs(rate - cell.smooth_rate) > tuning.CURRENT_NOISE_RATE + tuning.CURRENT_NOISE_SHARE * abs(rate):
        cell.smooth_rate = rate
    else:
        cell.smooth_rate += tuning.CURRENT_SMOOTHING * (cell.rate - cell.smooth_rate)
    cell.rate = rate


@helper
def open_v(design: Design, pack: Pack, cell: Cell, ahead: float) -> float:
    """The model's voltage without the residual, under the present currents, `ahead` of the present charge."""
    point = surface_point(design, pack, cell, ahead)
    drop_v = cell.resistance[R0] * cell.rate + cell.resistance[R1] * cell.rate1
    behind_v = inner_v(pack.state[:], point, cell.rate2, pack.branch, pack.arrhenius)
    return float(behind_v + cell.difference[ADC_OFFSET] + generic_gain(point, pack.arrhenius) * drop_v)


@helper
def resume(design: Design, pack: Pack, cell: Cell, reading: float) -> None:
    """Start from a reading: the first, or the first after a gap."""
    state, covariance = cell.resistance[:], cell.resistance_covariance[:]
    if not cell.noise_v2:
        start(state, covariance, design.resistance_priors[:])
        cell.noise_v2 = tuning.FIRST_NOISE_V**2
    for index in range(RESIDUAL, len(state)):
        fade(state, covariance, index, 1.0, 0.0)
    # The reading fixes only the sum of the residual and the drop.
    cell.gain = generic_gain(surface_point(design, pack, cell, 0.0), pack.arrhenius)
    couple(covariance, RESIDUAL, R0, -cell.gain * cell.rate)
    couple(covariance, RESIDUAL, R1, -cell.gain * cell.rate1)
    covariance[RESIDUAL, RESIDUAL] += cell.noise_v2
    covariance[RESIDUAL_SLOPE, RESIDUAL_SLOPE] = tuning.RESIDUAL_SLOPE_V**2
    state[RESIDUAL] = reading - open_v(design, pack, cell, 0.0)
    cell.volts, cell.misfit_v, cell.outliers = reading, 0.0, 0
    cell.revised_v, cell.followed, cell.read = reading, True, True


@helper
def advance(cell: Cell, seconds: float, mean_rate: float, arrhenius: float) -> None:
    state, covariance = cell.resistance[:], cell.resistance_covariance[:]
    charge = mean_rate * seconds / HOUR_S
    moved = abs(charge)

    steepness = max(cell.slope - tuning.STEEP_SLOPE_V, 0.0)  # the steep ends are where curves differ most
    wander = tuning.RESIDUAL_WANDER_V**2 + (tuning.RESIDUAL_WANDER_STEEP * steepness) ** 2
    state[RESIDUAL] += state[RESIDUAL_SLOPE] * charge
    couple(covariance, RESIDUAL, RESIDUAL_SLOPE, charge)
    covariance[RESIDUAL, RESIDUAL] += wander * moved + tuning.RESIDUAL_DRIFT_V**2 * seconds / HOUR_S
    slope_variance = tuning.RESIDUAL_SLOPE_V**2 + state[RESIDUAL_SLOPE] ** 2 / 2
    fade(state, covariance, RESIDUAL_SLOPE, moved / (moved + tuning.RESIDUAL_SLOPE_LASTS), slope_variance)

    unsettled = abs(mean_rate - cell.rate1) + abs(mean_rate - cell.rate2)
    unsettled = max(unsettled - tuning.CURRENT_NOISE_RATE - tuning.CURRENT_NOISE_SHARE * abs(mean_rate), 0.0)
    transient_v = tuning.TRANSIENT_SHARE * arrhenius * (state[R0] + state[R1]) * unsettled
    fade(state, covariance, TRANSIENT, seconds / (seconds + tuning.TRANSIENT_LASTS_S), transient_v**2)
    # Resistances vary along the curve in ways of their own. At a steady current that cannot show.
    for index in range(R1 + 1):
        size = max(state[index], tuning.R1.mean)  # or one that fell to nothing would stay there
        variance, drop = (tuning.RESISTANCE_WANDER * size) ** 2 * moved, cell.gain * cell.rate1
        covariance[index, index] += variance
        covariance[index, RESIDUAL] -= variance * drop
        covariance[RESIDUAL, index] -= variance * drop
        covariance[RESIDUAL, RESIDUAL] += variance * drop**2

    cell.rate1 += settling(seconds, tuning.TAU1_S) * (mean_rate - cell.rate1)
    cell.rate2 += settling(seconds, tuning.TAU2_S) * (mean_rate - cell.rate2)
    cell.charge += charge


@helper
def correct(design: Design, pack: Pack, cell: Cell, reading: float, step: float, work: Workspace) -> None:
    """Take in a reading, or NaN. One that the model cannot explain counts only if the next agrees."""
    state, covariance = cell.resistance[:], cell.resistance_covariance[:]
    point = surface_point(design, pack, cell, 0.0)
    cell.volts, cell.slope = open_v(design, pack, cell, 0.0) + state[RESIDUAL] + state[TRANSIENT], point.slope
    r_dc = pack.state[R_DC] + cell.difference[EXTRA_R]
    cell.heat = heat(pack.state[:], point, r_dc, cell.rate**2, cell.rate, cell.rate2, pack.arrhenius)
    cell.read = not math.isnan(reading)
    if not cell.read:
        return
    innovation = reading - cell.volts

    sensitivity, cross, gain = work.vectors[0], work.vectors[1], generic_gain(point, pack.arrhenius)
    couple(covariance, RESIDUAL, R0, (cell.gain - gain) * cell.rate1)
    couple(covariance, RESIDUAL, R1, (cell.gain - gain) * cell.rate1)
    cell.gain = gain
    sensitivity[R0], sensitivity[R1] = gain * cell.smooth_rate, gain * cell.rate1
    sensitivity[RESIDUAL], sensitivity[RESIDUAL_SLOPE], sensitivity[TRANSIENT] = 1.0, 0.0, 1.0
    r0 = gain * state[R0]
    skew_v2 = (r0 * tuning.SKEW_SHARE) ** 2 * (step**2 + (cell.rate - cell.rate1) ** 2 / 4)
    knee_v2 = (point.emptiness * r0 * step) ** 2  # the voltage was running away as the step came
    noise = cell.noise_v2 + skew_v2 + knee_v2
    variance = project(covariance, sensitivity, cross) + noise

    if abs(innovation) > tuning.OUTLIER_V + tuning.OUTLIER_SIGMAS * math.sqrt(variance):
        cell.outliers += 1
        if cell.outliers == 1:
            return
        covariance[RESIDUAL, RESIDUAL] += innovation**2
        if abs(cell.rate) > tuning.LIGHT_RATE:  # it may be the knee
            covariance[RESIDUAL_SLOPE, RESIDUAL_SLOPE] += tuning.KNEE_SLOPE_V**2
        elif abs(innovation) > tuning.JUMP_V and abs(cell.rate2) < tuning.LIGHT_RATE:
            cell.followed = False  # no current explains it: the cell was swapped, or charged unseen
            return
        variance = project(covariance, sensitivity, cross) + noise
    cell.outliers = 0
    absorb(state, covariance, cross, innovation, variance)
    keep_within(state, covariance, design.resistance_priors[:])

    misfit_v = innovation * noise / variance
    if abs(step * r0) < tuning.STEADY_V:  # a steady current shows how noisy the sensor is
        noise_v2 = cell.noise_v2 + tuning.NOISE_SMOOTHING * ((misfit_v - cell.misfit_v) ** 2 - cell.noise_v2)
        cell.noise_v2 = clamp(noise_v2, tuning.QUIETEST_V**2, 1.0)
    cell.volts, cell.misfit_v = reading - misfit_v, misfit_v


@helper
def set_residual_aside(design: Design, pack: Pack, cell: Cell, sign: float) -> None:
    """Move the model's voltage and slope into the residual, or with a `sign` of -1 out of it again.

    Around a revision, that leaves the filter's own voltage and slope as they were.
    """
    now_v = open_v(design, pack, cell, 0.0)
    slope = (open_v(design, pack, cell, tuning.SLOPE_SPAN) - now_v) / tuning.SLOPE_SPAN
    cell.resistance[RESIDUAL] += sign * now_v
    cell.resistance[RESIDUAL_SLOPE] += sign * min(slope, tuning.STEEP_SLOPE_V)
