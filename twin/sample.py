"""One set of readings from a pack."""

from typing import Literal

import msgspec

Led = Literal["off", "on", "slow_blink", "fast_blink"]
ClockCause = Literal["unset", "ahead", "behind", "zone", "unreadable", "untimed"]


class Sample(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """Readings taken at one time. `None` is unknown, and every number is finite.

    Journals store samples by field name, so a field may be added but never renamed.
    """

    ts: float  # Unix seconds
    cells: tuple[float | None, ...]  # volts, from the most negative cell up
    current: float | None = None  # amps, positive while charging
    temps: tuple[float | None, ...] = ()  # °C
    pack: str = ""

    charger: bool | None = None  # plugged in, whether or not current flows
    load: bool | None = None
    chg_fet: bool | None = None  # true while it conducts
    dsg_fet: bool | None = None
    balancing: tuple[int, ...] | None = None  # cell numbers, from 1
    vin: float | None = None  # the charger chip's input, volts
    die_temp: float | None = None  # the charger chip's die, °C

    # Chip pins, true while high.
    cctl: bool | None = None
    dctl: bool | None = None
    bat_stat: bool | None = None
    b0_sat: bool | None = None
    b1_sat: bool | None = None
    led: Led | None = None

    clock_fault: bool = False  # the pack's own stamp was wrong, so `ts` goes by the time of arrival

    # What the firmware saw between samples. New fields go last, since callers may give them by position.
    fault: str | None = None  # the `Protection` that it blames, by its value, such as "short_circuit"
    current_min: float | None = None  # amps, so the hardest discharge since the last sample
    current_max: float | None = None
    cell_min: float | None = None  # volts, the lowest of any cell since the last sample
    cell_max: float | None = None

    clock_cause: ClockCause | None = None  # the likely cause of a `clock_fault`

    @property
    def spread_mv(self) -> float | None:
        """The highest known cell less the lowest."""
        known = sorted([volts for volts in self.cells if volts is not None])
        return round((known[-1] - known[0]) * 10_000) / 10 if known else None
