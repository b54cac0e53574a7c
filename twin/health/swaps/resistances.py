"""Each cell's resistance, from steps in the load. How the cells compare is a battery's fingerprint."""

from math import exp, isnan, log, nan

import msgspec
import numpy as np

from twin.cells.kernels import Floats
from twin.health.swaps.clue import Clue, appended, rows_of

_ROWS = 10
_STEPS_AFTER_BREAK = 3  # that are taken at once, and that it takes to convince
_LATER_STEP_EVERY_S = 3600.0
_STEPS_BEFORE = 4
_LONGEST_APART_S = 14 * 86_400.0  # over which ageing is small
_LEAST_SAG_V = 0.02
_SIGMAS = 5.0
_LEAST_PATTERN = 0.025  # the root mean square of the cells' relative changes; a kelvin moves one by 2 %
_LEAST_RATIO = 1.7  # of the whole pack's resistance, which also varies with charge and the timing of samples
_SAME_C = 6.0
_LEAST_PATTERN_CELLS = 4


class Resistances(msgspec.Struct, gc=False, omit_defaults=True):
    cells: int = 0
    table: bytes = b""  # the time of the last break; °C, and the logarithm of each cell's ohms
    step_ts: float = 0.0
    since_break: int = 0

    def wants(self, ts: float, break_ts: float) -> bool:
        is_new = self.step_ts < break_ts or self.since_break < _STEPS_AFTER_BREAK
        return is_new or ts - self.step_ts > _LATER_STEP_EVERY_S

    def add(
        self, ts: float, break_ts: float, sags_v: list[float], step_a: float, temp_c: float | None
    ) -> Clue | None:
        if min(sags_v) < _LEAST_SAG_V:
            return None
        if len(sags_v) != self.cells or ts - self.step_ts > _LONGEST_APART_S:
            self.cells, self.table = len(sags_v), b""
        self.since_break, self.step_ts = 1 if self.step_ts < break_ts else self.since_break + 1, ts
        figures = [nan if temp_c is None else temp_c, *(log(sag_v / step_a) for sag_v in sags_v)]
        self.table = appended(self.table, break_ts, figures, _ROWS)

        rows = np.array(rows_of(self.table, 1 + self.cells))
        before, after = rows[:-_STEPS_AFTER_BREAK], rows[-_STEPS_AFTER_BREAK:]
        if len(before) < _STEPS_BEFORE or before[-1, 0] == after[0, 0]:
            return None
        finding = _other_pattern(before[:, 2:], after[:, 2:]) or _other_level(before[:, 1:], after[:, 1:])
        return Clue("resistance", float(after[0, 0]), finding) if finding else None


def _other_pattern(before: Floats, after: Floats) -> str | None:
    """The cell that has changed most is left out: that may be a fault, which must not be forgotten."""
    if before.shape[1] < _LEAST_PATTERN_CELLS:
        return None
    before, after = (rows - np.median(rows, axis=1, keepdims=True) for rows in (before, after))
    changes = after.mean(axis=0) - before.mean(axis=0)
    kept = np.argsort(abs(changes - np.median(changes)))[:-1]
    change = float(changes[kept].std(ddof=1))
    if change > max(_LEAST_PATTERN, _SIGMAS * _standard_error(before[:, kept], after[:, kept])):
        return f"its cells' resistances compare differently, by about {change:.0%}"
    return None


def _other_level(before: Floats, after: Floats) -> str | None:
    """Each row is a temperature, then the cells. Every cell must have moved, at the same temperature."""
    temp_c = float(after[:, 0].mean())
    if isnan(temp_c):
        return None
    before, after = before[abs(before[:, 0] - temp_c) < _SAME_C, 1:], after[:, 1:]
    if len(before) < _STEPS_BEFORE - 1:
        return None
    changes = after.mean(axis=0) - before.mean(axis=0)
    least = max(log(_LEAST_RATIO), _SIGMAS * _standard_error(before, after))
    if changes.min() > least or changes.max() < -least:
        return f"its resistance is {exp(changes.mean()):.2g} times what it was"
    return None


def _standard_error(before: Floats, after: Floats) -> float:
    """Of the difference between the means of a cell, from the scatter of all of them."""
    squares = len(before) * before.var(axis=0).mean() + len(after) * after.var(axis=0).mean()
    return float(np.sqrt(squares / (len(before) + len(after) - 2) * (1 / len(before) + 1 / len(after))))
