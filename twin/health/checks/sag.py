"""How far the cells moved under a current, and how far they must have."""

from math import copysign
from typing import TypeGuard

from twin.health.checks.bounds import Bounds
from twin.health.checks.cells import MAX_BLOCK_V, NOTHING_V
from twin.sample import Sample

VISIBLE_V = 0.005  # a smaller move may be lost in the readings' noise and resolution

# Most cells move by 30 to 150 mV for each 1C, and only those made for racing by under 10.
_LEAST_V_PER_C, _MOST_V_PER_C = 0.002, 0.15
_LEAST_OHM = 2e-5
_SHOWN_SHARE = 1 / 6  # resistance falls with warmth and with load, but not by so much

Cells = tuple[float | None, ...]


def least_ohm(bounds: Bounds, shown_ohm: float | None) -> float:
    """Well under any resistance that a cell of this pack can have."""
    shown_ohm = min(shown_ohm or 0.0, _MOST_V_PER_C / bounds.size_ah)
    return max(_LEAST_V_PER_C / bounds.size_ah, _LEAST_OHM, _SHOWN_SHARE * shown_ohm)


def move_v(before: Cells, after: Cells, way: float) -> float | None:
    """The cells' mean move, in the direction that a current of this sign pushes them."""
    pairs = zip(before, after, strict=False)
    moves = [now - then for then, now in pairs if _is_read(then) and _is_read(now)]
    return copysign(1, way) * sum(moves) / len(moves) if moves else None


def extreme_move_v(before: Sample, sample: Sample, way: float) -> float | None:
    """The same between two samples, if the firmware says."""
    known = [volts for volts in before.cells if volts is not None]
    extreme_v = sample.cell_max if way > 0 else sample.cell_min
    if extreme_v is None or not known:
        return None
    return extreme_v - max(known) if way > 0 else min(known) - extreme_v


def past_knee_v(cells: Cells, way: float, bounds: Bounds) -> float | None:
    """How far the cells stand beyond the middle of their curve, which may all be a current's doing."""
    known = [volts for volts in cells if _is_read(volts)]
    if not known:
        return None
    level_v, levels = sum(known) / len(known), bounds.levels
    return level_v - levels.nearly_full_v if way > 0 else levels.low_knee_v - level_v


def _is_read(volts: float | None) -> TypeGuard[float]:
    """The cells are not screened yet: the current decides whether they can have collapsed."""
    return volts is not None and NOTHING_V <= volts <= MAX_BLOCK_V
