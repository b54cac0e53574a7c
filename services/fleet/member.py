"""One pack in a fleet: its twin, the profile that it is under, and the snapshots that it leaves behind."""

import math
from dataclasses import dataclass, field
from typing import Any

import structlog

from services.config import Config
from services.fleet import metrics
from services.fleet.learning.policy import FleetLearning
from services.fleet.learning.records import wrap
from services.fleet.profiles import profile_of
from services.fleet.rebuild.records import LateSpan
from services.fleet.records import Assignment, Entry, FleetInput
from services.fleet.snapshots import VERSION, Snapshot, Trail
from services.intake.inputs import Declaration, Offline
from services.intake.memory import Memory
from services.logging_setup import Throttle
from twin import Event, Kind, PackTwin, Sample
from twin.state import PackSummary

log = structlog.get_logger()

_throttle = Throttle()

Happening = FleetInput | LateSpan | Snapshot | Event


@dataclass(slots=True)
class Member:
    config: Config
    pack: str
    twin: PackTwin
    learning: FleetLearning
    assigned: str | None = None
    declared: dict[str, Any] | None = None
    trail: Trail = field(default_factory=Trail)
    tail: list[Happening] | None = None  # while a rebuild runs, all that it has yet to catch up with

    # For the fleet:
    intake: Memory | None = None  # kept for the next decoder
    loaded_through: int = 0  # the position of the checkpoint that it came from
    heard_at: float = 0.0  # monotonic seconds
    failures: int = 0  # in a row
    unsaved: bool = False
    summary: PackSummary | None = None  # None once it is out of date

    def step(self, sample: Sample, entry: Entry) -> float | None:
        """Follow a sample that is newer than the twin's last. Returns the state of charge after it."""
        twin, trail = self.twin, self.trail
        if trail.samples >= trail.due_samples or sample.ts >= trail.due_ts:
            self._take_due_snapshot(sample.ts, entry)
        trail.samples += 1
        if trail.silence_raised_trip:
            trail.samples -= self.refutes_silence(sample.ts)  # so a rebuild finds it as it would a late one
            trail.silence_raised_trip = False
        if self.tail is not None:
            self.tail.append(sample)
        twin.learn_from(self.learning.knowledge)
        if events := twin.step(sample):
            self._report(events, entry)
        if days := twin.pop_days():
            entry.batch.days += days
        return twin.soc

    def apply(self, notice: Offline | Declaration | Assignment, entry: Entry) -> None:
        match notice:
            case Offline():
                self._report(events := self.twin.go_offline(notice.ts), entry)
                if notice.ts is None and any(event.kind is Kind.TRIP for event in events):
                    self.trail.silence_raised_trip = True
                entry.batch.days += self.twin.pop_days()
            case Declaration():
                self.put_under(self.assigned, notice.profile or None)
            case Assignment():
                self.put_under(notice.profile, self.declared)

    def refutes_silence(self, ts: float) -> bool:
        """Whether a sample at `ts` shows that the pack ran on, and only its link was down."""
        twin = self.twin
        return not twin.online and twin.ts is not None and ts - twin.ts <= twin.profile.offline_after_s

    def put_under(self, assigned: str | None, declared: dict[str, Any] | None) -> None:
        if (assigned, declared) != (self.assigned, self.declared):
            profile = profile_of(self.config, self.pack, assigned, declared)
            self.twin = PackTwin.restore(profile, self.twin.save())
            self.assigned, self.declared = assigned, declared
            self.trail.due_samples = 0  # so that a rebuild for late data changes profile at the same sample

    def snapshot(self, ts: float) -> Snapshot:
        twin, trail = self.twin, self.trail
        saved, twin_ts = (b"", -math.inf) if twin.ts is None else (twin.save(), twin.ts)
        return Snapshot(
            version=VERSION,
            ts=ts,
            samples=trail.samples,
            twin=saved,
            twin_ts=twin_ts,
            assigned=self.assigned,
            declared=self.declared,
            knowledge=wrap(self.learning.knowledge),
            backdated=trail.backdated,
        )

    def leave_snapshot(self, ts: float, entry: Entry) -> None:
        snapshot = self.snapshot(ts)
        entry.batch.snapshots.append(snapshot.stored(self.pack))
        self.trail.note_snapshot(self.pack, ts, self.config.retention)
        if self.tail is not None:
            self.tail.append(snapshot)

    def _take_due_snapshot(self, ts: float, entry: Entry) -> None:
        if self.refutes_silence(ts):
            return  # its going offline may be dated after this sample, and so on the wrong side
        try:
            self.leave_snapshot(ts, entry)
        except Exception:
            self.trail.due_samples, self.trail.due_ts = self.trail.samples + 100, math.inf
            metrics.twin_failures.inc()
            if _throttle.allows("snapshot"):
                log.exception("a snapshot failed; a rebuild will start further back", pack=self.pack)

    def _report(self, events: list[Event], entry: Entry) -> None:
        entry.events += events
        trail = self.trail
        trail.backdated += tuple((event.id, event.ts) for event in events if event.ts < trail.snapshot_ts)
        if self.tail is not None:
            self.tail += events
