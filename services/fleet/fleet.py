"""The twins of one commit loop. It has no I/O."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from typing import TypeVar

import structlog

from services.config import Config
from services.errors import UserError
from services.fleet import metrics, records
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import FleetLearning
from services.fleet.learning.records import LearningNotice
from services.fleet.member import Member
from services.fleet.ports import Checkpoint, Newcomer
from services.fleet.profiles import profile_of
from services.fleet.rebuild.queue import RebuildQueue
from services.fleet.rebuild.records import LateSpan, RebuildRequest, Rebuilt
from services.fleet.records import Entry, FleetInput, Journalled, Notice, PackRecord
from services.fleet.scores import add_scores
from services.fleet.snapshots import UNCOUNTED, Trail
from services.intake.inputs import Offline
from services.intake.memory import Memo, Memory
from services.logging_setup import Throttle
from services.ports import Unavailable
from twin import PackState, PackTwin, Profile, Sample
from twin.checkpoint import NewerFormat
from twin.state import ForecastScore, PackSummary

log = structlog.get_logger()

Subject = TypeVar("Subject")

_FAILURES_BEFORE_RESET = 5
_NO_PROFILE = Profile()


class NotApplied(Unavailable):
    """A notice changed nothing, and is left out of the journal."""


class Fleet:
    def __init__(self, config: Config) -> None:
        self.unreadable: dict[str, tuple[str, ...]] = {}  # by pack, the sections that `load` could not read
        self.unsavable: set[str] = set()  # the packs whose last `save` failed
        self.learning, self.rebuilds = Fleets(), RebuildQueue()
        self._config = config
        self._members: dict[str, Member] = {}
        self._throttle = Throttle()
        self._is_replaying = False

    def __len__(self) -> int:
        return len(self._members)

    def packs(self) -> list[str]:
        return list(self._members)

    def packs_under(self, profile: str) -> list[str]:
        twins = ((pack, member.twin) for pack, member in self._members.items())
        return [pack for pack, twin in twins if twin.profile.name == profile and twin.ts is not None]

    def member(self, pack: str) -> Member:
        return self._members[pack]

    def newest_ts(self, pack: str) -> float | None:
        return member.twin.ts if (member := self._members.get(pack)) else None

    def intake_memories(self) -> dict[str, Memory]:
        return {pack: member.intake for pack, member in self._members.items() if member.intake}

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
                self._learn(entry, learning.pool, twin)
            try:
                soc, member.failures = member.step(item, entry), 0
            except Exception:
                self._failed(member)
            telemetry.append((item, soc))
            if twin.lessons != lessons:
                self._learn(entry, learning.teach, twin)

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
            self._move(notice.pack, left, entry)
        elif isinstance(notice, Rebuilt) and member.twin is not former:
            self._learn(entry, partial(learning.correct, former), member.twin)

    def replay(self, inputs: Iterable[Journalled], position: int) -> None:
        """Give a journal entry's inputs to the twins whose checkpoints are older. Its results are known."""
        self._is_replaying = True
        self.step(self._missed(inputs, position), Entry())
        self._is_replaying = False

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
        for learning in list(self.learning):
            for pack in list(learning.lessons):
                if (member := self._members.get(pack)) and member.learning is not learning:
                    self._move(pack, learning, entry)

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

    def unsaved(self) -> list[str]:
        return [pack for pack, member in self._members.items() if member.unsaved]

    def save(self, packs: Iterable[str], most_bytes: float = math.inf) -> dict[str, bytes]:
        """Records for the caller to store. Those packs now count as saved; the others are `unsavable`."""
        saved = {}
        for pack in packs:
            member = self._members[pack]
            try:
                record = self._record(member, member.twin.save(), member.trail)
                if len(record) > most_bytes:
                    raise ValueError(f"it takes {len(record):,} bytes, and the store allows {most_bytes:,}")
            except Exception:
                self._log_failure("a twin cannot be saved; the journal keeps its inputs", pack)
                self.unsavable.add(pack)
            else:
                saved[pack], member.unsaved = record, False
                self.unsavable.discard(pack)
        return saved

    def save_around(self, pack: str, earlier: bytes = b"") -> bytes:
        """The record of an unsavable pack: its present profile, with the twin from an `earlier` record."""
        member, (record, _) = self._members[pack], records.decode_pack(earlier)
        return self._record(member, record.twin, record.trail)

    def load(self, checkpoint: Checkpoint) -> None:
        """Whatever can be read of it. The rest starts afresh, and is listed in `unreadable`."""
        pack = checkpoint.pack
        record, unreadable = records.decode_pack(checkpoint.record)
        profile = profile_of(self._config, pack, record.assigned, record.declared)
        twin = None
        try:
            if record.twin:
                twin = PackTwin.restore(profile, record.twin)
                unreadable += twin.unreadable
        except NewerFormat as error:
            raise UserError(f"pack {pack!r}: {error}") from error
        except Exception:
            self._log_failure("a checkpoint is damaged; that twin starts afresh", pack)
            unreadable.append("twin")
        if unreadable:
            self.unreadable[pack] = tuple(unreadable)
        if twin:
            self._add(pack, twin, record).loaded_through = checkpoint.position
        elif record.assigned or record.declared or record.intake:  # a new twin can use what the journal has
            self._add(pack, PackTwin(profile), record)

    def _record(self, member: Member, twin: bytes, trail: Trail | None) -> bytes:
        rebuilds = self.rebuilds.backlogs.get(member.pack)
        return records.encode(
            PackRecord(twin, member.assigned, member.declared, trail, rebuilds, member.intake)
        )

    def _missed(self, inputs: Iterable[Journalled], position: int) -> Iterator[FleetInput]:
        """Lazily, so that what a fleet has learnt changes between the same two samples as it did live."""
        members = self._members
        for item in inputs:
            if isinstance(item, LearningNotice):
                self.learning.replay(item, position)
            elif item.pack not in members or members[item.pack].loaded_through < position:
                yield item

    def _learn(self, entry: Entry, change: Callable[[Subject], LearningNotice | None], of: Subject) -> None:
        """Change what a fleet knows, and journal that. In a replay, the journal has the change already."""
        if self._is_replaying:
            return
        try:
            notice = change(of)
        except Exception:
            metrics.twin_failures.inc()
            if self._throttle.allows("learning"):
                log.exception("a fleet failed to learn; its twins go on with what they know")
            return
        if notice:
            self.learning.note(notice)
            entry.batch.add(notice)

    def _move(self, pack: str, left: FleetLearning, entry: Entry) -> None:
        """A pack takes its experience to its new fleet, as far as its twin has kept it."""
        twin, joined = self._members[pack].twin, self._members[pack].learning
        self._learn(entry, left.withdraw, pack)
        if joined.is_due(is_new=True):
            self._learn(entry, joined.pool, twin)
        self._learn(entry, joined.teach, twin)

    def _add(self, pack: str, twin: PackTwin, record: PackRecord) -> Member:
        trail = record.trail or Trail(0 if twin.ts is None else UNCOUNTED)
        learning = self.learning.join(twin.profile)
        member = Member(self._config, pack, twin, learning, record.assigned, record.declared, trail)
        self._members[pack], member.intake = member, record.intake
        if record.rebuilds:
            self.rebuilds[pack] = record.rebuilds
        return member

    def _admit(self, pack: str) -> Member | None:
        if len(self._members) >= self._config.limits.packs:
            metrics.over_pack_limit.inc()
            if self._throttle.allows("limit"):
                log.warning("a new pack is refused; raise limits.packs", pack=pack, limit=len(self._members))
            return None
        return self._add(pack, PackTwin(self._config.profile_for(pack)), PackRecord())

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

    def _log_failure(self, message: str, pack: str) -> None:
        metrics.twin_failures.inc()
        if self._throttle.allows(message):
            log.exception(message, pack=pack)

    def _failed(self, member: Member) -> None:
        self._log_failure("a twin failed; its samples are still stored", member.pack)
        member.failures += 1
        if member.failures >= _FAILURES_BEFORE_RESET:
            member.twin, member.failures = PackTwin(member.twin.profile), 0
