"""Places the pilot cell on its curve from one reading: the first, or the first after a gap."""

import math
from typing import NamedTuple

from twin import tuning
from twin.cells.capacity_filter import level_sensitivity, modelled_v, place_sensitivity
from twin.cells.circuit import Point, charge_at, point_at_charge, point_at_soc, surface_lead
from twin.cells.kalman import couple, fade, project
from twin.cells.kernels import Floats, clamp, helper
from twin.cells.readout import full_point
from twin.cells.states import CHARGE, KNOT, LAG, MODEL_ERROR, R_DC, R_EMPTY, Cell, Design, Pack, Workspace

_CANDIDATES, _LOWEST_SOC, _SOC_STEP = 120, -0.02, 0.01


class _Search(NamedTuple):
    """Where a reading puts a cell that has moved."""

    likelihood: float
    charge: float
    variance: float
    at_an_end: bool  # it is most likely full, or empty


@helper
def presume_load(cell: Cell, soc: float) -> None:
    """Guess how long the current has flowed. A cell that is still nearly full has only just begun."""
    if abs(cell.rate) < tuning.LIGHT_RATE:
        return
    begun = clamp((tuning.JUST_BEGUN_SOC - soc) / tuning.BEGUN_OVER_SOC, 0.0, 1.0) if cell.rate < 0 else 1.0
    cell.rate1 = cell.rate * begun * tuning.PRESUMED_SETTLED
    cell.rate2 = cell.rate1 * tuning.PRESUMED_SETTLED


@helper
def locate(design: Design, pack: Pack, cell: Cell, work: Workspace) -> float:
    """A pack is most often found as it was left, or full, or empty. Gives the charge that went in unseen."""
    state, covariance = pack.state[:], work.covariance[:]
    sensitivity, cross = work.vectors[0], work.vectors[1]
    fade(state, covariance, MODEL_ERROR, 1.0, 1.0)
    if pack.generic and not pack.located:  # a cell that is worked hard was probably made for it
        for index in range(R_DC, R_EMPTY + 1):
            fade(state, covariance, index, 1 - 1 / math.sqrt(max(abs(cell.rate), 1.0)), 0.0)

    left_charge = state[CHARGE]
    left = _presumed_surface(design, pack, cell, left_charge)
    level_sensitivity(design, pack, cell.rate, cell.rate / 2, left, sensitivity)
    level_variance = project(covariance, sensitivity, cross) + cell.noise_v2
    level_variance += (tuning.STEP_SHARE * pack.arrhenius * state[R_DC] * cell.rate) ** 2
    place_sensitivity(pack, cell.rate1, cell.rate2, left, sensitivity)
    place_variance = project(covariance, sensitivity, cross) + tuning.GAP_CHARGE**2
    misfit_v = cell.volts - modelled_v(design, pack, cell, left)
    stayed = _likelihood(misfit_v, level_variance + left.slope**2 * place_variance) * tuning.FOUND_AS_LEFT

    found = _search(design, pack, cell, level_variance)
    if pack.located and stayed > found.likelihood:
        _presumed_surface(design, pack, cell, left_charge)
        covariance[CHARGE, CHARGE] += tuning.GAP_CHARGE**2
        return 0.0
    _presumed_surface(design, pack, cell, found.charge)
    set_on_curve(design, state, covariance, found.charge, found.variance)
    covariance[CHARGE, CHARGE] += (state[LAG] * pack.arrhenius * cell.rate2) ** 2
    if pack.unanchored_v or (pack.generic and pack.throughput < tuning.LEAST_REVISED_CHARGE):
        pack.unanchored_v = cell.volts if cell.rate < -tuning.LIGHT_RATE and not found.at_an_end else 0.0
    unseen = found.charge - left_charge if pack.located else 0.0
    pack.located = True
    return float(unseen)


@helper
def _search(design: Design, pack: Pack, cell: Cell, level_variance: float) -> _Search:
    """Weigh every place by how well it explains the reading, since a flat curve allows many."""
    state = pack.state[:]
    full_soc = point_at_charge(design, state, full_point(design, pack) - tuning.FULL_RELAXES).soc
    # A pack that comes back to where it began the last time has been on a charger, and those finish.
    is_back = not pack.located and abs(cell.volts - pack.unanchored_v) < tuning.SAME_START_V
    total, first, second, at_end, end_charge = 0.0, 0.0, 0.0, 0.0, 0.0
    for candidate in range(_CANDIDATES):
        soc = _LOWEST_SOC + _SOC_STEP * candidate
        charge = charge_at(state, point_at_soc(design, state, soc))
        point = _presumed_surface(design, pack, cell, charge)
        variance = level_variance + (_SOC_STEP * point.slope / 2) ** 2
        weight = _likelihood(cell.volts - modelled_v(design, pack, cell, point), variance)
        if abs(soc - full_soc) <= _SOC_STEP / 2:
            weight *= tuning.FOUND_FULL_AGAIN if is_back else tuning.FOUND_FULL
        elif abs(soc - tuning.LEFT_EMPTY_SOC) <= _SOC_STEP / 2 and cell.rate > tuning.LIGHT_RATE:
            weight *= tuning.FOUND_EMPTY
        else:
            weight *= _SOC_STEP * (1.0 if soc < full_soc else tuning.FOUND_OVERCHARGED)
        if weight > at_end:
            at_end, end_charge = weight, charge
        total, first, second = total + weight, first + weight * charge, second + weight * charge**2

    # Under a current, the reading says as much of the resistance as of the charge, so a likely end decides.
    if abs(cell.rate) > tuning.LIGHT_RATE and at_end > total / 2:
        return _Search(total, end_charge, tuning.AT_AN_END_CHARGE**2, True)
    # The reading is about to be taken in as any other, so this is left wider than it shows.
    variance = max(second / total - (first / total) ** 2, 0.0) + _SOC_STEP**2
    return _Search(total, first / total, tuning.RELOCATED_WIDENING**2 * variance, False)


@helper
def _presumed_surface(design: Design, pack: Pack, cell: Cell, charge: float) -> Point:
    """Set the cell's lagging currents as they would be at this `charge`, and give its surface."""
    state = pack.state[:]
    presume_load(cell, point_at_charge(design, state, charge).soc)
    return point_at_charge(
        design, state, charge + surface_lead(state, cell.rate1, cell.rate2, pack.arrhenius)
    )


@helper
def set_on_curve(design: Design, state: Floats, covariance: Floats, charge: float, variance: float) -> None:
    """A charge that was read off the curve, not counted, is as doubtful as the curve, and by `variance`."""
    found = point_at_charge(design, state, charge)
    fade(state, covariance, CHARGE, 1.0, variance)
    couple(covariance, CHARGE, KNOT + found.knot, 1 - found.share)
    couple(covariance, CHARGE, KNOT + found.knot + 1, found.share)
    state[CHARGE] = charge


@helper
def _likelihood(error: float, variance: float) -> float:
    """Student's t, so that a reading which fits nowhere still has a best place."""
    freedom = tuning.LOCATING_FREEDOM
    return float((1 + error**2 / (freedom * variance)) ** (-(freedom + 1) / 2) / math.sqrt(variance))
