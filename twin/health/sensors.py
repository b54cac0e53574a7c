"""Tells a faulty sensor from a faulty cell."""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING, cast

import msgspec
from msgspec.structs import replace

from twin.events import Event, Kind
from twin.health.checks import ranges
from twin.health.checks.current_sign import SignWatch
from twin.health.checks.frozen import Stillness
from twin.health.checks.zero_volts import ZeroWatch
from twin.health.gauge import Curve, Gauge
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.profile import Profile

_SMALL_PACK_AH = 2.5
_EPISODE_GAP_S = 300  # a fault that returns sooner is the same one, so a loose wire makes one event


class Cause(StrEnum):
    """The `reason` of a `sensor_fault` event."""

    ZERO_VOLTS = "zero_volts"
    IMPOSSIBLE_VALUE = "impossible_value"
    CELL_COUNT = "cell_count"
    FROZEN = "frozen"
    CURRENT_SIGN = "current_sign"
    CLOCK = "clock"


class Fault(msgspec.Struct, gc=False):
    message: str
    cell: int | None
    since_ts: float
    seen_ts: float
    samples: int = 0


class SensorMemory(msgspec.Struct, omit_defaults=True):
    last: Sample | None = None
    gauge: Gauge = msgspec.field(default_factory=Gauge)
    sign: SignWatch = msgspec.field(default_factory=SignWatch)
    stillness: Stillness | None = None
    zeros: ZeroWatch | None = None
    faults: dict[Cause, Fault] = {}


class SensorCheck:
    __slots__ = (
        "_capacity_ah",
        "_cell_count",
        "_chemistry",
        "_rest_a",
        "cells_lost",
        "complete",
        "complete_before",
        "memory",
        "previous",
        "sensed",
    )

    def __init__(self, profile: Profile, memory: SensorMemory | None = None) -> None:
        self.memory = memory or SensorMemory()
        self._cell_count, self._chemistry = profile.cells, profile.chemistry
        self._capacity_ah = profile.capacity_ah
        self._rest_a = profile.rest_current_a or (profile.capacity_ah or _SMALL_PACK_AH) / 50
        self.complete = _whole_cells(self.memory.last)  # the last sample's cells, if all read as live ones
        self.previous: Sample | None = None  # the sample before the last
        self.complete_before: tuple[float, ...] = ()
        self.sensed: tuple[Sample, ...] | None = None  # what the chips get, if not just the screened sample
        self.cells_lost = False  # the unknown cells are the telemetry's fault, so no open wire

    @property
    def scale_a(self) -> float:
        """A heavy current for this pack: 1C, or with no capacity given the most that it has carried."""
        return self._capacity_ah or self.memory.gauge.peak_a

    @property
    def load(self) -> float:
        """The heaviest current of the last two minutes, as a share of `scale_a`."""
        return self.memory.gauge.recent_a / self.scale_a

    @property
    def curve(self) -> Curve:
        return self.memory.gauge.curve(self._chemistry)

    @property
    def frozen(self) -> bool:
        return self.memory.stillness is not None and self.memory.stillness.frozen

    def screen(self, sample: Sample, events: list[Event]) -> Sample:
        """The sample with its false readings made unknown, and with as many cells as the profile has."""
        memory = self.memory
        previous = self.previous = memory.last
        self.complete_before = self.complete
        if self._cell_count is not None and len(sample.cells) != self._cell_count:
            sample = self._fit_cell_count(sample, self._cell_count, events)
        if ranges.is_ordinary(sample):
            memory.zeros = None
            self.complete = sample.cells  # type: ignore[assignment]
        else:
            sample = self._clean(sample, events)
            self.complete = _whole_cells(sample)
        memory.last = sample

        if self._chemistry is None:
            memory.gauge.follow_voltage(sample.cells)
        if sample.current is not None:
            memory.gauge.follow_current(sample.ts, sample.current, previous.current if previous else None)
        if previous is not None:
            if sample.cells == previous.cells:
                self._check_frozen(sample, previous, events)
            else:
                memory.stillness = None
            if sample.ts >= memory.sign.trusted_until_ts:
                self._check_sign(sample, previous, events)
        if sample.clock_fault:
            self._note(sample, Cause.CLOCK, "The pack's clock is wrong, so arrival times are used", events)
        if memory.faults:
            memory.faults = {c: f for c, f in memory.faults.items() if sample.ts - f.seen_ts < _EPISODE_GAP_S}
        return sample

    def _fit_cell_count(self, sample: Sample, count: int, events: list[Event]) -> Sample:
        cells = sample.cells
        if len(cells) < count or any(cells[count:]):  # many monitors fill their spare inputs with 0
            message = f"The sample has {len(cells)} cells, but the profile has {count}"
            self._note(sample, Cause.CELL_COUNT, message, events)
        return replace(sample, cells=cells[:count] + (None,) * (count - len(cells)))

    def _clean(self, sample: Sample, events: list[Event]) -> Sample:
        sample, impossible = ranges.without_impossible(sample)
        if impossible:
            self._note(sample, Cause.IMPOSSIBLE_VALUE, f"An impossible value: {impossible[0]}", events)

        zeros = self.memory.zeros = self.memory.zeros or ZeroWatch()
        suspects = zeros.suspects(sample, self.previous)
        false = zeros.false_readings(sample, suspects, self._rest_a)
        if suspects:
            cell = suspects[0] + 1 if len(suspects) == 1 else None
            what = f"Cell {cell} reads" if cell else f"{len(suspects)} cells read"
            why = " while current flows: the reading is lost" if false else ": a lost reading or an open wire"
            self._note(sample, Cause.ZERO_VOLTS, f"{what} about 0 V{why}", events, cell)
        return replace(sample, cells=tuple(None if n in false else v for n, v in enumerate(sample.cells)))

    def _check_frozen(self, sample: Sample, previous: Sample, events: list[Event]) -> None:
        if not any(sample.cells):
            return
        stillness = self.memory.stillness = self.memory.stillness or Stillness()
        stillness.follow(sample, previous, self.scale_a)
        if stillness.frozen:
            self._note(sample, Cause.FROZEN, "The readings are frozen: they do not move under load", events)

    def _check_sign(self, sample: Sample, previous: Sample, events: list[Event]) -> None:
        sign, cells, cells_before = self.memory.sign, self.complete, self.complete_before
        if cells and cells_before and sample.current is not None and previous.current is not None:
            cell_v = (sum(cells) + sum(cells_before)) / (len(cells) + len(cells_before))
            sign.follow(sample.ts, sample.current, previous.current, cell_v, self.scale_a)
        if sign.wrong:
            message = (
                "The current seems to have the wrong sign: it should be positive while charging. "
                "Set invert_current on the source, or replay with --invert-current"
            )
            self._note(sample, Cause.CURRENT_SIGN, message, events)

    def _note(
        self, sample: Sample, cause: Cause, message: str, events: list[Event], cell: int | None = None
    ) -> None:
        fault = self.memory.faults.get(cause)
        if fault is None:
            fault = self.memory.faults[cause] = Fault(message, cell, sample.ts, sample.ts)
            event = Event.create(
                sample.pack, sample.ts, Kind.SENSOR_FAULT, message, reason=cause.value, cell=cell
            )
            events.append(event)
        fault.seen_ts = sample.ts
        fault.samples += 1


def _whole_cells(sample: Sample | None) -> tuple[float, ...]:
    """A screened sample's cells if every one is known and alive, or else none."""
    if sample is None or any(volts is None or volts < ranges.DEAD_CELL_V for volts in sample.cells):
        return ()
    return cast("tuple[float, ...]", sample.cells)
