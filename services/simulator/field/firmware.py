"""When the microcontroller runs, and what it remembers between samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal

from services.simulator.pack import JsonSample
from services.simulator.protectors import Pins


@dataclass(frozen=True, slots=True)
class Firmware:
    """A charger powers the microcontroller. Without one, `supply` decides:

    - `own`: it always runs.
    - `pack`: it sits behind the protector, and dies while the discharge FET is open.
    - `switch`: it sits behind the product's switch too, so a switch-off ends in the same silence as a trip.
    """

    period_s: float = 5.0
    supply: Literal["own", "pack", "switch"] = "own"
    boot_s: float = 3.0  # from power to the first sample
    last_gasp: bool = False  # a capacitor carries it through one more sample when the power goes
    sleeps_after_s: float = inf  # with no current; any current wakes it
    heartbeat_s: float = inf  # the time between samples while it sleeps
    fault: bool = False  # report the protection that holds, or that tripped since the last sample
    extremes: bool = False  # report `current_min`, `current_max`, `cell_min` and `cell_max`
    remembers: bool = False  # the fault and the extremes outlast a loss of power


class Latch:
    """The trip and the extremes since the last sample."""

    def __init__(self) -> None:
        self._fault: str | None = None
        self._current_min = self._cell_min = inf
        self._current_max = self._cell_max = -inf

    def watch(self, pins: Pins, tripped: Iterable[str]) -> None:
        self._fault = self._fault or min(tripped, default=None)
        self._current_min = min(self._current_min, pins.current_a)
        self._current_max = max(self._current_max, pins.current_a)
        self._cell_min = min(self._cell_min, *pins.cells_v)
        self._cell_max = max(self._cell_max, *pins.cells_v)

    def report(self, firmware: Firmware, sample: JsonSample) -> JsonSample:
        """The keys to add to a sample, whose own noisy readings count among the extremes."""
        keys: JsonSample = {}
        if firmware.fault and self._fault:
            keys["fault"] = self._fault
        if firmware.extremes:
            keys["current_min"] = round(min(self._current_min, sample["current"]), 3)
            keys["current_max"] = round(max(self._current_max, sample["current"]), 3)
            keys["cell_min"] = round(min(self._cell_min, *sample["cells"]), 3)
            keys["cell_max"] = round(max(self._cell_max, *sample["cells"]), 3)
        return keys
