"""The charge that a steady load draws between two voltages. It follows the capacity, and needs no step."""

import msgspec

from twin.health.swaps.clue import Clue, appended, rows_of

START_V, _TOP_V, _BOTTOM_V = 3.85, 3.8, 3.5  # of the mean cell under load; LFP never starts
_ROWS = 6
_STEADY = 0.1  # of the current
_SAME_LOAD, _SAME_C = 0.25, 5.0
_LONGEST_APART_S = 14 * 86_400.0
_LEAST_ALIKE = 2
_REPEATS_WITHIN = 1.1  # the most that earlier spans may differ
_LEAST_RATIO = 1.2


class Descent(msgspec.Struct, gc=False):
    """A steady discharge on its way through the span."""

    load_a: float
    volts: float
    drawn_as: float = 0.0

    def follow(self, load_a: float, volts: float, interval_s: float) -> bool:
        """Whether the load is still the same."""
        fall_v = self.volts - volts
        if fall_v > 0:
            share = max(min(self.volts, _TOP_V) - max(volts, _BOTTOM_V), 0.0) / fall_v
        else:
            share = float(_BOTTOM_V < volts < _TOP_V)
        self.volts, self.drawn_as = volts, self.drawn_as + share * load_a * interval_s
        return abs(load_a - self.load_a) < _STEADY * self.load_a

    @property
    def is_through(self) -> bool:
        return self.volts <= _BOTTOM_V


def compare(
    table: bytes, ts: float, break_ts: float, descent: Descent, temp_c: float
) -> tuple[bytes, Clue | None]:
    """Gives the table with this span added. Its rows are a time, amps, °C and ampere-hours."""
    rows, span_ah = rows_of(table, 3), descent.drawn_as / 3600
    table = appended(table, ts, [descent.load_a, temp_c, span_ah], _ROWS)
    alike_ah = [
        ah
        for then_ts, load_a, then_c, ah in rows
        if ts - then_ts < _LONGEST_APART_S
        and abs(load_a / descent.load_a - 1) < _SAME_LOAD
        and abs(then_c - temp_c) < _SAME_C
    ]
    if (
        len(alike_ah) < _LEAST_ALIKE
        or rows[-1][0] > break_ts
        or max(alike_ah) >= _REPEATS_WITHIN * min(alike_ah)
    ):
        return table, None
    if min(alike_ah) / _LEAST_RATIO <= span_ah <= max(alike_ah) * _LEAST_RATIO:
        return table, None
    finding = (
        f"it gave {span_ah / alike_ah[-1]:.0%} of its usual charge from {_TOP_V} to {_BOTTOM_V} V a cell"
    )
    return table, Clue("capacity", break_ts, finding)
