"""The four ways of balancing, as data and plain functions that the mirror and the forecast share.

The functions keep to what Numba can compile: numbers, indexing, and a bit mask for a set of cells.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from twin.cells.kernels import Floats

Volts = Sequence[float] | Floats


class Method(IntEnum):
    BLEED_HIGHER = 0  # of two cells, while their sum is over `level_v`
    BLEED_OVER_LEVEL = 1  # the cells over `level_v`, unless all are
    FAVOUR_LOWER = 2  # of two cells, the lower gets the whole charge current


class BalanceRule(NamedTuple):
    method: Method
    needs_charging: bool
    level_v: float = 0.0
    difference_v: float = 0.0
    fixed_a: float = 0.0  # a bled cell loses `fixed_a + siemens × volts` on average
    siemens: float = 0.0


def selected(rule: BalanceRule, cells_v: Volts, charging: bool) -> int:
    """The cells that the chip bleeds or favours; bit 0 is cell 1."""
    if (rule.needs_charging and not charging) or is_complete(rule, cells_v):
        return 0
    if rule.method == Method.BLEED_OVER_LEVEL:
        mask = 0
        for index in range(len(cells_v)):
            if cells_v[index] > rule.level_v:
                mask |= 1 << index
        return mask
    higher = 0b01 if cells_v[0] > cells_v[1] else 0b10
    if rule.method == Method.FAVOUR_LOWER:
        return 0b11 ^ higher
    return higher if cells_v[0] + cells_v[1] > rule.level_v else 0


def is_complete(rule: BalanceRule, cells_v: Volts) -> bool:
    """Whether the cells are as even as this chip makes them. Balancing that ends otherwise stops short."""
    if rule.method == Method.BLEED_OVER_LEVEL:
        return min(cells_v) > rule.level_v or max(cells_v) <= rule.level_v
    return abs(cells_v[0] - cells_v[1]) <= rule.difference_v


def idle_up_to_v(rule: BalanceRule) -> float:
    """While no cell is over this, the chip selects none."""
    return rule.level_v / 2 if rule.method == Method.BLEED_HIGHER else rule.level_v


def side_current_a(rule: BalanceRule, mask: int, index: int, cell_v: float, pack_a: float) -> float:
    """What balancing adds to the pack's current in one cell."""
    chosen = mask >> index & 1
    if rule.method != Method.FAVOUR_LOWER:
        return -(rule.fixed_a + rule.siemens * cell_v) if chosen else 0.0
    if pack_a <= 0 or chosen:
        return 0.0
    return -pack_a if mask else -pack_a / 2  # even cells take turns
