"""The readings that need no judging."""

from math import inf

import msgspec

from twin.sample import Sample

DEAD_CELL_V = 0.5  # under this, a cell is ruined or its sense wire is open
ALIKE_V = 0.3
MAX_INPUT_V = 60.0
MISSING_PROBE_C = (-40.0, -39.0)  # the end of the scale, which monitors give for an empty input
MAX_C = 250.0

_LOWEST_V = DEAD_CELL_V + ALIKE_V


class Usual(msgspec.Struct, gc=False, array_like=True):
    """Ranges around what has been believed, which the checks move along. They start shut."""

    lowest_a: float = 0.0
    highest_a: float = 0.0
    coldest_c: float = inf
    hottest_c: float = -inf

    def holds_current(self, amps: float) -> bool:
        return self.lowest_a <= amps <= self.highest_a

    def holds(self, sample: Sample, overcharged_v: float) -> bool:
        """The quick test that nearly every sample passes. A comparison with NaN is false, so NaN fails it.

        Cells are usual while they are alike, alive and not overcharged, however they move together.
        Comparisons are not chained, since CPython makes only plain ones quick.
        """
        cells, amps = sample.cells, sample.current
        if not cells or (first_v := cells[0]) is None or first_v < _LOWEST_V:
            return False
        lowest_v, highest_v = first_v - ALIKE_V, first_v + ALIKE_V
        if highest_v > overcharged_v:
            highest_v = overcharged_v
        for volts in cells:
            if volts is None or not (volts > lowest_v and volts < highest_v):
                return False
        for celsius in sample.temps:
            if celsius is not None and not (celsius >= self.coldest_c and celsius <= self.hottest_c):
                return False
        if amps is not None and not (amps >= self.lowest_a and amps <= self.highest_a):
            return False
        return (
            (sample.current_min is None or self.lowest_a <= sample.current_min <= self.highest_a)
            and (sample.current_max is None or self.lowest_a <= sample.current_max <= self.highest_a)
            and (sample.cell_min is None or DEAD_CELL_V <= sample.cell_min <= overcharged_v)
            and (sample.cell_max is None or DEAD_CELL_V <= sample.cell_max <= overcharged_v)
            and (sample.vin is None or 0 <= sample.vin <= MAX_INPUT_V)
            and (sample.die_temp is None or MISSING_PROBE_C[1] < sample.die_temp <= MAX_C)
        )
