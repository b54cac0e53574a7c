"""Continues a varying load by replaying its history: in phase if it repeats, otherwise from anywhere."""

import math

from twin import tuning
from twin.cells.futures import TINY
from twin.cells.kernels import Record, clamp, helper
from twin.forecast.load import Load, history_rate


class Pattern(Record):
    first: int  # the blocks from here on are replayed, round and round
    blocks: int
    repeats: bool
    scale: float  # the mean to expect, over that so far
    doubt: float  # of the mean, as a share of it
    typical_spell_s: float


class Demand(Record):
    """The load over one step of a path."""

    rate: float
    peak: float
    square: float
    volts: float  # at which it was drawn


@helper
def find_pattern(load: Load, pattern: Pattern) -> None:
    count, mean = load.count, history_rate(load)
    variance = TINY
    for block in range(count):
        variance += (load.means[block] - mean) ** 2 / count

    period, least, neighbours, parted = count, tuning.REPEAT_DIFFERS, 1.0, False
    for lag in range(1, 2 * count // 3):
        differs = 0.0
        for block in range(lag, count):
            differs += (load.means[block] - load.means[block - lag]) ** 2 / (2 * variance * (count - lag))
        if lag == 1:
            neighbours = differs
        parted = (
            parted or differs > tuning.UNRELATED_DIFFERS
        )  # a load that only drifts is alike at short lags
        if parted and differs < least and (count - lag) * neighbours > tuning.FEWEST_REPEATED:
            period, least = lag, differs

    pattern.first, pattern.blocks, pattern.repeats = count - period, period, period < count
    pattern.typical_spell_s = load.spells_s2 / max(load.spells_s, 1.0)
    independent = max(count * clamp(neighbours / (2 - min(neighbours, 1.0)), 0.0, 1.0), 1.0)
    sampling = 0.0 if pattern.repeats else variance / independent / max(mean**2, TINY)
    # A few ups and downs say little of the mean, so the pack's earlier discharges have their say too.
    habit = load.habit_variance + tuning.HABIT_DOUBT**2 / max(load.habit_weight, TINY)
    trust = sampling / (sampling + habit) if mean < 0 and load.habit_weight else 0.0
    pattern.scale = 1 + trust * (load.habit_rate / min(mean, -TINY) - 1)
    pattern.doubt = min(
        math.sqrt(tuning.VARYING_LOAD_DOUBT**2 + sampling * (1 - trust)), tuning.MOST_LOAD_DOUBT
    )


@helper
def replay(load: Load, pattern: Pattern, from_s: float, seconds: float, demand: Demand) -> None:
    """Fill `demand` with the load over `seconds`, from `from_s` into the pattern."""
    start = from_s / load.block_s
    end = start + min(seconds / load.block_s, pattern.blocks)
    mean, peak, square, volts = 0.0, math.inf, 0.0, 0.0
    block = int(start) % pattern.blocks
    for position in range(int(start), int(end) + 1):
        share = (min(end, position + 1.0) - max(start, float(position))) / (end - start)
        stored = pattern.first + block
        mean += share * load.means[stored]
        square += share * load.squares[stored]
        volts += share * load.voltages[stored]
        peak = min(peak, load.peaks[stored])
        block = block + 1 if block + 1 < pattern.blocks else 0
    demand.rate, demand.peak, demand.square, demand.volts = mean, peak, square, volts
