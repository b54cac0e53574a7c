"""Places the pilot cell on its curve from one reading: the first, or the first after a gap."""

import math

from twin import tuning
from twin.cells.capacity_filter import level_sensitivity, modelled_v, place_sensitivity
from twin.cells.circuit import charge_at, point_at_charge, point_at_soc, surface_lead
from twin.cells.kalman import couple, fade, project
from twin.cells.kernels import Floats, clamp, helper
from twin.cells.readout import full_point
from twin.cells.states import CHARGE, KNOT, LAG, MODEL_ERROR, R_DC, R_EMPTY, Cell, Design, Pack, Workspace

_CANDIDATES, _LOWEST_SOC, _SOC_STEP = 120, -0.02, 0.01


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
    """Weigh every place by how well it explains the reading, since a flat curve allows many.

    A pack is most often found where it was left, or full. Gives the charge that went in unseen.
    """
    state, covariance = pack.state[:], work.covariance[:]
    sensitivity, cross = work.vectors[0], work.vectors[1]
    fade(state, covariance, MODEL_ERROR, 1.0, 1.0)
    if pack.generic and not pack.located:  # a cell that is worked hard was probably made for it
        for index in range(R_DC, R_EMPTY + 1):
            fade(state, covariance, index, 1 - 1 / math.sqrt(max(abs(cell.rate), 1.0)), 0.0)
    left_charge, left = state[CHARGE], point_at_charge(design, state, state[CHARGE])
    level_sensitivity(design, pack, cell.rate, cell.rate / 2, left, sensitivity)
    level_variance = project(covariance, sensitivity, cross) + cell.noise_v2
    level_variance += (tuning.STEP_SHARE * pack.arrhenius * state[R_DC] * cell.rate) ** 2
    full_soc = point_at_charge(design, state, full_point(design, pack) - tuning.FULL_RELAXES).soc

    presume_load(cell, left.soc)
    there = point_at_charge(
        design, state, left_charge + surface_lead(state, cell.rate1, cell.rate2, pack.arrhenius)
    )
    place_sensitivity(pack, cell.rate1, cell.rate2, there, sensitivity)
    place_variance = project(covariance, sensitivity, cross) + tuning.GAP_CHARGE**2
    misfit_v = cell.volts - modelled_v(design, pack, cell, there)
    stayed = _likelihood(misfit_v, level_variance + there.slope**2 * place_variance) * tuning.FOUND_AS_LEFT

    total, first, second, full_weight = 0.0, 0.0, 0.0, 0.0
    for candidate in range(_CANDIDATES):
        bulk = point_at_soc(design, state, _LOWEST_SOC + _SOC_STEP * candidate)
        charge = charge_at(state, bulk)
        presume_load(cell, bulk.soc)
        point = point_at_charge(
            design, state, charge + surface_lead(state, cell.rate1, cell.rate2, pack.arrhenius)
        )
        variance = level_variance + (_SOC_STEP * point.slope / 2) ** 2
        prior = _SOC_STEP * (1.0 if bulk.soc < full_soc else tuning.FOUND_OVERCHARGED)
        prior += tuning.FOUND_FULL if abs(bulk.soc - full_soc) <= _SOC_STEP / 2 else 0.0
        weight = prior * _likelihood(cell.volts - modelled_v(design, pack, cell, point), variance)
        full_weight += weight if bulk.soc > tuning.JUST_BEGUN_SOC else 0.0
        total += weight
        first += weight * charge
        second += weight * charge**2

    if pack.located and stayed > total:
        presume_load(cell, left.soc)
        covariance[CHARGE, CHARGE] += tuning.GAP_CHARGE**2
        return 0.0
    # The reading is about to be taken in as any other, so this is left wider than it shows.
    charge = first / total
    variance = tuning.RELOCATED_WIDENING**2 * (max(second / total - charge**2, 0.0) + _SOC_STEP**2)
    set_on_curve(design, state, covariance, charge, variance)
    presume_load(cell, point_at_charge(design, state, charge).soc)
    covariance[CHARGE, CHARGE] += (state[LAG] * pack.arrhenius * cell.rate2) ** 2
    if pack.generic and pack.throughput < tuning.LEAST_REVISED_CHARGE and cell.rate < -tuning.LIGHT_RATE:
        pack.unanchored = full_weight < total / 2
    unseen = charge - left_charge if pack.located else 0.0
    pack.located = True
    return unseen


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
