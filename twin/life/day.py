"""The daily point of a pack's life record."""

import msgspec


class DayOfUse(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """A UTC day on which current flowed. A later point for the same day replaces an earlier one.

    Journals store it by field name, so a field may be added but never renamed.
    """

    pack: str
    ts: float  # the start of the day

    # As they stood after the day's last use; `None` while the twin cannot tell.
    cycles: float
    soh: float | None = None
    cycles_left: float | None = None  # the median
    capacity_ah: tuple[float | None, ...] = ()  # of each cell
    resistance_mohm: tuple[float | None, ...] = ()

    # The day's own.
    discharged_ah: float = 0.0
    charged_ah: float = 0.0
    depth_of_discharge: float = 0.0  # the deepest, from 0 to 1
    peak_discharge_a: float = 0.0
    hottest_c: float | None = None
    hot_s: float = 0.0
    flat_s: float = 0.0
    cold_charging_s: float = 0.0
