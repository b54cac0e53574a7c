"""The wider forecast for a pack with no current or no rated capacity: its trends, carried along the curve."""

import math
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from twin import tuning
from twin.cells.curves import Curve
from twin.cells.futures import HOUR_S
from twin.cells.trend import Line, Trend
from twin.chips.balancing import BalanceRule, is_complete, selected
from twin.chips.limits import Limit, Signal, When
from twin.events import Protection
from twin.forecast import outlook
from twin.forecast.outlook import Prospect
from twin.sample import Sample

_TINY = 1e-12
_DROP_ROUNDS, _BISECTIONS = 3, 8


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
    if trend.ts - trend.since_ts < tuning.SHORTEST_TREND_S:
        return []
    sign = _direction(trend.average)
    prospects = [_blamed(trip, sample) for trip in _trips(trend, curve, limits, target_v, sign)]
    full_s = _seconds_to(trend.average, curve, target_v) + tuning.USUAL_CV_S if sign > 0 else math.inf
    if full_s < tuning.HORIZON_S and not any(
        each.likely and each.target == Protection.OVER_VOLTAGE for each in prospects
    ):
        prospects.append(_prospect(outlook.FULL, trend.ts, full_s, trend.average, tuning.TREND_ENDING_CHANCE))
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
    return [prospect for prospect in prospects if prospect.probability >= tuning.LEAST_CHANCE]


def _blamed(trip: Prospect, sample: Sample) -> Prospect:
    known = [(volts, number) for number, volts in enumerate(sample.cells, 1) if volts]
    if known and trip.target in (Protection.UNDER_VOLTAGE, Protection.OVER_VOLTAGE):
        return replace(trip, cell=(min if trip.target == Protection.UNDER_VOLTAGE else max)(known)[1])
    return trip


def _direction(line: Line) -> int:
    return (
        int(math.copysign(1, line.slope))
        if abs(line.slope) > tuning.SIGNIFICANT_SIGMAS * line.slope_sigma + tuning.LEAST_SLOPE_V_PER_S
        else 0
    )


def _trips(trend: Trend, curve: Curve, limits: list[Limit], target_v: float, sign: int) -> Iterator[Prospect]:
    end_s = (
        _seconds_to(trend.average, curve, target_v if sign > 0 else curve.volts_at(0))
        if sign
        else tuning.HORIZON_S
    )
    checked = (
        (When.ALWAYS, When.DISCHARGING) if sign < 0 else (When.ALWAYS, When.NOT_DISCHARGING, When.CHARGING)
    )
    for limit in limits:
        name = limit.protection.value
        if limit.signal is Signal.LOWEST_CELL_V and _direction(trend.lowest) < 0:
            seconds = _seconds_to(
                trend.lowest, curve, limit.level + tuning.PEAK_SCATTERS * trend.lowest.scatter
            )
            yield _prospect(
                name,
                trend.ts,
                seconds,
                trend.lowest,
                tuning.TREND_TRIP_CHANCE * _chance(seconds, tuning.HORIZON_S),
            )
        elif limit.signal is Signal.HIGHEST_CELL_V and sign > 0:
            highest_v = max(target_v, trend.latest_v) + trend.highest.now - trend.average.now
            seconds = _seconds_to(trend.highest, curve, limit.level)
            margin = (limit.margin(highest_v) + tuning.STEADY_V) / tuning.TARGET_V
            chance = tuning.TREND_TRIP_CHANCE * (1 - math.tanh(margin / 2)) / 2
            yield _prospect(
                name, trend.ts, seconds, trend.highest, chance * _chance(seconds, tuning.HORIZON_S)
            )
        elif limit.signal is Signal.HOTTEST_C and limit.when in checked and _direction(trend.hottest) > 0:
            seconds = max(limit.margin(trend.hottest.now), 0.0) / trend.hottest.slope
            seconds *= 1 + seconds / tuning.WARMING_SLOWS_S  # warming slows as the pack loses more heat
            yield _prospect(
                name,
                trend.ts,
                seconds,
                trend.hottest,
                tuning.TREND_TRIP_CHANCE * _chance(seconds, min(end_s, HOUR_S)),
            )


def _seconds_to(line: Line, curve: Curve, level_v: float) -> float:
    """When a cell reaches `level_v`. Its pace along the curve hints at its current, and so at its drop."""
    drop_v, pace, span_s = 0.0, 0.0, 2 * line.mean_age_s
    if span_s <= 0:
        return math.inf
    for _ in range(_DROP_ROUNDS):
        soc = curve.soc_at(line.now - drop_v)
        pace = (soc - curve.soc_at(line.now - line.slope * span_s - drop_v)) / span_s
        drop_v = (
            drop_v + min(max(tuning.R_DC.mean * HOUR_S * pace, -tuning.MOST_SAG_V), tuning.MOST_LIFT_V)
        ) / 2
    if pace * line.slope <= 0:
        return math.inf
    return max((curve.soc_at(level_v - drop_v) - curve.soc_at(line.now - drop_v)) / pace, 0.0)


def _chance(seconds: float, before_s: float) -> float:
    """That something expected in `seconds` comes before `before_s`, given how rough both are."""
    ratio = min(max(seconds, 0.0), tuning.BALANCE_HORIZON_S) / max(before_s, 1.0)
    return 1 / (1 + math.pow(ratio, tuning.CHANCE_SHARPNESS))


def _prospect(target: str, ts: float, seconds: float, line: Line, probability: float) -> Prospect:
    seconds = min(seconds, 2 * tuning.BALANCE_HORIZON_S)
    factor = math.exp(
        min(
            math.hypot(
                tuning.TREND_SPREAD, tuning.TREND_SLOPE_DOUBT * line.slope_sigma / (abs(line.slope) + _TINY)
            ),
            tuning.MOST_WIDENING,
        )
    )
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
    return replace(
        _prospect(outlook.BALANCE, trend.ts, seconds or 0.0, moving[-1], tuning.TREND_ENDING_CHANCE),
        reason=reason,
    )


def _first_time(has_ended: Callable[[float], bool]) -> float | None:
    early_s, late_s = 0.0, tuning.FIRST_STEP_S
    while not has_ended(late_s):
        early_s, late_s = late_s, 2 * late_s
        if late_s > tuning.BALANCE_HORIZON_S:
            return None
    for _ in range(_BISECTIONS):
        middle_s = (early_s + late_s) / 2
        early_s, late_s = (early_s, middle_s) if has_ended(middle_s) else (middle_s, late_s)
    return late_s
