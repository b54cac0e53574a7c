"""Runs one member of the ensemble forward under the present use, and notes what happens when."""

import math

from twin import tuning
from twin.cells.futures import HOUR_S, TINY, Design, Track, heat_up, move, volts_after
from twin.cells.kernels import Floats, Records, clamp, helper
from twin.chips.balancing import BalanceRule, Method, is_complete, selected, side_current_a
from twin.forecast.load import Load
from twin.forecast.pattern import replay
from twin.forecast.scenario import (
    BALANCED,
    CHARGE_ENDED_FIRST,
    FELL_TOO_LOW,
    FULL,
    TRIPPED_FIRST,
    Path,
    Situation,
)
from twin.forecast.watch import (
    CHARGE_A,
    CHARGING_S,
    COLDEST_C,
    DISCHARGE_A,
    HIGHEST_V,
    HOTTEST_C,
    LOWEST_V,
    SIGNALS,
    LimitRow,
    arm,
    crossing,
)

for _rule_function in (is_complete, selected, side_current_a):
    helper(_rule_function)

_MOST_STEPS = 250
_BISECTIONS = 10
_NOT_ENDED = 2.0  # as a share of a step


@helper
def _step_s(path: Path, tracks: Records[Track]) -> float:
    """Short at first, so that near events are resolved, and wherever the curve bends."""
    seconds = tuning.FIRST_STEP_S + 2 * path.elapsed_s
    most = tuning.BALANCING_STEP_CHARGE if path.balancing else tuning.LONGEST_STEP_CHARGE
    for index in range(path.tracks):
        track = tracks[index]
        rate = max(abs(path.rate) if not path.tapering else 0.0, abs(track.rate), TINY)
        room = track.to_full if path.sign > 0 else track.to_knee
        charge = clamp(tuning.STEP_SHARE_OF_ROOM * room, tuning.SHORTEST_STEP_CHARGE, most)
        seconds = min(seconds, charge * HOUR_S / rate)
    if path.tapering:
        seconds = min(seconds, tuning.TAPERING_STEP_S + tuning.TAPERING_STEP_SHARE * path.elapsed_s)
    if path.elapsed_s < path.spell_left_s:
        seconds = min(seconds, path.spell_left_s - path.elapsed_s + tuning.SHORTEST_STEP_S)
    return seconds


@helper
def _draw_load(path: Path, load: Load, volts: float, seconds: float) -> None:
    demand = path.demand
    if path.elapsed_s < path.spell_left_s:
        demand.rate = demand.peak = path.spell_rate
        demand.square, demand.volts = path.spell_rate**2, load.volts
    else:
        replay(load, path.pattern, path.replay_from_s + path.elapsed_s, seconds, demand)
    growth = 1 + path.exponent * clamp(
        demand.volts / volts - 1, -tuning.MOST_POWER_GROWTH, tuning.MOST_POWER_GROWTH
    )
    demand.rate *= growth * path.mean_scale
    demand.square *= (growth * path.mean_scale) ** 2
    demand.peak = min(demand.peak * growth * path.peak_scale, demand.rate)


@helper
def _cell_rate(design: Design, rule: BalanceRule, path: Path, track: Track, rate: float) -> float:
    amps = rate * design.capacity_ah
    return float(rate + side_current_a(rule, path.mask, track.cell, track.volts, amps) / design.capacity_ah)


@helper
def _draw_charge(
    design: Design,
    situation: Situation,
    rule: BalanceRule,
    path: Path,
    tracks: Records[Track],
    seconds: float,
) -> None:
    """The charger's own current, or the lesser one that leaves the pack at its target after `seconds`."""
    weight, now_v, idle_v, driven_v = 0.0, 0.0, 0.0, 0.0
    for index in range(path.tracks):
        track = tracks[index]
        weight += track.weight
        now_v += track.weight * track.volts
        idle_rate, driven_rate = (
            _cell_rate(design, rule, path, track, 0.0),
            _cell_rate(design, rule, path, track, path.rate),
        )
        idle_v += track.weight * volts_after(path.future, track, idle_rate, seconds)
        driven_v += track.weight * volts_after(path.future, track, driven_rate, seconds)
    share = clamp((path.target_v * weight - idle_v) / (driven_v - idle_v + TINY), 0.0, 1.0)
    path.tapering = share < 1
    path.demand.rate = path.demand.peak = share * path.rate
    path.demand.square = path.demand.rate**2
    if tracks[0].volts < situation.trickle_under_v <= tracks[0].volts + (driven_v - now_v) / weight:
        path.rate = max(path.rate, situation.full_rate)


@helper
def _move_cells(
    design: Design, rule: BalanceRule, path: Path, tracks: Records[Track], seconds: float
) -> tuple[int, int]:
    """Take one step under `path.demand`, and note its signals. Gives the lowest and the highest cell."""
    demand, before, after = path.demand, path.before, path.after
    before[HIGHEST_V] = after[HIGHEST_V] = -math.inf
    before[LOWEST_V] = after[LOWEST_V] = math.inf
    lowest, highest, weight, total_v, heat = 0, 0, 0.0, 0.0, 0.0
    for index in range(path.tracks):
        track = tracks[index]
        rate = _cell_rate(design, rule, path, track, demand.rate)
        started_v = track.volts + min(track.r0 * (rate - track.rate), 0.0)
        move(design, path.future, track, rate, demand.square, seconds)
        dip_v = (track.r0 + tuning.PEAK_R1_SHARE * track.r1) * (demand.peak - demand.rate)
        before[LOWEST_V], before[HIGHEST_V] = (
            min(before[LOWEST_V], started_v + dip_v),
            max(before[HIGHEST_V], started_v),
        )
        if track.volts + dip_v < after[LOWEST_V]:
            lowest, after[LOWEST_V] = track.cell, track.volts + dip_v
        if track.volts > after[HIGHEST_V]:
            highest, after[HIGHEST_V] = track.cell, track.volts
        weight += track.weight
        total_v += track.weight * track.volts
        heat += track.weight * track.heat
    if path.sign > 0:  # a real charger does not overshoot as a step does
        after[HIGHEST_V] -= max(total_v / weight - path.target_v, 0.0)
    else:
        after[HIGHEST_V] = math.nan

    heat_up(path.future, heat / weight, seconds)
    return lowest, highest


@helper
def _note_signals(
    design: Design, situation: Situation, path: Path, elapsed_s: float, signals: Floats
) -> None:
    signals[CHARGE_A] = path.demand.rate * design.capacity_ah
    signals[DISCHARGE_A] = -path.demand.peak * design.capacity_ah
    signals[HOTTEST_C] = path.future.temp_c
    signals[COLDEST_C] = signals[HOTTEST_C] - situation.coldest_below_c
    signals[CHARGING_S] = situation.charging_s + elapsed_s if path.sign > 0 else math.nan


@helper
def _judge(rule: BalanceRule, path: Path, tracks: Records[Track], row: int) -> None:
    """A balancer pauses its own current to measure, so part of the drop that it causes is hidden from it."""
    for index in range(path.tracks):
        track = tracks[index]
        own_rate = track.rate if rule.method == Method.FAVOUR_LOWER else track.rate - path.demand.rate
        path.judged_v[row, index] = track.volts - path.unseen_r0 * track.r0 * own_rate


@helper
def _follow_balance(rule: BalanceRule, path: Path, tracks: Records[Track], seconds: float) -> None:
    """Ask the chip's rule again after a step; if it has let go of its cells, find when by bisection."""
    _judge(rule, path, tracks, 1)
    charging, judged_v, count = path.sign > 0, path.judged_v, path.tracks
    mask = selected(rule, judged_v[1, :count], charging)
    if path.balancing and not mask & path.mask:
        early, late = 0.0, 1.0
        for trial in range(_BISECTIONS + 1):
            share = (early + late) / 2 if trial < _BISECTIONS else late
            for index in range(count):
                judged_v[2, index] = judged_v[0, index] + share * (judged_v[1, index] - judged_v[0, index])
            mask = selected(rule, judged_v[2, :count], charging)
            early, late = (share, late) if mask & path.mask else (early, share)
        if not mask:
            short = CHARGE_ENDED_FIRST if rule.needs_charging else FELL_TOO_LOW
            outcome = BALANCED if is_complete(rule, judged_v[2, :count]) else short
            path.times_s[outcome, path.member], path.balancing = path.elapsed_s + late * seconds, False
    path.mask = mask
    for index in range(count):
        judged_v[0, index] = judged_v[1, index]


@helper
def _check_limits(limits: Records[LimitRow], path: Path, lowest: int, highest: int, seconds: float) -> float:
    """Note the limits passed in a step. Gives how far into it one ended the use, if one did.

    Heat and over-current clear by themselves and the use resumes, so the path goes on past them.
    """
    ended = _NOT_ENDED
    for signal in range(SIGNALS):
        share = crossing(path.watch, signal, path.before, path.after)
        if 0 <= share <= ended:
            limit = limits[path.watch.limit[signal]]
            path.watch.limit[signal] = -1
            at_s = path.elapsed_s + share * seconds + limit.delay_s
            if at_s < min(tuning.HORIZON_S, path.times_s[limit.protection, path.member]):
                path.times_s[limit.protection, path.member] = at_s
                path.blamed[limit.protection, path.member] = (
                    (highest, lowest)[signal] + 1 if signal <= LOWEST_V else 0
                )
            if signal <= LOWEST_V or signal == CHARGING_S:
                ended = share
    return ended


@helper
def run(
    design: Design,
    load: Load,
    limits: Records[LimitRow],
    situation: Situation,
    rule: BalanceRule,
    path: Path,
    tracks: Records[Track],
) -> None:
    demand, times_s = path.demand, path.times_s
    arm(path.watch, limits, path.sign, path.threshold)
    demand.rate = demand.peak = load.rate
    path.elapsed_s, path.tapering, path.mask = 0.0, False, 0
    follows_rule = path.follows_rule and (path.balancing or path.sign > 0)
    if follows_rule:
        _judge(rule, path, tracks, 0)
        path.mask = selected(rule, path.judged_v[0, : path.tracks], path.sign > 0)

    stop_rate = (situation.stop_rate or load.stop_rate or tuning.USUAL_STOP_RATE) * path.stop_scale

    for _ in range(_MOST_STEPS):
        seconds, last_rate = _step_s(path, tracks), demand.rate
        if path.sign > 0:
            _draw_charge(design, situation, rule, path, tracks, seconds)
        elif path.sign < 0:
            _draw_load(path, load, tracks[0].volts, seconds)
        else:
            demand.rate = demand.peak = demand.square = 0.0
        _note_signals(design, situation, path, path.elapsed_s, path.before)
        lowest, highest = _move_cells(design, rule, path, tracks, seconds)
        _note_signals(design, situation, path, path.elapsed_s + seconds, path.after)
        ended = _check_limits(limits, path, lowest, highest, seconds)
        if follows_rule:
            _follow_balance(rule, path, tracks, seconds)

        full = ended > 1 and path.tapering and demand.rate < stop_rate
        if full:
            share = clamp((last_rate - stop_rate) / (last_rate - demand.rate + TINY), 0.0, 1.0)
            times_s[FULL, path.member] = path.elapsed_s + share * seconds
        empty = path.sign < 0 and tracks[0].soc < tuning.EXHAUSTED_SOC
        path.elapsed_s += seconds
        if ended <= 1 or full or empty:
            if not path.balancing:
                return
            if rule.needs_charging or path.sign <= 0:
                times_s[CHARGE_ENDED_FIRST if full else TRIPPED_FIRST, path.member] = path.elapsed_s
                return
            path.sign, path.rate, path.tapering = 0.0, 0.0, False  # the bleeding goes on at rest
        if path.elapsed_s > (tuning.BALANCE_HORIZON_S if path.balancing else tuning.HORIZON_S):
            return
