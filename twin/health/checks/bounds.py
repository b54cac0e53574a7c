"""What a profile says about the readings that its packs can give."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING

from twin.cells.chemistry import Chemistry
from twin.chips.design import design_of
from twin.chips.limits import Signal

if TYPE_CHECKING:
    from twin.profile import Profile

LINKED_S = 900  # after a longer silence, the last sample says little of the next

_LARGEST_AH = 100.0  # in a larger pack the connections keep the resistance up
_WARMEST_C, _COLDEST_C = 60.0, -30.0  # with no limit to go by
_MARGIN_K = 2.0


@dataclass(frozen=True, slots=True)
class Levels:
    """Landmarks on a chemistry's curve."""

    nearly_empty_v: float
    low_knee_v: float
    topped_up_v: float  # at rest, where a charger waits
    nearly_full_v: float
    overcharged_v: float
    least_slope_v: float  # over a whole capacity, where the curve is flattest


_LAYERED_OXIDE = Levels(3.1, 3.45, 4.0, 4.1, 4.45, 0.2)
_LFP = Levels(2.9, 3.17, 3.32, 3.4, 3.9, 0.05)
_EITHER = Levels(3.1, 3.17, 3.32, 4.1, 4.45, 0.05)


@dataclass(frozen=True, slots=True)
class Bounds:
    cells: int | None
    chemistry: Chemistry | None
    capacity_ah: float | None
    bench: bool  # the readings may be made up, so abrupt steps are believed
    levels: Levels
    size_ah: float  # the capacity, or a guess at it that errs on the large side
    rest_a: float
    # Where the chips begin to care:
    discharge_limit_a: float
    charge_limit_a: float
    cold_limit_c: float
    hot_limit_c: float

    def limit_a(self, amps: float) -> float:
        """The limit in the direction of a current."""
        return self.charge_limit_a if amps > 0 else self.discharge_limit_a


@lru_cache(maxsize=1024)
def bounds_of(profile: Profile) -> Bounds:
    design = design_of(profile)
    guards = [guard for chip in (design.protector, design.charger) if chip for guard in chip.guards]

    def edges(signal: Signal) -> list[float]:
        return [guard.near for guard in guards if guard.signal is signal]

    discharge_limit_a = min(edges(Signal.DISCHARGE_A), default=inf)
    return Bounds(
        profile.cells,
        profile.chemistry,
        profile.capacity_ah,
        profile.nominal,
        _EITHER if profile.chemistry is None else _LFP if profile.chemistry == "lfp" else _LAYERED_OXIDE,
        profile.capacity_ah or min(discharge_limit_a, _LARGEST_AH),
        design.rest_a,
        discharge_limit_a,
        min(edges(Signal.CHARGE_A), default=inf),
        max([_COLDEST_C, *(edge + _MARGIN_K for edge in edges(Signal.COLDEST_C))]),
        min([_WARMEST_C, *(edge - _MARGIN_K for edge in edges(Signal.HOTTEST_C))]),
    )
