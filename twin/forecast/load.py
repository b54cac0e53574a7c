"""What the pack's present use looks like.

Two descriptions are kept. The *spell* is the stretch for which the current has held its level. The
*history* is the whole use, in blocks that keep their peaks. A spell that outlasts what the history would
lead one to expect is a change of use, and takes over.
"""

import math

from twin import tuning
from twin.cells.futures import HOUR_S, Cell, Pack, steepening, temperature
from twin.cells.kernels import Floats, Kernel, Record, Records, array, clamp, helper

BLOCKS = 48
STEADY, MOVED, NEW_USE, CHARGED = range(4)  # what a sample did to the load


class Load(Record):
    ts: float
    rate: float
    direction: float  # of the use: 1 charging, -1 discharging, 0 none yet
    against_s: float  # for how long current has flowed the other way
    volts: float  # the average cell's
    # The spell:
    level: float
    spell_s: float
    spell_samples: float
    early_level: float
    early_v: float
    # The spells before it:
    longest_s: float
    second_longest_s: float
    spells_s: float
    spells_s2: float
    # The charger:
    highest_level: float
    highest_v: float
    held_v: float  # where its current was seen to taper, or 0
    stop_rate: float  # at which it last finished, or 0
    # The earlier discharges under a varying load:
    habit_weight: float
    habit_rate: float
    habit_variance: float  # between their means, as a share of `habit_rate` squared
    # What the last forecast was made for:
    forecast_rate: float
    forecast_ts: float
    forecast_steepening: float
    forecast_corrected: float
    forecast_temp_c: float
    # The history:
    block_s: float
    filled_s: float  # of the block at `count`
    count: int
    means: Floats = array(BLOCKS + 1, of="<f4")
    peaks: Floats = array(BLOCKS + 1, of="<f4")  # the heaviest discharge
    squares: Floats = array(BLOCKS + 1, of="<f4")
    voltages: Floats = array(BLOCKS + 1, of="<f4")


@helper
def spell_share(load: Load) -> float:
    """The chance that the spell's level is how the use goes on."""
    if load.count < 2 or load.direction > 0:
        return 1.0
    patience_s = clamp(
        tuning.PATIENCE_SPELLS * load.second_longest_s, tuning.LEAST_PATIENCE_S, tuning.MOST_PATIENCE_S
    )
    return clamp((load.spell_s / patience_s) ** 3, 0.0, 1.0) if load.spell_samples > 1 else 0.0


@helper
def history_rate(load: Load) -> float:
    total = 0.0
    for block in range(load.count):
        total += load.means[block]
    return float(total / max(load.count, 1))


@helper
def power_exponent(load: Load) -> float:
    """How the spell's current follows falling voltage: 1 at constant power, 0 at constant current."""
    if load.early_level > -tuning.IDLE_RATE or load.level > -tuning.IDLE_RATE or load.volts <= 0:
        return 0.0
    sag, growth = load.early_v / load.volts - 1, load.level / load.early_level - 1
    return clamp(sag * growth / (sag * sag + tuning.TELLING_SAG**2), -1.0, 1.0)


@helper
def _learn_habit(load: Load) -> None:
    """From a discharge that has ended, if its load varied and it lasted."""
    rate = history_rate(load)
    drawn = -rate * load.count * load.block_s / HOUR_S
    if drawn < tuning.HABIT_CHARGE or load.second_longest_s < tuning.HABIT_VARIED * load.longest_s:
        return
    load.habit_weight = min(load.habit_weight + 1, tuning.HABIT_USES)
    if load.habit_weight > 1:
        load.habit_variance += (
            min((rate / load.habit_rate - 1) ** 2, 1.0) - load.habit_variance
        ) / load.habit_weight
    load.habit_rate += (rate - load.habit_rate) / load.habit_weight


@helper
def _begin_use(load: Load, direction: float) -> None:
    if load.direction < 0 and load.longest_s:
        _learn_habit(load)
    load.direction, load.against_s = direction, 0.0
    load.count, load.block_s, load.filled_s = 0, tuning.FIRST_BLOCK_S, 0.0
    load.longest_s = load.second_longest_s = load.spells_s = load.spells_s2 = 0.0
    load.highest_level = load.highest_v = 0.0


@helper
def _follow_spell(load: Load, seconds: float, rate: float) -> None:
    if (
        abs(rate - load.level) > tuning.SPELL_SHARE * abs(load.level) + 2 * tuning.IDLE_RATE
        or load.spell_samples == 0
    ):
        if load.direction:
            load.second_longest_s = max(load.second_longest_s, min(load.longest_s, load.spell_s))
            load.longest_s = max(load.longest_s, load.spell_s)
            load.spells_s += load.spell_s
            load.spells_s2 += load.spell_s**2
        load.spell_s = load.spell_samples = 0.0
    load.spell_s += seconds
    load.spell_samples += 1
    load.level += (rate - load.level) * clamp(seconds / tuning.LEVEL_SMOOTHING_S, 1 / load.spell_samples, 1.0)
    if load.spell_s < tuning.EARLY_SPELL_S or load.spell_samples < tuning.CONVINCING_SAMPLES:
        load.early_level, load.early_v = load.level, load.volts


@helper
def _follow_charger(load: Load) -> None:
    """A current that falls while the voltage does not is a charger holding its target."""
    load.highest_level = max(load.highest_level, load.level)
    load.highest_v = max(load.highest_v, load.volts)
    if load.volts > load.held_v + tuning.HOLDING_V:
        load.held_v = 0.0
    tapering = tuning.IDLE_RATE < load.level < tuning.TAPERING_SHARE * load.highest_level
    if tapering and load.volts > load.highest_v - tuning.STEADY_V and not load.held_v:
        load.held_v = load.volts


@helper
def _follow_history(load: Load, seconds: float, rate: float) -> None:
    while seconds > 0:
        block, taken_s = load.count, min(seconds, load.block_s - load.filled_s)
        share = taken_s / (load.filled_s + taken_s)
        load.peaks[block] = min(load.peaks[block], rate) if load.filled_s else rate
        load.means[block] += share * (rate - load.means[block])
        load.squares[block] += share * (rate * rate - load.squares[block])
        load.voltages[block] += share * (load.volts - load.voltages[block])
        load.filled_s += taken_s
        seconds -= taken_s
        if load.filled_s > load.block_s - tuning.SHORTEST_STEP_S:
            load.count, load.filled_s = block + 1, 0.0
            if load.count == BLOCKS:
                _make_room(load)


@helper
def _make_room(load: Load) -> None:
    """Merge blocks in pairs; once they are long enough, drop the oldest instead."""
    merge = load.block_s < tuning.LONGEST_BLOCK_S
    load.count = BLOCKS // 2 if merge else BLOCKS - 1
    for block in range(load.count):
        first, second = (2 * block, 2 * block + 1) if merge else (block + 1, block + 1)
        load.peaks[block] = min(load.peaks[first], load.peaks[second])
        load.means[block] = (load.means[first] + load.means[second]) / 2
        load.squares[block] = (load.squares[first] + load.squares[second]) / 2
        load.voltages[block] = (load.voltages[first] + load.voltages[second]) / 2
    if merge:
        load.block_s *= 2


@helper
def _has_moved(load: Load, pack: Pack, cells: Records[Cell], anyway: bool) -> bool:
    """Whether the load, the temperature or a cell's course is not what the last forecast took it to be."""
    share = spell_share(load)
    rate = load.level if share == 1 else share * load.level + (1 - share) * history_rate(load)
    settled = pack.ts - load.forecast_ts > tuning.MEAN_SETTLES_S
    tolerance = tuning.LOAD_MOVED_SHARE if settled else tuning.YOUNG_LOAD_MOVED_SHARE
    steepest, temp_c = 0.0, temperature(pack.thermal)
    for index in range(len(cells)):
        steepest = max(steepest, steepening(cells[index]))
    moved = (
        anyway
        or abs(rate - load.forecast_rate) > tolerance * abs(load.forecast_rate) + tuning.IDLE_RATE
        or abs(steepest - load.forecast_steepening) > tuning.COURSE_MOVED_V
        or abs(pack.corrected - load.forecast_corrected) > tuning.PLACE_MOVED
        or abs(temp_c - load.forecast_temp_c) > tuning.TEMP_MOVED_K
    )
    if moved:
        load.forecast_ts, load.forecast_rate, load.forecast_corrected = pack.ts, rate, pack.corrected
        load.forecast_steepening, load.forecast_temp_c = steepest, temp_c
    return bool(moved)


@Kernel
def follow_load(
    loads: Records[Load], packs: Records[Pack], cells: Records[Cell], unplugged: bool, plugged_in: bool
) -> int:
    """Take in the current that the estimator last believed, and say how the load has changed.

    The flags tell that the load is gone, and that a charger is there, sooner than the current could.
    """
    load, pack = loads[0], packs[0]
    seconds, rate, change = pack.ts - load.ts, pack.rate, STEADY
    if not 0 < seconds <= tuning.GAP_S:
        _begin_use(load, 0.0)
        seconds, change, load.spell_samples = 1.0, NEW_USE, 0
    load.ts, load.rate, load.volts = pack.ts, pack.rate, pack.volts

    direction = math.copysign(1.0, rate) if abs(rate) > 2 * tuning.IDLE_RATE else 0.0
    rested = abs(load.level) < tuning.IDLE_RATE and spell_share(load) == 1
    tapered = (
        load.direction > 0
        and load.held_v > 0
        and 2 * tuning.IDLE_RATE < load.level < tuning.TAPERED_SHARE * load.highest_level
    )
    if tapered and not direction and load.level < tuning.HIGHEST_STOP_RATE:
        load.stop_rate, change = load.level, CHARGED
    _follow_spell(load, seconds, rate)
    if not direction and abs(load.level) > tuning.IDLE_RATE and load.spell_samples > tuning.TRICKLE_SAMPLES:
        direction = math.copysign(1.0, load.level)
    if direction:
        load.against_s = load.against_s + seconds if direction != load.direction else 0.0
    lasting = (
        load.against_s > (tuning.REVERSED_AFTER_S if direction > 0 else tuning.LEAST_PATIENCE_S)
        and load.against_s > seconds
    )
    if (
        direction
        and load.against_s
        and (lasting or rested or not load.direction or (plugged_in and rate > 0))
    ):
        _begin_use(load, direction)
        change = NEW_USE
    elif (
        load.direction
        and not direction
        and ((unplugged and load.direction < 0) or load.spell_s > tuning.MOST_PATIENCE_S)
    ):
        _begin_use(load, 0.0)
        change = NEW_USE

    if load.direction > 0:
        _follow_charger(load)
    elif load.direction < 0:
        _follow_history(load, seconds, rate)

    if _has_moved(load, pack, cells, change != STEADY):
        return change or MOVED
    return STEADY
