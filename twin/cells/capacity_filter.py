"""Learns the pilot cell's charge, OCV curve and resistance, from the charge counted between its voltages.

The curve is kept as the charge that the cell holds at each of a set of fixed voltages. Its capacity is then
a difference of two states, and the charge counted between two voltages measures just that difference. So a
whole discharge fixes the capacity whatever was assumed, a partial one fixes its part, and seeing that part a
hundred times gives no false confidence in the rest.
"""

import math
from typing import NamedTuple

from twin import tuning
from twin.cells.circuit import (
    HOUR_S,
    Point,
    hysteresis_weight,
    inner_v,
    load_gain,
    model_error_v,
    point_at_charge,
    resistance_gain,
    saturation,
    surface_lead,
)
from twin.cells.difference_filter import settled_v
from twin.cells.kalman import TINY, couple, dot, fade, keep_within, project
from twin.cells.kernels import Floats, helper
from twin.cells.states import (
    CHARGE,
    CURRENT_OFFSET,
    FAST_LAG,
    FIRST_PARAMETER,
    FULL_KNOT,
    HYSTERESIS,
    KNOT,
    KNOT_SOC,
    KNOTS,
    LAG,
    LAG_CHARGING,
    LAG_COLD,
    MODEL_ERROR,
    OCV_OFFSET,
    R2,
    R_COLD,
    R_DC,
    R_EMPTY,
    R_RATE,
    R_TILT,
    STATES,
    Cell,
    Design,
    Pack,
    Workspace,
)

# A Gaussian sum stands for the doubt about the place on the curve, so that a knee needs no linearising.
_NODES, _NODE_SPACING, _NODE_WIDTH = 15, 0.55, 0.4  # in standard deviations


class Fit(NamedTuple):
    """What a reading says of the place on the curve and of the voltage there, in standard deviations."""

    misfit: float  # of the best explanation
    place: float
    level: float
    place_variance: float
    level_variance: float
    covariance: float
    place_sigma: float  # in rated capacities


@helper
def advance_pilot(design: Design, pack: Pack, charge: float, work: Workspace) -> None:
    """Count the `charge` since the last revision, and add the doubt that has built up meanwhile."""
    state, covariance, hours = pack.state[:], work.covariance[:], pack.waited_s / HOUR_S
    state[CHARGE] += charge
    couple(covariance, CHARGE, CURRENT_OFFSET, -pack.counted_s / HOUR_S)
    covariance[CHARGE, CHARGE] += pack.miscount + tuning.COUNT_ERROR**2 * pack.moved
    covariance[CHARGE, CHARGE] += tuning.COUNT_DRIFT**2 * hours
    covariance[CURRENT_OFFSET, CURRENT_OFFSET] += tuning.CURRENT_OFFSET_DRIFT**2 * pack.counted_s / HOUR_S
    faded = pack.moved / tuning.MODEL_ERROR_LASTS + hours / tuning.MODEL_ERROR_LASTS_H
    fade(state, covariance, MODEL_ERROR, 1 - math.exp(-faded), 1.0)

    worn = pack.moved + hours / tuning.CALENDAR_AGEING_H
    covariance[R_DC, R_DC] += (tuning.R_DC_WANDER * state[R_DC]) ** 2 * worn
    _widen(covariance, design.ageing_covariance[:], min(worn, tuning.MOST_UNSEEN_WEAR))
    _hold_to_prior(design, state, covariance, pack.moved * tuning.PRIOR_PULL)


@helper
def _hold_to_prior(design: Design, state: Floats, covariance: Floats, weight: float) -> None:
    """Weigh the priors again, by `weight`, without counting them as news.

    The circuit misses the same things in every cycle. Where the readings hardly tell two parameters apart,
    hundreds of cycles of that would outvote a prior that counted once, and carry both to absurd values.
    """
    for index in range(FIRST_PARAMETER, KNOT):
        pull = weight / (design.prior_covariance[index, index] + weight * covariance[index, index])
        excess = state[index] - design.prior[index]
        if index != R_DC:
            for other in range(STATES):
                state[other] -= pull * excess * covariance[index, other]


@helper
def correct_pilot(design: Design, pack: Pack, cell: Cell, work: Workspace) -> None:
    """Take in the pilot's voltage. One that fits nowhere counts only if the next does not fit either."""
    state, covariance = pack.state[:], work.covariance[:]
    fit = _fit(design, pack, cell, work)
    if fit.misfit > tuning.SURPRISE_SIGMAS:
        pack.surprises += 1
        if pack.surprises == 1:
            return
        for attempt in range(tuning.SURPRISE_ATTEMPTS):
            _widen(covariance, design.surprise_covariance[:], 4.0**attempt)
            fit = _fit(design, pack, cell, work)
            if fit.misfit < tuning.SURPRISE_SIGMAS / 2:
                break
    pack.surprises = 0
    if not fit.misfit < math.inf:
        return

    pack.corrected += fit.place * fit.place_sigma
    by_place, by_level = work.vectors[2], work.vectors[3]
    for row in range(STATES):
        state[row] += by_place[row] * fit.place + by_level[row] * fit.level
        with_place = by_place[row] * (fit.place_variance - 1) + by_level[row] * fit.covariance
        with_level = by_level[row] * (fit.level_variance - 1) + by_place[row] * fit.covariance
        for column in range(row + 1):
            covariance[row, column] += with_place * by_place[column] + with_level * by_level[column]
            covariance[column, row] = covariance[row, column]
    keep_within(state, covariance, design.ranges[:])
    _keep_rising(state, covariance)


@helper
def modelled_v(design: Design, pack: Pack, cell: Cell, point: Point) -> float:
    """The pilot's voltage with its surface at `point`."""
    state = pack.state[:]
    gain = resistance_gain(state, point, cell.rate1, pack.arrhenius)
    drop_v = gain * state[R_DC] * cell.rate1
    error_v = state[MODEL_ERROR] * model_error_v(design, drop_v, pack.branch)
    behind_v = inner_v(state, point, cell.rate2, pack.branch, pack.arrhenius)
    return float(behind_v + drop_v + error_v + cell.volts - settled_v(cell, gain))


@helper
def place_sensitivity(pack: Pack, rate1: float, rate2: float, point: Point, sensitivity: Floats) -> None:
    """How each state moves the surface along the curve, near `point`."""
    for index in range(STATES):
        sensitivity[index] = 0.0
    sensitivity[CHARGE], sensitivity[FAST_LAG] = 1.0, rate1 * pack.arrhenius
    sensitivity[LAG], sensitivity[LAG_COLD] = rate2 * pack.arrhenius, rate2 * (pack.arrhenius - 1)
    sensitivity[LAG_CHARGING] = max(rate2, 0.0) * pack.arrhenius
    sensitivity[KNOT + point.knot], sensitivity[KNOT + point.knot + 1] = point.share - 1, -point.share


@helper
def level_sensitivity(
    design: Design, pack: Pack, rate1: float, rate2: float, point: Point, sensitivity: Floats
) -> None:
    """How each state moves the voltage, with the surface held at `point`."""
    state, arrhenius = pack.state[:], pack.arrhenius
    gain, drop_v = resistance_gain(state, point, rate1, arrhenius), state[R_DC] * rate1
    for index in range(STATES):
        sensitivity[index] = 0.0
    sensitivity[MODEL_ERROR] = model_error_v(design, gain * drop_v, pack.branch)
    sensitivity[OCV_OFFSET] = 1.0
    sensitivity[R_DC] = load_gain(state, rate1, arrhenius) * rate1
    sensitivity[R_TILT] = rate1 * arrhenius * (1 - 2 * point.soc)
    sensitivity[R_EMPTY] = rate1 * arrhenius * point.emptiness
    sensitivity[R_RATE] = drop_v * arrhenius * saturation(rate1, arrhenius)
    sensitivity[R_COLD] = drop_v * (arrhenius - 1)
    sensitivity[R2] = arrhenius * rate2
    for index in range(KNOT - HYSTERESIS):
        sensitivity[HYSTERESIS + index] = pack.branch * hysteresis_weight(point, index)


@helper
def _fit(design: Design, pack: Pack, cell: Cell, work: Workspace) -> Fit:
    """Linearised where the cell is thought to be, and if the reading puts it elsewhere, again there."""
    state = pack.state[:]
    surface = state[CHARGE] + surface_lead(state, cell.rate1, cell.rate2, pack.arrhenius)
    expected = point_at_charge(design, state, surface)
    fit = _fit_near(design, pack, cell, surface, expected, work)
    found = point_at_charge(design, state, surface + fit.place * fit.place_sigma)
    if abs(found.knot + found.share - expected.knot - expected.share) > tuning.RELINEARISE_KNOTS:
        return _fit_near(design, pack, cell, surface, found, work)
    return fit


@helper
def _fit_near(design: Design, pack: Pack, cell: Cell, surface: float, near: Point, work: Workspace) -> Fit:
    """Also leaves in `work` how far each state moves for a standard deviation of place, and of level."""
    state, covariance, vectors = pack.state[:], work.covariance[:], work.vectors
    of_place, of_level, by_place, by_level = vectors[0], vectors[1], vectors[2], vectors[3]
    place_sensitivity(pack, cell.rate1, cell.rate2, near, of_place)
    level_sensitivity(design, pack, cell.rate1, cell.rate2, near, of_level)

    # Real cells relax with many time constants, so the model is least sure soon after a change of load.
    unsettled = abs(cell.rate1 - cell.rate2) * pack.arrhenius
    resistance = resistance_gain(state, near, cell.rate1, pack.arrhenius) * state[R_DC]
    place_noise = tuning.PLACE_NOISE**2 + (tuning.UNSETTLED_PLACE * unsettled) ** 2
    noise = cell.noise_v2 + (tuning.UNSETTLED_SHARE * state[R_DC] * unsettled) ** 2
    noise += (tuning.STEP_SHARE * resistance * (cell.rate - cell.rate1)) ** 2

    place_sigma = math.sqrt(project(covariance, of_place, by_place) + place_noise)
    level_variance = project(covariance, of_level, by_level)
    coupling_v = dot(by_place, of_level, STATES) / place_sigma
    level_sigma = math.sqrt(max(level_variance - coupling_v**2, TINY))
    for index in range(STATES):
        by_place[index] /= place_sigma
        by_level[index] = (by_level[index] - coupling_v * by_place[index]) / level_sigma

    best = math.inf
    total, place, level, place2, level2, both = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for node in range(_NODES):
        normal = _NODE_SPACING * (node - _NODES // 2)
        centre = normal * math.sqrt(1 - _NODE_WIDTH**2)
        point = point_at_charge(design, state, surface + place_sigma * centre)
        error_v = cell.volts - modelled_v(design, pack, cell, point) - coupling_v * centre
        spread_v = _NODE_WIDTH * (point.slope * place_sigma + coupling_v)
        variance = spread_v**2 + level_sigma**2 + noise
        misfit = normal**2 + error_v**2 / variance
        best = min(best, misfit)
        weight = math.exp(-misfit / 2) / math.sqrt(variance)
        place_gain, level_gain = _NODE_WIDTH * spread_v / variance, level_sigma / variance
        own_place, own_level = centre + place_gain * error_v, level_gain * error_v
        total += weight
        place += weight * own_place
        level += weight * own_level
        place2 += weight * (own_place**2 + _NODE_WIDTH**2 - place_gain**2 * variance)
        level2 += weight * (own_level**2 + 1 - level_gain**2 * variance)
        both += weight * (own_place * own_level - place_gain * level_gain * variance)
    if not total > 0:
        return Fit(math.inf, 0.0, 0.0, 1.0, 1.0, 0.0, place_sigma)
    place, level = place / total, level / total
    return Fit(
        math.sqrt(best),
        place,
        level,
        place2 / total - place**2,
        level2 / total - level**2,
        both / total - place * level,
        place_sigma,
    )


@helper
def _widen(covariance: Floats, addition: Floats, weight: float) -> None:
    for row in range(STATES):
        for column in range(STATES):
            covariance[row, column] += weight * addition[row, column]


@helper
def _keep_rising(state: Floats, covariance: Floats) -> None:
    """Every span of voltage holds some charge. What depends on a span that holds too little moves too."""
    for knot in range(KNOTS - 1):
        low, high = KNOT + knot, KNOT + knot + 1
        lack = _least_width(knot) - state[high] + state[low]
        if lack > 0:
            variance = covariance[high, high] + covariance[low, low] - 2 * covariance[high, low]
            for index in range(STATES):
                state[index] += (
                    lack
                    * (covariance[index, high] - covariance[index, low])
                    / (variance + _least_width(knot) ** 2)
                )
    straighten(state)


@helper
def straighten(state: Floats) -> None:
    """Push apart the knots that are too close, outwards from the full one."""
    for knot in range(FULL_KNOT - 1, -1, -1):
        state[KNOT + knot] = min(state[KNOT + knot], state[KNOT + knot + 1] - _least_width(knot))
    for knot in range(FULL_KNOT, KNOTS - 1):
        state[KNOT + knot + 1] = max(state[KNOT + knot + 1], state[KNOT + knot] + _least_width(knot))


@helper
def _least_width(knot: int) -> float:
    return tuning.LEAST_STRETCH * (KNOT_SOC[knot + 1] - KNOT_SOC[knot])
