"""A second twin of a pack, on its way from a snapshot to the present. It has no I/O.

Between two snapshots lies a stretch. Where the history has fewer of a stretch's samples than the first twin
saw, the rest have expired. The rerun then takes the pack's life from the snapshot that ends the stretch, so
that none of it is forgotten or counted twice.
"""

import math
from collections.abc import Iterable

from services.fleet.learning.policy import FleetLearning
from services.fleet.learning.records import unwrap
from services.fleet.member import Happening, Member
from services.fleet.profiles import profile_of
from services.fleet.rebuild.past import Step
from services.fleet.rebuild.plan import Plan
from services.fleet.records import Assignment, Entry
from services.fleet.snapshots import Snapshot, Trail
from services.intake.inputs import Declaration, Offline
from services.storage.days import DAY_S
from services.storage.history import Telemetry
from twin import Event, PackTwin, Sample, checkpoint
from twin.fleet.knowledge import FleetKnowledge
from twin.life.usage import UsageMemory

_LEAST_SOC_CHANGE = 0.001  # that is worth a write


class Rerun:
    def __init__(self, live: Member, present: Snapshot, was_online: bool, plan: Plan) -> None:
        """`present` and `was_online` are the live twin as it was when the rebuild began."""
        opening = plan.opening
        profile = profile_of(live.config, live.pack, opening.assigned, opening.declared)
        twin = PackTwin.restore(profile, opening.twin) if opening.twin else PackTwin(profile)
        learning = FleetLearning(live.learning.fleet)  # only to hold what the fleet knew; nothing teaches it
        trail = Trail(opening.samples, backdated=opening.backdated)
        self.member = Member(
            live.config, live.pack, twin, learning, opening.assigned, opening.declared, trail
        )
        self.results = Entry()  # its events, days of use and snapshots
        self.samples = 0
        self.first_ts: float | None = None
        self.backdated: dict[str, float] = {}  # of the first twin's events
        self.short_until_ts: float | None = None  # the end of the last stretch that lacked samples
        self._present, self._was_online, self._plan = present, was_online, plan
        self._present_profile_from_ts = plan.present_profile_from_ts
        self._sampled_days: set[float] = set()
        self._doubtful: list[tuple[float, float]] = []  # stretches of which samples may have expired
        self._kept_life: list[tuple[float, float]] = []  # those whose days of use stand
        self._revised: list[Telemetry] = []
        self._begin_stretch(opening)
        self._follow_profile(opening)
        self.member.leave_snapshot(opening.ts, self.results)

    def run(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if isinstance(step, tuple):
                sample, stored_soc = step
                soc = self._step(sample)
                if soc is not None and (stored_soc is None or abs(soc - stored_soc) >= _LEAST_SOC_CHANGE):
                    self._revised.append((sample, soc))
            elif isinstance(step, Snapshot):
                self._end_stretch(step)
                self.member.leave_snapshot(step.ts, self.results)
            elif step.ts is not None and (step.ts < self._present.ts or not self._was_online):
                self.member.apply(step, self.results)

    def reach_present(self) -> None:
        """After the last stored sample."""
        self._end_stretch(self._present)
        if not self._was_online:
            self.member.apply(Offline(self.member.pack), self.results)

    def catch_up(self, tail: Iterable[Happening]) -> None:
        """With what the live twin has met since the rebuild began."""
        for item in tail:
            if isinstance(item, Sample):
                self._step(item)
            elif isinstance(item, Snapshot):
                self.backdated.update(item.backdated)
                self.member.leave_snapshot(item.ts, self.results)
            elif isinstance(item, Offline | Declaration | Assignment):
                self.member.apply(item, self.results)

    def pop_revised(self) -> list[Telemetry]:
        """The samples whose stored state of charge is no longer right."""
        revised, self._revised = self._revised, []
        return [row for row in revised if row[0].ts >= self._plan.corrects_from_ts]

    def has_examined(self, event: Event) -> bool:
        """Whether it would have raised this event of the first twin's again, were the event true."""
        ts, plan = event.ts, self._plan
        is_in_span = ts >= plan.corrects_from_ts and (ts >= plan.opening.ts or event.id in self.backdated)
        may_have_expired = any(start <= ts < end for start, end in self._doubtful)
        return is_in_span and (_day_of(ts) in self._sampled_days or not may_have_expired)

    def has_counted(self, day_ts: float) -> bool:
        """Whether it has been through all of that day, with the pack's whole life behind it."""
        opening = self._plan.opening
        return (
            day_ts in self._sampled_days
            and day_ts >= (opening.ts if opening.twin else -math.inf)
            and not any(start < day_ts + DAY_S and day_ts < end for start, end in self._kept_life)
        )

    def _step(self, sample: Sample) -> float | None:
        member, ts = self.member, sample.ts
        if (last_ts := member.twin.ts) is not None and ts <= last_ts:
            return None
        if ts >= self._present_profile_from_ts:
            self._present_profile_from_ts = math.inf
            self._put_under(self._present)
        if self.first_ts is None:
            self.first_ts = ts
        self.samples += 1
        self._sampled_days.add(_day_of(ts))
        return member.step(sample, self.results)

    def _begin_stretch(self, snapshot: Snapshot) -> None:
        batch = self.results.batch
        self._stretch, self._samples_before = snapshot, self.samples
        self._days_before, self._snapshots_before = len(batch.days), len(batch.snapshots)

    def _end_stretch(self, snapshot: Snapshot) -> None:
        span = self._stretch.ts, snapshot.ts
        missing = snapshot.samples - self._stretch.samples - (self.samples - self._samples_before)
        if snapshot.samples > self._plan.opening.samples:  # or else it is the opening, at its own time
            self.backdated.update(snapshot.backdated)
        if not snapshot.samples:  # the pack's first: what an import left before it was never counted
            self._doubtful.append(span)
        if missing > 0 and snapshot.twin:
            self._doubtful.append(span)
            self.short_until_ts = snapshot.ts
            self.member.trail.samples += missing
            del self.results.batch.snapshots[self._snapshots_before :]
            if self._carry_over(snapshot):
                self._kept_life.append(span)
                del self.results.batch.days[self._days_before :]
        self._begin_stretch(snapshot)
        self._follow_profile(snapshot)

    def _carry_over(self, snapshot: Snapshot) -> bool:
        """Take what the first twin learnt from the lost samples. True if that includes the life record."""
        twin = self.member.twin
        if twin.ts is None or twin.ts < snapshot.twin_ts:
            self.member.twin = PackTwin.restore(twin.profile, snapshot.twin)
            return True
        mine, first = (checkpoint.decode(saved, twin.profile) for saved in (twin.save(), snapshot.twin))
        if first.cells:
            mine.cells, mine.filters = first.cells, first.filters
        mine.habits, mine.scores = first.habits or mine.habits, first.scores or mine.scores
        if is_longer := _throughput_ah(first.usage) > _throughput_ah(mine.usage):
            mine.usage, mine.ageing = first.usage, first.ageing
        self.member.twin = PackTwin.restore(twin.profile, checkpoint.encode(mine, twin.profile))
        return is_longer

    def _follow_profile(self, snapshot: Snapshot) -> None:
        self._put_under(self._present if snapshot.ts >= self._plan.present_profile_from_ts else snapshot)

    def _put_under(self, snapshot: Snapshot) -> None:
        self.member.put_under(snapshot.assigned, snapshot.declared)
        self.member.learning.knowledge = unwrap(snapshot.knowledge, FleetKnowledge)


def _day_of(ts: float) -> float:
    return ts - ts % DAY_S


def _throughput_ah(usage: UsageMemory | None) -> float:
    return usage.total.charged_ah + usage.total.discharged_ah if usage else 0.0
