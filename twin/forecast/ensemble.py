"""Draws the ensemble from what is known of the pack and its use, runs it, and sums up its outcomes."""

import math

from twin import tuning
from twin.cells.futures import Cell, Design, Pack, Track, begin, draw, prepare
from twin.cells.kernels import Floats, Kernel, Records, clamp, helper
from twin.chips.balancing import BalanceRule
from twin.forecast.choice import choose_for_charge, first_to_empty
from twin.forecast.draws import LOAD_KIND, LOAD_SIZE, MEMBERS, PACK, THRESHOLD
from twin.forecast.load import Load, history_rate, power_exponent, spell_share
from twin.forecast.paths import run
from twin.forecast.pattern import find_pattern
from twin.forecast.scenario import MOST_TRACKS, OUTCOMES, Path, Situation
from twin.forecast.watch import LOWEST_V, LimitRow, arm

# All packs share the kernel's working space, as they do the estimator's.
WORKSPACE = (Path.zeros(), Track.zeros(MOST_TRACKS))
SUMMARY_COLUMNS = 6  # outcome, probability, p10, p50, p90, cell

_QUANTILES = (0.1, 0.5, 0.9)
_FEWEST_MEMBERS = 2  # an outcome that fewer meet is left out


@helper
def _charger_target_v(load: Load, situation: Situation, normal: float) -> float:
    """Where the charger will hold the average cell: what it has been seen to do outranks what is assumed."""
    doubt_v = tuning.ASSUMED_TARGET_DOUBT_V if situation.target_is_assumed else tuning.TARGET_DOUBT_V
    if load.held_v > situation.target_v - doubt_v:
        holding = load.volts > load.held_v - tuning.HOLDING_V
        return load.volts if holding else load.held_v + tuning.HELD_TARGET_V * normal
    if load.volts > situation.target_v + tuning.TARGET_DOUBT_V:
        return tuning.HIGHEST_READING_V
    return max(situation.target_v + tuning.TARGET_V * (float(normal) - 0.5), load.volts)


@helper
def _draw_use(load: Load, situation: Situation, path: Path, normal: Floats, uniform: Floats) -> None:
    pattern = path.pattern
    path.spell_rate = load.level
    if uniform[THRESHOLD] < spell_share(load):
        path.rate, path.spell_left_s = load.level, math.inf
        path.mean_scale = path.peak_scale = 1 + tuning.STEADY_LOAD_DOUBT * normal[LOAD_SIZE]
        path.exponent = power_exponent(load)
    else:
        path.rate = history_rate(load)
        path.mean_scale = pattern.scale * math.exp(pattern.doubt * normal[LOAD_SIZE])
        path.peak_scale = tuning.PEAK_AHEAD + tuning.PEAK_DOUBT * normal[LOAD_SIZE]
        path.exponent = uniform[THRESHOLD]  # anything from constant current to constant power
        path.replay_from_s, path.spell_left_s = load.filled_s, 0.0
        if not pattern.repeats:
            typical_s = pattern.typical_spell_s
            path.replay_from_s = uniform[LOAD_KIND] * pattern.blocks * load.block_s
            path.spell_left_s = max(typical_s - load.spell_s, tuning.OVERDUE_SPELL_SHARE * typical_s)
    path.sign = math.copysign(1.0, path.rate) if abs(path.rate) > tuning.IDLE_RATE else 0.0
    if path.sign > 0:
        known = situation.stop_rate or load.stop_rate
        path.spell_left_s = 0.0
        path.stop_scale = math.exp(
            (tuning.STOP_DOUBT if known else tuning.UNKNOWN_STOP_DOUBT) * normal[LOAD_SIZE]
        )
        path.target_v = _charger_target_v(load, situation, normal[LOAD_KIND])
        if load.direction < 0 and load.against_s < 2 * load.block_s:
            path.sign = 0.0  # braking, not a charger
    if not path.sign:
        path.rate = 0.0


@helper
def _quantile(ordered: Floats, count: int, share: float) -> float:
    position = clamp(share * count - 0.5, 0.0, count - 1.0)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[min(below + 1, count - 1)] - ordered[below]))


@helper
def _summarise(path: Path, summary: Floats) -> int:
    rows = 0
    for outcome in range(OUTCOMES):
        times_s, blamed = path.times_s[outcome], path.blamed[outcome]
        count, cell, votes = 0, 0, 0
        for member in range(MEMBERS):
            at_s = times_s[member]
            if not at_s < math.inf:
                continue
            cell = cell if votes else blamed[member]  # Boyer and Moore's majority vote
            votes += 1 if blamed[member] == cell else -1
            place = count
            while place and times_s[place - 1] > at_s:
                times_s[place] = times_s[place - 1]
                place -= 1
            times_s[place] = at_s
            count += 1
        if count >= _FEWEST_MEMBERS:
            row = summary[rows]
            row[0], row[1], row[SUMMARY_COLUMNS - 1] = outcome, count / MEMBERS, cell
            for column in range(len(_QUANTILES)):
                row[2 + column] = _quantile(times_s, count, _QUANTILES[column])
            rows += 1
    return rows


@Kernel
def foresee(
    designs: Records[Design],
    packs: Records[Pack],
    cells: Records[Cell],
    loads: Records[Load],
    limits: Records[LimitRow],
    situation: Situation,
    rule: BalanceRule,
    normals: Floats,
    uniforms: Floats,
    paths: Records[Path],
    tracks: Records[Track],
    summary: Floats,
) -> int:
    """Fill a row of `summary` for each outcome that may come, and give their number."""
    design, pack, load, path = designs[0], packs[0], loads[0], paths[0]
    if spell_share(load) < 1:
        find_pattern(load, path.pattern)

    path.tracks = choose_for_charge(cells, tracks, MOST_TRACKS if situation.balancing else 2)
    if path.tracks == 0:
        return 0
    path.follows_rule = situation.has_rule and path.tracks == len(cells)  # a rule needs every cell
    balancing = path.follows_rule and situation.balancing
    rate, limit_v = max(load.level, 0.0), situation.target_v
    if load.direction < 0:
        arm(path.watch, limits, -1.0, 0.0)
        limit_v = -path.watch.offset[LOWEST_V] if path.watch.limit[LOWEST_V] >= 0 else design.empty_v
        rate = min(load.level, history_rate(load), 0.0)
        if not balancing:
            tracks[0].cell, tracks[0].weight = first_to_empty(design, pack, cells, rate, limit_v), 1.0
            path.tracks, path.follows_rule = 1, False
    prepare(design, pack, path.future, rate, limit_v)

    for member in range(MEMBERS):
        normal = normals[member]
        for outcome in range(OUTCOMES):
            path.times_s[outcome, member], path.blamed[outcome, member] = math.inf, 0
        path.member, path.balancing, path.threshold = member, balancing, normal[THRESHOLD]
        path.unseen_r0 = clamp(tuning.UNSEEN_R0_SHARE + tuning.UNSEEN_R0_DOUBT * normal[LOAD_KIND], 0.0, 1.0)
        _draw_use(load, situation, path, normal, uniforms[member])
        draw(design, pack, path.future, normal[PACK:])
        for index in range(path.tracks):
            begin(design, pack, cells[tracks[index].cell], path.future, tracks[index], normal[PACK:])
        run(design, load, limits, situation, rule, path, tracks)
    return _summarise(path, summary)
