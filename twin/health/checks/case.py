"""One unusual sample, as it passes through the checks."""

from collections.abc import Container
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from msgspec.structs import replace

from twin.health.checks.bounds import LINKED_S, Bounds
from twin.health.checks.usual import Usual
from twin.sample import Sample


class Cause(StrEnum):
    """The `reason` of a `sensor_fault` event."""

    ZERO_VOLTS = "zero_volts"
    CELL_READING = "cell_reading"
    CURRENT_READING = "current_reading"
    PROBE_READING = "probe_reading"
    IMPOSSIBLE_VALUE = "impossible_value"
    CELL_COUNT = "cell_count"
    FROZEN = "frozen"
    CURRENT_SIGN = "current_sign"
    CLOCK = "clock"


class Complaint(NamedTuple):
    cause: Cause
    message: str
    cell: int | None = None


@dataclass(slots=True)
class Case:
    raw: Sample
    previous: Sample | None  # as it was believed
    bounds: Bounds
    usual: Usual
    believed: Sample  # with the false readings unknown
    sensed: Sample  # what the chips' own sensors may have read
    cells_lost: bool = False  # the cells that `sensed` lacks are the telemetry's fault, so no open wire
    complaints: dict[Cause, Complaint] = field(default_factory=dict)  # the first of each cause

    @property
    def linked(self) -> Sample | None:
        """The previous sample, unless a silence or an unknown time lies between."""
        previous, raw = self.previous, self.raw
        return (
            previous
            if previous and raw.ts - previous.ts <= LINKED_S and raw.clock_cause != "untimed"
            else None
        )

    def amend(self, **readings: Any) -> None:
        """Change readings for the chips too."""
        self.believed, self.sensed = replace(self.believed, **readings), replace(self.sensed, **readings)

    def complain(self, cause: Cause, message: str, cell: int | None = None) -> None:
        self.complaints.setdefault(cause, Complaint(cause, message, cell))


def without(readings: tuple[float | None, ...], indexes: Container[int]) -> tuple[float | None, ...]:
    return tuple(None if index in indexes else value for index, value in enumerate(readings))
