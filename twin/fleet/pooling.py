"""Pools the experience of a profile's packs, leaving out those that are unlike the rest."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from twin import tuning
from twin.cells.chemistry import Chemistry
from twin.cells.design import design_of, specify, wear_of
from twin.cells.facts import knot_volts
from twin.cells.kernels import Floats
from twin.cells.records import CellPrior
from twin.cells.states import EMPTY_KNOT, FIRST_PARAMETER, FULL_KNOT, KNOT, KNOT_SOC, OCV_OFFSET, R_DC, Design
from twin.fleet.knowledge import LAYOUT, Experience, FleetKnowledge
from twin.fleet.screening import screen
from twin.forecast.calibration import Calibration
from twin.life.ageing import pack_rows, unpack_fade, unpack_stages
from twin.life.lifetime import LIFE_SHARES, P90, FleetFade, pool_fades
from twin.profile import Profile
from twin.state import FleetAgeing, FleetReport, Spread

_QUANTILES = (0.1, 0.5, 0.9)
_USED_KNOTS = slice(EMPTY_KNOT, FULL_KNOT + 1)
# How the parameters change as the top tenth of the curve holds more.
_TOP_SPAN = np.r_[np.zeros(KNOT - FIRST_PARAMETER), np.interp(KNOT_SOC, (0.9, 1.0), (-1.0, 0.0))]


def pool(profile: Profile, experiences: Iterable[Experience]) -> FleetKnowledge | None:
    """`None` while there is nothing to learn. The order of `experiences` does not matter.

    Its cost grows with the square of their number, so give a sample of about a hundred at most.
    """
    packs = sorted((each for each in experiences if each.layout == LAYOUT), key=lambda each: each.pack)
    if not packs or not profile.capacity_ah:
        return None
    ((chemistry, _),) = Counter(each.chemistry for each in packs).most_common(1)
    design = design_of(specify(chemistry, profile.capacity_ah, profile.ocv, None))[0]
    left_out = {
        each.pack: f"it seems to be {each.chemistry}" for each in packs if each.chemistry != chemistry
    }
    stages = {
        each.pack: unpack_stages(each.stages) for each in packs if each.stages and each.pack not in left_out
    }
    left_out |= screen(design, stages)
    packs = [each for each in packs if each.pack not in left_out]
    measured = [rows for pack, rows in stages.items() if pack not in left_out]

    cells = _cell_prior(design, chemistry, measured, packs) if measured else None
    fade = pool_fades([unpack_fade(each.fade) for each in packs], profile.end_of_life)
    calibrations = {
        target: Calibration.pooled(
            [each.calibrations[target] for each in packs if target in each.calibrations]
        )
        for target in sorted({target for each in packs for target in each.calibrations})
    }
    report = FleetReport(
        packs=len(packs),
        measured_packs=len(measured),
        left_out=left_out,
        interval_scale={target: round(math.exp(each.widening), 2) for target, each in calibrations.items()},
        ageing=fade and _ageing(fade),
    )
    if cells:
        _describe_cells(report, design, cells, np.array([rows[-1] for rows in measured]))
    return FleetKnowledge(cells, fade, calibrations, report.model_dump_json().encode())


def _cell_prior(
    design: Design, chemistry: Chemistry, measured: list[Floats], packs: Sequence[Experience]
) -> CellPrior:
    """A new pack may be of any age that the fleet has shown, so its stages count as much as its present."""
    rows = np.vstack(measured)[:, 1:]
    weights = np.concatenate([np.full(len(each), len(each) ** -0.5) for each in measured])
    mean = np.average(rows, axis=0, weights=weights)
    scatter = np.einsum("i,ij,ik->jk", weights / weights.sum(), rows - mean, rows - mean)
    # A few packs show neither all the ways in which their kind differs, nor loads that they have not met.
    generic, wear = (
        design.prior_covariance[FIRST_PARAMETER:, FIRST_PARAMETER:],
        wear_of(chemistry)[FIRST_PARAMETER:],
    )
    unseen = (tuning.FLEET_FLOOR**2 + tuning.FLEET_FEW**2 / len(measured)) * generic
    unseen += tuning.FLEET_WEAR**2 * np.outer(wear, wear)
    unseen[R_DC - FIRST_PARAMETER, R_DC - FIRST_PARAMETER] += (
        tuning.FLEET_R_DC * mean[R_DC - FIRST_PARAMETER]
    ) ** 2

    # If chargers stop early, no pack has shown what the top of the curve holds.
    least_sigma = min(each.capacity_sigma for each in packs if each.stages)
    if least_sigma > tuning.CAPACITY_MEASURED:
        unseen += least_sigma**2 * np.outer(_TOP_SPAN, _TOP_SPAN)

    thermal = [(each.heating, each.cooling) for each in packs if each.heating and each.cooling]
    heating, cooling = np.median(thermal, axis=0).tolist() if thermal else (None, None)
    return CellPrior(chemistry, pack_rows(mean), pack_rows(scatter + unseen), heating, cooling, least_sigma)


def _describe_cells(report: FleetReport, design: Design, cells: CellPrior, present: Floats) -> None:
    rated_ah, mean = float(design.capacity_ah), np.frombuffer(cells.mean, "<f4").astype(float)
    charges = mean[KNOT - FIRST_PARAMETER :][_USED_KNOTS]
    volts = knot_volts(design)[_USED_KNOTS] + mean[OCV_OFFSET - FIRST_PARAMETER]
    report.ocv = [
        (round(1 - charge / charges[0], 3), round(v, 3)) for charge, v in zip(charges, volts, strict=True)
    ]
    report.capacity_ah = _spread(present[:, 0] * rated_ah, 3)
    report.resistance_mohm = _spread(present[:, 1 + R_DC - FIRST_PARAMETER] * 1000 / rated_ah, 1)
    if cells.heating and cells.cooling:
        report.heat_capacity_j_per_k = round(rated_ah / cells.heating, 1)
        report.cooling_s = round(1 / cells.cooling)


def _ageing(fade: FleetFade) -> FleetAgeing:
    p10, p50, p90 = (round(fade.life_cycles * math.exp(side * fade.life_sigma)) for side in (-P90, 0, P90))
    course = zip((LIFE_SHARES * fade.life_cycles).tolist(), fade.soh, strict=True)
    return FleetAgeing(
        packs=fade.packs,
        life_cycles=Spread(p10=p10, p50=p50, p90=p90),
        soh=[(round(cycles, 1), round(soh, 3)) for cycles, soh in course],
    )


def _spread(values: Floats, digits: int) -> Spread:
    p10, p50, p90 = (round(value, digits) for value in np.quantile(values, _QUANTILES).tolist())
    return Spread(p10=p10, p50=p50, p90=p90)
