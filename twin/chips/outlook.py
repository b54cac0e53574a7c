"""The chance that a discharge would have tripped a guard before its next sample.

It goes by the trail alone, so it needs no capacity, no chemistry and no earlier cycle. The figures were
chosen on the measured lives and the `dev` makes of `benchmarks.cuts`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import exp, expm1, isnan, log
from typing import NamedTuple

from twin.chips.inference import chance_past
from twin.chips.limits import Signal
from twin.chips.signals import noise
from twin.chips.tables import Guard
from twin.chips.trail import Row, Trail

_CLEAR_FALL_V = 0.02  # a slope is taken over at least this, so that noise and coarse readings do not bend it
_UNSEEN_FALL_V, _LEAST_FALL_V = 0.03, 0.0005  # in a period: after one reading, and after several alike
_STEP_ERROR = 0.5  # of the sag that is put down to a change in the load
_KNEE_SHARPENS = 1.25  # a knee steepens a little faster than an exponential
_SHARPEST_KNEE_PER_V = 20.0
_PACE_SIGMA, _STEPPED_PACE_SIGMA = 0.15, 0.5  # of the logarithm of the time to a given fall
_PACES = tuple((z / 2, exp(-z * z / 8) / 5.008) for z in range(-6, 7))  # standard deviations, and weights
_RISES = ((0.3, 0.45), (1.0, 0.35), (2.0, 0.14), (3.3, 0.05), (5.0, 0.01))  # times the usual, and weights
_OVER_PEAK = 1.15  # the highest load to expect, over the highest so far
_KNEE_OHM = 1.3  # a cell near its limit sags more for each amp than it did earlier
_RAMP_SHARE = 0.03  # of the current: two such rises in a row are a load that is seizing
_READING_NOISE = 0.5  # of the noise allowed between telemetry and chip
_LONGEST_EXPONENT = 20.0


class Outlook(NamedTuple):
    chance: float
    after_s: float  # the likeliest time of the trip, from the last sample


class _Move(NamedTuple):
    """One way in which a signal may go on. Distances count towards the limit."""

    weight: float
    drift: float  # over one period
    jump: float = 0.0


def foresee(guard: Guard, near: float, far: float, trail: Trail) -> Outlook | None:
    """For a threshold anywhere from `near` to `far`. None if the trail does not follow the guard's signal."""
    rows, period_s = trail.rows, trail.period_s
    if guard.signal is Signal.LOWEST_CELL_V:
        rows = [row for row in rows if not isnan(row.lowest_v)]
        return (
            _outlook(guard, near, far, rows[-1].lowest_v, list(_sags(rows, trail)), period_s)
            if rows
            else None
        )
    if guard.signal is Signal.HOTTEST_C:
        rows = [row for row in rows if not isnan(row.hottest_c)]
        return _warming(guard, near, far, rows, period_s) if rows else None
    if guard.signal is Signal.DISCHARGE_A:
        return _seizing(guard, near, far, rows, period_s)
    return None


def _outlook(
    guard: Guard, near: float, far: float, value: float, moves: list[_Move], period_s: float, sigma: float = 0
) -> Outlook:
    """The chip acts a delay after the crossing, so it had not yet answered the end of the last interval."""
    delay_s, sigma = guard.delay_s.typical, sigma or _READING_NOISE * noise(guard)
    chance = after_s = 0.0
    for weight, drift, jump in moves:
        start = value - guard.sign * drift * delay_s / period_s
        weight *= _hazard(guard, near, far, start, drift + jump, sigma)
        nearest, furthest = (min(max(guard.beyond(end, start), 0.0), drift) for end in (near, far))
        share = (nearest + furthest) / 2 / drift if drift and not jump else 0.5
        chance, after_s = chance + weight, after_s + weight * period_s * min(max(share, 0.1), 0.9)
    return Outlook(min(chance, 1.0), after_s / chance if chance else period_s / 2)


def _hazard(guard: Guard, near: float, far: float, start: float, travel: float, sigma: float) -> float:
    """The chance that the threshold lies within `travel` of `start`, given that it lies beyond `start`."""
    if guard.beyond(start, far) > 2 * sigma:
        return 1.0
    before, after = (chance_past(guard, at, sigma, near, far) for at in (start, start + guard.sign * travel))
    return max(after - before, 0.0) / max(1 - before, 1e-3)


@dataclass(frozen=True, slots=True)
class _Knee:
    """The lowest cell's fall against the charge drawn, as an exponential through three of its readings."""

    volts_per_as: float = 0.0  # at the last reading
    growth_per_as: float = 0.0
    sigma: float = _PACE_SIGMA

    @classmethod
    def of(cls, rows: list[Row], ohm: float) -> "_Knee":
        drawn_as = list(accumulate(row.interval_s * max(row.load_a, 0.0) for row in rows))
        unloaded_v = [row.lowest_v + ohm * row.load_a for row in rows]

        def doubt_v(start: int, end: int) -> float:
            return _STEP_ERROR * ohm * abs(rows[start].load_a - rows[end].load_a)

        def clearly_above(end: int) -> int:
            starts = reversed(range(end))
            return next(
                (n for n in starts if unloaded_v[n] - unloaded_v[end] >= _CLEAR_FALL_V + doubt_v(n, end)), 0
            )

        last = len(rows) - 1
        middle = clearly_above(last)
        first = clearly_above(middle)
        (early_v, early_as), (late_v, late_as) = (
            (unloaded_v[start] - unloaded_v[end], drawn_as[end] - drawn_as[start])
            for start, end in pairwise((first, middle, last))
        )
        if late_v <= 0 or late_as <= 0:
            return cls()
        slope, growth = late_v / late_as, 0.0
        if early_v >= _CLEAR_FALL_V and early_as > 0 and slope > early_v / early_as:
            growth = _KNEE_SHARPENS * log(slope * early_as / early_v) / ((early_as + late_as) / 2)
            growth = min(growth, _SHARPEST_KNEE_PER_V * slope)
            slope *= growth * late_as / -expm1(-growth * late_as)
        return cls(
            slope, growth, _PACE_SIGMA + _STEPPED_PACE_SIGMA * min(doubt_v(middle, last) / late_v, 1.0)
        )

    def fall_v(self, charge_as: float) -> float:
        exponent = min(self.growth_per_as * charge_as, _LONGEST_EXPONENT)
        return self.volts_per_as * (expm1(exponent) / self.growth_per_as if exponent else charge_as)


def _sags(rows: list[Row], trail: Trail) -> Iterator[_Move]:
    """The load stays, or steps up as often and as far as it has in this discharge."""
    if len(rows) == 1:
        yield _Move(1.0, _UNSEEN_FALL_V)
        return
    knee, load_a = _Knee.of(rows, trail.ohm), max(rows[-1].load_a, 0.0)
    stepping = trail.rises / trail.samples
    steps = [(0.0, 1 - stepping)]
    if stepping:
        most_a = _OVER_PEAK * trail.peak_a - load_a
        steps += [(min(times * trail.rise_a, most_a), stepping * weight) for times, weight in _RISES]
    for step_a, likelihood in steps:
        charge_as, sag_v = (load_a + step_a / 2) * trail.period_s, _KNEE_OHM * trail.ohm * step_a
        for deviations, weight in _PACES:
            fall_v = knee.fall_v(charge_as * exp(deviations * knee.sigma))
            yield _Move(likelihood * weight, max(fall_v, _LEAST_FALL_V), sag_v)


def _warming(guard: Guard, near: float, far: float, rows: list[Row], period_s: float) -> Outlook:
    span_s, last_c = sum(row.interval_s for row in rows[1:]), rows[-1].hottest_c
    rise_c = max(last_c - rows[0].hottest_c, 0.0) * period_s / span_s if span_s else 0.0
    whole_degrees = all(row.hottest_c.is_integer() for row in rows)
    return _outlook(guard, near, far, last_c, [_Move(1.0, rise_c)], period_s, noise(guard) * whole_degrees)


def _seizing(guard: Guard, near: float, far: float, rows: list[Row], period_s: float) -> Outlook:
    """A jam comes unannounced. Only a current that was at the limit, or climbing to it, foretells one."""
    loads_a, delay_s = [row.load_a for row in rows], guard.delay_s.typical
    ages_s = [*accumulate(row.interval_s for row in reversed(rows[1:]))]
    older_a = zip(reversed(loads_a[:-1]), ages_s, strict=True)
    borne_a = max((amps for amps, age_s in older_a if age_s > guard.delay_s.high), default=0.0)
    rises_a = [after - before for before, after in pairwise(loads_a[-3:])]
    ramp_a = min(rises_a) if len(rises_a) == 2 and min(rises_a) > _RAMP_SHARE * loads_a[-1] else 0.0
    start_a, sigma = min(borne_a, loads_a[-1]), _READING_NOISE * noise(guard)
    chance = _hazard(guard, near, far, start_a, loads_a[-1] - start_a + ramp_a, sigma)
    share = min(max(delay_s / period_s, 0.1), 1.0) if loads_a[-1] >= near else 1.0
    return Outlook(chance, share * period_s / 2)
