"""The packs of one commit loop: who is admitted, and how each is saved and loaded. It has no I/O."""

import math
from collections.abc import Iterable

import structlog

from services.config import Config
from services.errors import UserError
from services.fleet import metrics, records
from services.fleet.learning.fleets import Fleets
from services.fleet.member import Member
from services.fleet.ports import Checkpoint
from services.fleet.profiles import profile_of
from services.fleet.rebuild.queue import RebuildQueue
from services.fleet.records import PackRecord
from services.fleet.snapshots import UNCOUNTED, Trail
from services.intake.memory import Memory
from services.logging_setup import Throttle
from twin import PackTwin
from twin.checkpoint import NewerFormat

log = structlog.get_logger()


class Roster:
    def __init__(self, config: Config) -> None:
        self.unreadable: dict[str, tuple[str, ...]] = {}  # by pack, the sections that `load` could not read
        self.unsavable: set[str] = set()  # the packs whose last `save` failed
        self.learning, self.rebuilds = Fleets(), RebuildQueue()
        self._config = config
        self._members: dict[str, Member] = {}
        self._throttle = Throttle()

    def __len__(self) -> int:
        return len(self._members)

    def packs(self) -> list[str]:
        return list(self._members)

    def packs_under(self, profile: str) -> list[str]:
        twins = ((pack, member.twin) for pack, member in self._members.items())
        return [pack for pack, twin in twins if twin.profile.name == profile and twin.ts is not None]

    def member(self, pack: str) -> Member:
        return self._members[pack]

    def intake_memories(self) -> dict[str, Memory]:
        return {pack: member.intake for pack, member in self._members.items() if member.intake}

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

    def _add(self, pack: str, twin: PackTwin, record: PackRecord) -> Member:
        trail = Trail() if twin.ts is None else record.trail or Trail(UNCOUNTED)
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

    def _log_failure(self, message: str, pack: str) -> None:
        metrics.twin_failures.inc()
        if self._throttle.allows(message):
            log.exception(message, pack=pack)
