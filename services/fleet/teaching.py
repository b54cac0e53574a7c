"""Changes what the fleets know, and journals each change. A failure there stops no twin."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import structlog

from services.fleet import metrics
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import FleetLearning
from services.fleet.learning.records import LearningNotice
from services.fleet.member import Member
from services.fleet.records import Entry
from services.logging_setup import Throttle

log = structlog.get_logger()

Subject = TypeVar("Subject")


class Teaching:
    def __init__(self, fleets: Fleets) -> None:
        self.is_replaying = False  # and so the journal has each change already
        self._fleets, self._throttle = fleets, Throttle()

    def record(self, entry: Entry, change: Callable[[Subject], LearningNotice | None], of: Subject) -> None:
        if self.is_replaying:
            return
        try:
            notice = change(of)
        except Exception:
            metrics.twin_failures.inc()
            if self._throttle.allows("learning"):
                log.exception("a fleet failed to learn; its twins go on with what they know")
            return
        if notice:
            self._fleets.note(notice)
            entry.batch.add(notice)

    def move(self, member: Member, left: FleetLearning, entry: Entry) -> None:
        """A pack takes its experience to its new fleet, as far as its twin has kept it."""
        twin, joined = member.twin, member.learning
        self.record(entry, left.withdraw, member.pack)
        if joined.is_due(is_new=True):
            self.record(entry, joined.pool, twin)
        self.record(entry, joined.teach, twin)

    def move_strays(self, members: Mapping[str, Member], entry: Entry) -> None:
        for learning in list(self._fleets):
            for pack in list(learning.lessons):
                if (member := members.get(pack)) and member.learning is not learning:
                    self.move(member, learning, entry)
