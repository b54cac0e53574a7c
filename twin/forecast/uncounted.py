"""The wider forecast for a pack with no current or no rated capacity: its trends, carried along the curve."""

import math
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from twin.cells.curves import Curve
from twin.cells.trend import Line, Trend
from twin.chips.balancing import BalanceRule, is_complete, selected
from twin.chips.limits import Limit, Signal, When
from twin.events import Protection
from twin.forecast import outlook
from twin.forecast.outlook import Prospect
from twin.sample import Sample
from twin.tuning import HORIZON_S

_SHORTEST_TREND_S = 20.0
_SIGNIFICANT = 3.0  # standard deviations of a slope
_USUAL_DROP_V = 0.13  # at 1C
_PEAK_SCATTERS = 2.0  # how far under the line a varying load's peaks pull a cell
_SPREAD = 0.5  # of the logarithm of the time, from p50 to p90, even with a clean trend
_CV_S = 1800.0  # what constant voltage usually adds to a charge


def forecast(
    sample: Sample,
    trend: Trend,
    curve: Curve,
    limits: list[Limit],
    target_v: float,
    rule: BalanceRule | None,
    charging_s: float,
) -> list[Prospect]:
    """`rule` is given while the pack is balancing."""
    if trend.ts - trend.since_ts < _SHORTEST_TREND_S:
        return []
    sign = _direction(trend.average)
    prospects = [_blamed(trip, sample) for trip in _trips(trend, curve, limits, target_v, sign)]
    full_s = _seconds_to(trend.average, curve, target_v) + _CV_S if sign > 0 else math.inf
    if full_s < HORIZON_S and not any(
        each.likely and each.target == Protection.OVER_VOLTAGE for each in prospects
    ):
        prospects.append(_prospect(outlook.FULL, trend.ts, full_s, trend.average, 0.8))
    for limit in limits:
        if (
            limit.signal is Signal.CHARGING_S
            and sign > 0
            and (left_s := limit.margin(charging_s)) < 2 * full_s
        ):
            at_ts = trend.ts + max(left_s, 0.0)
            prospects.append(Prospect(limit.protection.value, _chance(left_s, full_s), at_ts, at_ts, at_ts))
    if rule and (balance := _balance(trend, rule, full_s)):
        prospects.append(balance)
    return [prospect for prospect in prospects if prospect.probability >= 0.05]


def _blamed(trip: Prospect, sample: Sample) -> Prospect:
    known = [(volts, number) for number, volts in enumerate(sample.cells, 1) if volts]
    if known and trip.target in (Protection.UNDER_VOLTAGE, Protection.OVER_VOLTAGE):
        return replace(trip, cell=(min if trip.target == Protection.UNDER_VOLTAGE else max)(known)[1])
    return trip


def _direction(line: Line) -> int:
    return (
        int(math.copysign(1, line.slope)) if abs(line.slope) > _SIGNIFICANT * line.slope_sigma + 1e-8 else 0
    )


def _trips(trend: Trend, curve: Curve, limits: list[Limit], target_v: float, sign: int) -> Iterator[Prospect]:
    end_s = (
        _seconds_to(trend.average, curve, target_v if sign > 0 else curve.volts_at(0)) if sign else HORIZON_S
    )
    checked = (
        (When.ALWAYS, When.DISCHARGING) if sign < 0 else (When.ALWAYS, When.NOT_DISCHARGING, When.CHARGING)
    )
    for limit in limits:
        name = limit.protection.value
        if limit.signal is Signal.LOWEST_CELL_V and _direction(trend.lowest) < 0:
            seconds = _seconds_to(trend.lowest, curve, limit.level + _PEAK_SCATTERS * trend.lowest.scatter)
            yield _prospect(name, trend.ts, seconds, trend.lowest, 0.9 * _chance(seconds, HORIZON_S))
        elif limit.signal is Signal.HIGHEST_CELL_V and sign > 0:
            highest_v = max(target_v, trend.latest_v) + trend.highest.now - trend.average.now
            seconds = _seconds_to(trend.highest, curve, limit.level)
            chance = 0.9 / (1 + math.exp(min((limit.margin(highest_v) + 0.005) / 0.01, 50)))
            yield _prospect(name, trend.ts, seconds, trend.highest, chance * _chance(seconds, HORIZON_S))
        elif limit.signal is Signal.HOTTEST_C and limit.when in checked and _direction(trend.hottest) > 0:
            seconds = max(limit.margin(trend.hottest.now), 0.0) / trend.hottest.slope
            seconds *= 1 + seconds / 3000  # warming slows as the pack loses more heat
            yield _prospect(name, trend.ts, seconds, trend.hottest, 0.9 * _chance(seconds, min(end_s, 3600)))


def _seconds_to(line: Line, curve: Curve, level_v: float) -> float:
    """When a cell reaches `level_v`. Its pace along the curve hints at its current, and so at its drop."""
    drop_v, pace, span_s = 0.0, 0.0, 2 * line.mean_age_s
    if span_s <= 0:
        return math.inf
    for _ in range(3):
        soc = curve.soc_at(line.now - drop_v)
        pace = (soc - curve.soc_at(line.now - line.slope * span_s - drop_v)) / span_s
        drop_v = 0.5 * (drop_v + min(max(_USUAL_DROP_V * 3600 * pace, -0.4), 0.15))
    if pace * line.slope <= 0:
        return math.inf
    return max((curve.soc_at(level_v - drop_v) - curve.soc_at(line.now - drop_v)) / pace, 0.0)


def _chance(seconds: float, before_s: float) -> float:
    """That something expected in `seconds` comes before `before_s`, given how rough both are."""
    return 1 / (1 + min(max(seconds, 0.0) / max(before_s, 1e-3), 1e3) ** 4)


def _prospect(target: str, ts: float, seconds: float, line: Line, probability: float) -> Prospect:
    seconds = min(seconds, 1e8)
    factor = math.exp(min(math.hypot(_SPREAD, 1.3 * line.slope_sigma / (abs(line.slope) + 1e-12)), 2.0))
    return Prospect(target, probability, ts + seconds / factor, ts + seconds, ts + seconds * factor)


def _balance(trend: Trend, rule: BalanceRule, full_s: float) -> Prospect | None:
    """The lowest and the highest cell decide every rule, so their lines stand for the pack."""
    lines = (trend.lowest, trend.highest)
    moving = [line for line in lines if _direction(line)]
    if not moving:
        return None

    def cells_v(seconds: float) -> list[float]:
        return [line.now + (line.slope * seconds if line in moving else 0.0) for line in lines]

    first = selected(rule, cells_v(0), True)
    seconds = _first_time(lambda at_s: not selected(rule, cells_v(at_s), True) & first)
    if seconds is None:
        reason: str | None = outlook.NO_PROGRESS
    elif rule.needs_charging and seconds > full_s:
        reason = outlook.CHARGE_ENDS
    else:
        reason = None if is_complete(rule, cells_v(seconds)) else outlook.TOO_LOW
    return replace(_prospect(outlook.BALANCE, trend.ts, seconds or 0.0, moving[-1], 0.8), reason=reason)


def _first_time(has_ended: Callable[[float], bool]) -> float | None:
    early_s, late_s = 0.0, 60.0
    while not has_ended(late_s):
        early_s, late_s = late_s, 2 * late_s
        if late_s > 60 * HORIZON_S:
            return None
    for _ in range(8):
        middle_s = (early_s + late_s) / 2
        early_s, late_s = (early_s, middle_s) if has_ended(middle_s) else (middle_s, late_s)
    return late_s
