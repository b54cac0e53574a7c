"""Tells a faulty sensor from a faulty cell.

A sample whose readings are all usual passes at once. Any other is put to the checks, which
ask whether cells could have done that. A reading that they could not have given is *doubted*: it is unknown
to the rest of the twin until it recovers, or until the pack bears it out after all.

The chips are told apart from the rest. A protector may share the faulty probe or wire and really cut over it,
so they get a doubted reading back for as long as the pack shows such a cut.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import msgspec
from msgspec.structs import replace

from twin.events import Event, Kind
from twin.health.checks import cells, extras
from twin.health.checks.bounds import bounds_of
from twin.health.checks.case import Case, Cause, Complaint
from twin.health.checks.current import CurrentWatch
from twin.health.checks.current_sign import SAME_LOAD, SignWatch
from twin.health.checks.frozen import Stillness
from twin.health.checks.probes import ProbeWatch
from twin.health.checks.usual import DEAD_CELL_V, Usual
from twin.health.gauge import Curve, Gauge
from twin.sample import ClockCause, Sample

if TYPE_CHECKING:
    from twin.profile import Profile

_EPISODE_GAP_S = 300  # a fault that returns sooner is the same one, so a loose wire makes one event
_LOOK_EVERY_S = 115  # at a steady load

_CLOCK_TROUBLES: dict[ClockCause | None, str] = {
    "unset": "The pack's clock was never set, so arrival times are used: check its NTP or its RTC's cell",
    "ahead": "The pack's clock is ahead, so arrival times are used",
    "behind": "The pack's clock is behind, so arrival times are used",
    "zone": "The pack's clock is on local time, so arrival times are used: set timezone on the source",
    "unreadable": "The pack's clock gives neither Unix time nor ISO 8601, so arrival times are used",
    "untimed": "A list came with no clock's times: send ts or uptime_s, or set interval_s on the source",
    None: "The pack's clock is wrong, so arrival times are used",
}
_FROZEN = Complaint(Cause.FROZEN, "The readings are frozen: they do not move under load")
_WRONG_SIGN = Complaint(
    Cause.CURRENT_SIGN,
    "The current seems to have the wrong sign: it should be positive while charging. "
    "Set invert_current on the source, or replay with --invert-current",
)


class Fault(msgspec.Struct, gc=False):
    message: str
    cell: int | None
    since_ts: float
    seen_ts: float
    samples: int = 0


class Doubts(msgspec.Struct, omit_defaults=True):
    """Exists while any reading is doubted."""

    of_cells: dict[int, cells.CellDoubt] = {}  # by index
    of_probes: ProbeWatch = msgspec.field(default_factory=ProbeWatch)


class SensorMemory(msgspec.Struct, omit_defaults=True):
    last: Sample | None = None
    complete_before: tuple[float, ...] = ()  # the cells of the sample before it, if all read as live ones
    usual: Usual = msgspec.field(default_factory=Usual)
    doubts: Doubts | None = None
    current: CurrentWatch = msgspec.field(default_factory=CurrentWatch)
    gauge: Gauge = msgspec.field(default_factory=Gauge)
    sign: SignWatch = msgspec.field(default_factory=SignWatch)
    look_ts: float = 0.0  # when the gauge and the sign are next due,
    steady_from_a: float = 0.0  # unless the current leaves this range
    steady_to_a: float = 0.0
    stillness: Stillness | None = None
    faults: dict[Cause, Fault] = {}


class SensorCheck:
    __slots__ = (
        "_bounds", "_last", "_memory", "cells_lost", "complete", "complete_before", "previous", "scale_a",
        "sensed",
    )  # fmt: skip

    def __init__(self, profile: Profile, memory: SensorMemory | None = None) -> None:
        self._memory = memory = memory or SensorMemory()
        self._bounds, self._last = bounds_of(profile), memory.last
        self.previous: Sample | None = None  # the sample before the last
        # The cells of those two, where all read as live ones:
        self.complete, self.complete_before = _whole_cells(memory.last), memory.complete_before
        # A heavy current for this pack: 1C, or with no capacity given the most that it has carried.
        self.scale_a = profile.capacity_ah or memory.gauge.peak_a
        self.sensed: tuple[Sample, ...] | None = None  # what the chips get, if not just the screened sample
        self.cells_lost = False  # the cells that those lack are the telemetry's fault, so no open wire
        memory.last, memory.complete_before = None, ()

    @property
    def memory(self) -> SensorMemory:
        """What changes with every sample is kept in slots, which are much quicker to write."""
        return replace(self._memory, last=self._last, complete_before=self.complete_before)

    @property
    def faults(self) -> dict[Cause, Fault]:
        return self._memory.faults

    @property
    def load(self) -> float:
        """The heaviest current of the last two minutes, as a share of `scale_a`."""
        return self._memory.gauge.recent_a / self.scale_a

    @property
    def curve(self) -> Curve:
        return self._memory.gauge.curve(self._bounds.chemistry)

    @property
    def frozen(self) -> bool:
        return self._memory.stillness is not None and self._memory.stillness.frozen

    def screen(self, sample: Sample, events: list[Event]) -> Sample:
        """The sample with its false readings made unknown, and with as many cells as the profile has."""
        memory, bounds, sent = self._memory, self._bounds, sample
        previous = self.previous = self._last
        if len(sample.cells) != bounds.cells and bounds.cells:
            sample = self._fit_cell_count(sample, bounds.cells, events)
        if memory.doubts is None and memory.usual.holds(sample, bounds.levels.overcharged_v):
            self.complete_before, self.sensed = self.complete, None
            self.complete = sample.cells  # type: ignore[assignment]
        else:
            sample = self._examine(sample, len(sent.cells) < len(sample.cells), events)
            self.complete_before, self.complete = self.complete, _whole_cells(sample)
        self._last, amps = sample, sample.current

        if amps is not None:
            memory.gauge.follow_load(sample.ts, amps)
        if sample.ts >= memory.look_ts or (
            amps is not None and (amps < memory.steady_from_a or amps > memory.steady_to_a)
        ):
            self._look(sample, previous, events)
        if previous is not None and sample.cells == previous.cells:
            self._check_frozen(sample, previous, events)
        elif memory.stillness is not None:
            memory.stillness = None
        if sample.clock_fault:
            self._note(sample, Complaint(Cause.CLOCK, _CLOCK_TROUBLES[sample.clock_cause]), events)
        if memory.faults:
            memory.faults = {c: f for c, f in memory.faults.items() if sample.ts - f.seen_ts < _EPISODE_GAP_S}
        return sample

    def _fit_cell_count(self, sample: Sample, count: int, events: list[Event]) -> Sample:
        sent = sample.cells
        if len(sent) < count or any(sent[count:]):  # many monitors fill their spare inputs with 0
            message = f"The sample has {len(sent)} cells, but the profile has {count}: is it the pack's own?"
            self._note(sample, Complaint(Cause.CELL_COUNT, message), events)
        return replace(sample, cells=sent[:count] + (None,) * (count - len(sent)))

    def _examine(self, sample: Sample, too_few: bool, events: list[Event]) -> Sample:
        memory, doubts = self._memory, self._memory.doubts or Doubts()
        case = Case(sample, self._last, self._bounds, memory.usual, sample, sample, too_few)
        extras.drop_impossible(case, memory.current)
        if cells.is_blank(case, doubts.of_cells):
            cells.void(case)
        released = memory.current.check(case, self.complete_before)
        sensed = doubts.of_probes.check(case)
        cells.check(case, doubts.of_cells)
        extras.check_extremes(case, memory.current)

        if released is None:
            memory.current.hold(case.sensed)
        else:
            sensed += released if doubts.of_probes.holds(case) else [*released, case.sensed]
        self.sensed, self.cells_lost = tuple(sensed), case.cells_lost
        memory.doubts = doubts if doubts.of_cells or doubts.of_probes.doubts or memory.current.doubt else None
        for complaint in case.complaints.values():
            self._note(sample, complaint, events)
        return case.believed

    def _look(self, sample: Sample, previous: Sample | None, events: list[Event]) -> None:
        """Follow the slow things, when due or when the load changes: the pack's scales, and the sign."""
        memory, bounds, ts, amps = self._memory, self._bounds, sample.ts, sample.current
        gauge, sign, due_ts = memory.gauge, memory.sign, ts + _LOOK_EVERY_S
        if bounds.chemistry is None and gauge.follow_voltage(sample.cells):
            due_ts = ts
        if amps is None:
            memory.look_ts = due_ts
            return

        same_a = SAME_LOAD * self.scale_a
        memory.steady_from_a, memory.steady_to_a = amps - same_a, amps + same_a
        if previous is None or (before_a := previous.current) is None:
            memory.look_ts = ts
            return
        gauge.follow_peak(before_a, amps)
        if bounds.capacity_ah is None:
            self.scale_a = gauge.peak_a
            due_ts = ts if abs(amps) > gauge.peak_a + same_a else due_ts  # a peak counts once it has lasted

        if ts < sign.trusted_until_ts:
            due_ts = due_ts if bounds.chemistry is None or due_ts == ts else sign.trusted_until_ts
        elif (now := self.complete) and (before := self.complete_before):
            now_v, before_v = sum(now) / len(now), sum(before) / len(before)
            sign.follow(ts, amps, now_v, previous.ts, before_a, before_v, same_a)
            due_ts = ts if sign.jumped or sign.wrong else due_ts
            if sign.wrong:
                self._note(sample, _WRONG_SIGN, events)
        memory.look_ts = due_ts

    def _check_frozen(self, sample: Sample, previous: Sample, events: list[Event]) -> None:
        if not any(sample.cells):
            return
        stillness = self._memory.stillness = self._memory.stillness or Stillness()
        stillness.follow(sample, previous, self.scale_a)
        if stillness.frozen:
            self._note(sample, _FROZEN, events)

    def _note(self, sample: Sample, complaint: Complaint, events: list[Event]) -> None:
        cause, message, cell = complaint
        fault = self._memory.faults.get(cause)
        if fault is None:
            fault = self._memory.faults[cause] = Fault(message, cell, sample.ts, sample.ts)
            event = Event.create(
                sample.pack, sample.ts, Kind.SENSOR_FAULT, message, reason=cause.value, cell=cell
            )
            events.append(event)
        fault.seen_ts = sample.ts
        fault.samples += 1


def _whole_cells(sample: Sample | None) -> tuple[float, ...]:
    """A screened sample's cells if every one is known and alive, or else none."""
    for volts in sample.cells if sample else (None,):
        if volts is None or volts < DEAD_CELL_V:
            return ()
    return cast("tuple[float, ...]", sample and sample.cells)
