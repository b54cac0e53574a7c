"""Gives the inputs of one commit loop to their twins, and tells how those stand. It has no I/O."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial

from services.config import Config
from services.fleet import metrics
from services.fleet.learning.records import LearningNotice
from services.fleet.member import Member
from services.fleet.ports import Newcomer
from services.fleet.rebuild.records import LateSpan, RebuildRequest, Rebuilt
from services.fleet.records import Entry, FleetInput, Journalled, Notice
from services.fleet.roster import Roster
from services.fleet.scores import add_scores
from services.fleet.teaching import Teaching
from services.intake.inputs import Offline
from services.intake.memory import Memo
from services.ports import Unavailable
from twin import PackState, PackTwin, Profile, Sample
from twin.state import ForecastScore, PackSummary

_FAILURES_BEFORE_RESET = 5
_NO_PROFILE = Profile()


class NotApplied(Unavailable):
    """A notice changed nothing, and is left out of the journal."""


class Fleet(Roster):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._teaching = Teaching(self.learning)

    def newest_ts(self, pack: str) -> float | None:
        return member.twin.ts if (member := self._members.get(pack)) else None

    def step(self, inputs: Iterable[FleetInput], entry: Entry) -> None:
        """Give each input to its twin. What was taken, and what it caused, joins `entry`."""
        members, telemetry, now = self._members, entry.batch.telemetry, time.monotonic()
        for item in inputs:
            if not isinstance(item, Sample):
                with suppress(NotApplied):  # it is counted and logged, and nobody waits for an answer
                    self.apply(item, entry)
                continue
            member = members.get(item.pack) or self._admit(item.pack)
            if member is None:
                continue
            member.unsaved, member.summary, member.heard_at = True, None, now
            twin, learning, soc = member.twin, member.learning, None
            last_ts, lessons = twin.ts, twin.lessons
            if last_ts is not None and item.ts <= last_ts:
                telemetry.append((item, None))
                metrics.late_samples.inc()
                if item.ts < last_ts:  # or else it is plainly a repeat
                    self._note_late(item.ts, member)
                continue
            if member.trail.silence_raised_trip and member.refutes_silence(item.ts):
                self._note_late(item.ts, member)
            if learning.is_due(is_new=last_ts is None):
                self._teaching.record(entry, learning.pool, twin)
            try:
                soc, member.failures = member.step(item, entry), 0
            except Exception:
                self._failed(member)
            telemetry.append((item, soc))
            if twin.lessons != lessons:
                self._teaching.record(entry, learning.teach, twin)

    def apply(self, notice: Notice, entry: Entry) -> None:
        """The same for one input that is no sample. Raises `NotApplied`."""
        member = self._members.get(notice.pack) or self._admit(notice.pack)
        if member is None:
            raise NotApplied(f"there is no room for pack {notice.pack!r}; raise limits.packs")
        member.unsaved, member.summary, former = True, None, member.twin
        try:
            self._apply(notice, member, entry)
        except Exception as error:
            self._log_failure("a twin failed, and is left as it was", notice.pack)
            raise NotApplied(
                f"the twin of {notice.pack!r} failed with {type(error).__name__}, so nothing was changed; "
                "the log has the cause"
            ) from error
        entry.batch.add(notice)
        if member.tail is not None:
            member.tail.append(notice)
        if (learning := self.learning.join(member.twin.profile)) is not member.learning:
            left, member.learning = member.learning, learning
            self._teaching.move(member, left, entry)
        elif isinstance(notice, Rebuilt) and member.twin is not former:
            self._teaching.record(entry, partial(learning.correct, former), member.twin)

    def replay(self, inputs: Iterable[Journalled], position: int) -> None:
        """Give a journal entry's inputs to the twins whose checkpoints are older. Its results are known."""
        self._teaching.is_replaying = True
        self.step(self._missed(inputs, position), Entry())
        self._teaching.is_replaying = False

    def newcomers(self, inputs: Iterable[FleetInput]) -> Iterator[Newcomer]:
        """The packs whose first sample is among these."""
        members, seen = self._members, set[str]()
        has_room = len(members) < self._config.limits.packs
        for item in inputs:
            member = members.get(item.pack)
            is_new = member.twin.ts is None if member else has_room
            if is_new and item.pack not in seen and isinstance(item, Sample):
                seen.add(item.pack)
                profile = member.twin.profile if member else self._config.profile_for(item.pack)
                yield Newcomer(item, profile or _NO_PROFILE)

    def move_strays(self, entry: Entry) -> None:
        """After recovery: the teachers that a changed configuration has put in another fleet go there."""
        self._teaching.move_strays(self._members, entry)

    def silent(self, listening_since: float) -> list[Offline]:
        """The packs not heard for too long, counting only the time after `listening_since` (monotonic)."""
        now = time.monotonic()
        return [
            Offline(pack)
            for pack, member in self._members.items()
            if now - member.heard_at > (limit_s := member.twin.profile.offline_after_s)
            and now - listening_since > limit_s
            and member.twin.online
            and member.twin.ts is not None
        ]

    def state(self, pack: str) -> PackState | None:
        member = self._members.get(pack)
        return member.twin.state if member and member.twin.ts is not None else None

    def summaries(self, packs: Iterable[str]) -> list[PackSummary]:
        summaries = []
        for pack in packs:
            if (member := self._members.get(pack)) and member.twin.ts is not None:
                try:
                    member.summary = member.summary or member.twin.summary
                    summaries.append(member.summary)
                except Exception:
                    self._failed(member)
        return summaries

    def forecast_scores(self, packs: Iterable[str]) -> list[ForecastScore]:
        return add_scores(score for pack in packs for score in self._members[pack].twin.forecast_scores)

    def _missed(self, inputs: Iterable[Journalled], position: int) -> Iterator[FleetInput]:
        """Lazily, so that what a fleet has learnt changes between the same two samples as it did live."""
        members = self._members
        for item in inputs:
            if isinstance(item, LearningNotice):
                self.learning.replay(item, position)
            elif item.pack not in members or members[item.pack].loaded_through < position:
                yield item

    def _apply(self, notice: Notice, member: Member, entry: Entry) -> None:
        match notice:
            case Memo():
                member.intake = notice.applied_to(member.intake)
            case RebuildRequest():
                self.rebuilds[notice.pack] = self.rebuilds[notice.pack].with_request(notice)
            case Rebuilt():
                if notice.trail:
                    member.twin = PackTwin.restore(member.twin.profile, notice.twin)
                    member.trail = copy(notice.trail)
                self.rebuilds[notice.pack] = notice.backlog
            case _:
                member.apply(notice, entry)

    def _note_late(self, ts: float, member: Member) -> None:
        self.rebuilds.note_late(member.pack, late := LateSpan(ts, ts))
        if member.tail is not None:
            member.tail.append(late)

    def _failed(self, member: Member) -> None:
        self._log_failure("a twin failed; its samples are still stored", member.pack)
        member.failures += 1
        if member.failures >= _FAILURES_BEFORE_RESET:
            member.twin, member.failures = PackTwin(member.twin.profile), 0
