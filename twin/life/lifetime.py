"""Where a pack's life will end: by how the lives of its fleet have run, or else by its own trend.

Cells fade slowly and then, past a knee, fast. A pack's own trend cannot show a knee that is still ahead,
so the fleet counts wherever the pack's fade is like the fleet's.
"""

import math
from statistics import NormalDist, median
from typing import NamedTuple

import msgspec
import numpy as np

from twin import tuning
from twin.cells.kernels import Floats

# A fleet's fade is tabled at these shares of a life.
LIFE_SHARES = np.linspace(0, 1.25, 26)
P90 = NormalDist().inv_cdf(0.9)
_MEDIAN_DEVIATION = NormalDist().inv_cdf(0.75)
_LENGTHS = np.linspace(-3, 3, 25)  # of a life, in standard deviations of its fleet's
_STARTS = np.linspace(0, 1.2, 25)  # the share of its life that a pack had behind it when first seen
_COMPARED_POINTS = 6


class FleetFade(msgspec.Struct, frozen=True):
    """How the packs of a fleet age."""

    packs: int  # that it is drawn from
    life_cycles: float  # the median
    life_sigma: float  # of its logarithm
    soh: tuple[float, ...]  # at each of `LIFE_SHARES`


class Left(NamedTuple):
    """A log-normal estimate of the cycles left."""

    cycles: float
    sigma: float


class _Life(NamedTuple):
    cycles: float
    sigma: float  # of its logarithm; 0 if its end was seen
    soh: Floats  # at each of `LIFE_SHARES`


def end_of_life(fade: Floats, end_soh: float, fleet: FleetFade | None) -> tuple[float, float, float] | None:
    """The p10, p50 and p90 of the cycle count at which `soh` will stay under `end_soh`."""
    if (ended := ended_at(fade, end_soh)) is not None:
        return ended, ended, ended
    left = (_by_fleet(fade, end_soh, fleet) if fleet else None) or by_trend(fade, end_soh)
    if left is None:
        return None
    p10, p50, p90 = (
        float(fade[-1, 0]) + left.cycles * math.exp(side * left.sigma) for side in (-P90, 0, P90)
    )
    return p10, p50, p90


def ended_at(fade: Floats, end_soh: float) -> float | None:
    """Where `soh` last fell under `end_soh`, if it is under it now."""
    if fade[-1, 1] >= end_soh:
        return None
    above = np.flatnonzero(fade[:, 1] >= end_soh)
    if not len(above):
        return float(fade[0, 0])
    (before, soh_before), (after, soh_after) = fade[above[-1] : above[-1] + 2]
    return float(before + (after - before) * (soh_before - end_soh) / (soh_before - soh_after))


def by_trend(fade: Floats, end_soh: float) -> Left | None:
    """A straight line through the recent fade. `None` until that stands clear of the scatter."""
    cycles, soh = fade.T
    span = cycles[-1] - cycles[0]
    if len(fade) < tuning.FEWEST_FADE_POINTS or span < tuning.FEWEST_FADE_CYCLES:
        return None
    weights = np.exp((cycles - cycles[-1]) / (tuning.TREND_MEMORY * span))
    weights /= weights.sum()
    ages, excess = cycles - weights @ cycles, soh - weights @ soh
    slope = weights @ (ages * excess) / (weights @ ages**2)
    scatter = math.sqrt(weights @ (excess - slope * ages) ** 2)
    fall = -slope * math.sqrt(weights @ ages**2)
    doubt = (scatter + tuning.SOH_WANDERS) / fall if fall > 0 else math.inf
    if doubt > tuning.MOST_TREND_DOUBT:
        return None
    left = max((weights @ soh + slope * ages[-1] + soh[-1] - 2 * end_soh) / -slope / 2, 1.0)
    reach = tuning.TREND_REACH_DOUBT * math.log1p(left / span)
    return Left(
        float(left), math.sqrt(tuning.LEAST_LIFE_DOUBT**2 + (tuning.TREND_DOUBT * doubt) ** 2 + reach**2)
    )


def _by_fleet(fade: Floats, end_soh: float, fleet: FleetFade) -> Left | None:
    """Fit the fleet's fade to the pack's, over every length of life and every age at its first sample."""
    cycles, soh = fade[np.unique(np.linspace(len(fade) - 1, 0, _COMPARED_POINTS).round().astype(int))].T
    lives = fleet.life_cycles * np.exp(fleet.life_sigma * _LENGTHS)[:, None]
    shares = _STARTS[:, None] + cycles / lives[..., None]
    misfit = soh - np.interp(shares, LIFE_SHARES, fleet.soh)
    offset = misfit.mean(axis=-1)  # a pack may simply hold a little more than its fellows, or less
    scatter = ((misfit - offset[..., None]) ** 2).mean(axis=-1)
    # Real cells regain capacity at rest and in the warm. The rougher a fade, the less its course says.
    roughness = float(np.median(np.abs(np.diff(fleet.soh, 2))))
    tolerance = tuning.FADE_MISFIT + roughness
    unlikeliness = (
        _LENGTHS[:, None] ** 2 + (offset / (tuning.SOH_OFFSET + roughness)) ** 2 + scatter / tolerance**2
    )
    if unlikeliness.min() > tuning.SURPRISE_SIGMAS**2:
        return None  # this pack is going another way
    weights = np.exp((unlikeliness.min() - unlikeliness) / 2)
    weights[:, 1:] *= tuning.FIRST_SEEN_USED / (len(_STARTS) - 1)

    falling = np.minimum.accumulate(fleet.soh)[::-1]
    end_share = np.interp(end_soh - offset * tuning.OFFSET_LASTS, falling, LIFE_SHARES[::-1])
    logarithms = np.log(np.maximum(end_share - shares[..., -1], tuning.LEAST_SHARE_LEFT) * lives)
    middle = np.average(logarithms, weights=weights)
    variance = np.average((logarithms - middle) ** 2, weights=weights)
    return Left(math.exp(middle), math.sqrt(variance + tuning.LEAST_LIFE_DOUBT**2))


def pool_fades(fades: list[Floats], end_soh: float) -> FleetFade | None:
    """From the packs that were seen from new, and have reached their end or most of the way to it."""
    fades = [fade for fade in fades if len(fade) >= tuning.FEWEST_FADE_POINTS]
    if not fades:
        return None
    new_soh = float(np.quantile([fade[0, 1] for fade in fades], tuning.NEW_QUANTILE, method="higher"))
    least_first_soh = max(new_soh - tuning.NEW_WITHIN, end_soh + tuning.NEW_WITHIN)
    fades = [fade for fade in fades if fade[0, 1] > least_first_soh]
    found = [_whole_life(fade, end_soh) for fade in fades]
    lives = [life for life in found if life]
    if len(lives) < tuning.FEWEST_GUESSED_LIVES and all(life.sigma for life in lives):
        return None

    # The first packs to end are the shortest-lived, so those that have outlasted them count too.
    logarithms = [math.log(life.cycles) for life in lives]
    going_on = [fade[-1, 0] for fade, life in zip(fades, found, strict=True) if life is None]
    outlasting = [cycles for cycles in going_on if cycles > math.exp(median(logarithms))]
    if len(outlasting) >= len(lives):
        return None  # the median life is still ahead
    logarithms += [math.log(cycles * (1 + tuning.FARTHEST_TAUGHT_TREND)) for cycles in outlasting]

    middle, count = median(logarithms), len(logarithms)
    scatter = median(abs(each - middle) for each in logarithms) / _MEDIAN_DEVIATION
    trust = (count - 1) / (count - 1 + tuning.LIFE_SPREAD_PACKS)
    variance = (trust * scatter**2 + (1 - trust) * tuning.LIFE_SPREAD**2) * (1 + 1 / count)
    sigma = math.sqrt(variance + median(life.sigma for life in lives) ** 2)
    course = np.median([life.soh for life in lives], axis=0)
    return FleetFade(len(lives), math.exp(middle), sigma, tuple(course.tolist()))


def _whole_life(fade: Floats, end_soh: float) -> _Life | None:
    (cycles, soh), life, sigma = fade.T, ended_at(fade, end_soh), 0.0
    if life is None:
        trend = by_trend(fade, end_soh)
        if trend is None or trend.cycles > tuning.FARTHEST_TAUGHT_TREND * cycles[-1]:
            return None
        life = float(cycles[-1] + trend.cycles)
        cycles, soh, sigma = np.r_[cycles, life], np.r_[soh, end_soh], trend.sigma * trend.cycles / life
    beyond = np.maximum(LIFE_SHARES * life - cycles[-1], 0) * (soh[-1] - soh[0]) / cycles[-1]
    return _Life(life, sigma, np.interp(LIFE_SHARES * life, cycles, soh) + beyond)
