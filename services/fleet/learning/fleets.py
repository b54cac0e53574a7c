"""The learning of every fleet that has packs in one commit loop, and its checkpoints."""

from collections.abc import Callable, Iterable, Iterator

import msgspec

from services.fleet.learning.policy import FleetLearning, fleet_of, report_of
from services.fleet.learning.records import LearningNotice, LearningRecord, Lesson, Pooled, wrap
from twin import Profile
from twin.state import FleetReport

_decode = msgspec.msgpack.Decoder(LearningRecord).decode


class Fleets:
    def __init__(self) -> None:
        self.unreadable: set[str] = set()  # the fleets that recovery could not read all of
        self.untold: set[str] = set()  # those whose lessons have changed since `take_untold`
        self._learning: dict[str, FleetLearning] = {}
        self._unsaved: set[str] = set()
        self._loaded_through: dict[str, int] = {}
        self._taught_elsewhere: Callable[[str], Iterable[Lesson]] = lambda _: ()

    def __iter__(self) -> Iterator[FleetLearning]:
        return iter(self._learning.values())

    def __getitem__(self, fleet: str) -> FleetLearning:
        if (learning := self._learning.get(fleet)) is None:
            learning = self._learning[fleet] = FleetLearning(fleet)
        return learning

    def join(self, profile: Profile) -> FleetLearning:
        learning = self[fleet_of(profile)]
        if learning.profile is None:
            learning.profile = profile
            learning.hear(self._taught_elsewhere(learning.fleet))
        return learning

    def hear(self, taught_elsewhere: Callable[[str], Iterable[Lesson]], changed: Iterable[str]) -> None:
        """A fleet with no pack here hears nothing until one joins."""
        self._taught_elsewhere = taught_elsewhere
        for fleet in changed:
            if (learning := self._learning.get(fleet)) and learning.profile:
                learning.hear(taught_elsewhere(fleet))

    def take_untold(self) -> list[tuple[str, Profile | None, list[Lesson]]]:
        """Each of those fleets, with the lessons of its teachers here."""
        untold, self.untold = [self[fleet] for fleet in self.untold], set()
        return [
            (each.fleet, each.profile, [one for one in each.teachers() if one == each.lessons.get(one.pack)])
            for each in untold
        ]

    def report(self, profile: str) -> FleetReport:
        return report_of(
            (each.profile, each.teachers())
            for each in self
            if each.lessons and each.profile and each.profile.name == profile
        )

    def reports(self) -> Iterator[tuple[Profile, FleetReport]]:
        """Of each fleet that has learnt something."""
        for each in self:
            if each.lessons and each.profile:
                yield each.profile, report_of([(each.profile, each.teachers())])

    def note(self, notice: LearningNotice) -> None:
        """That it has been applied."""
        self._unsaved.add(notice.fleet)
        if isinstance(notice, Lesson):
            self.untold.add(notice.fleet)

    def replay(self, notice: LearningNotice, position: int) -> None:
        if self._loaded_through.get(notice.fleet, 0) < position:
            self._apply(notice)
            self.note(notice)

    def save(self, most_bytes: int) -> dict[str, bytes]:
        """The records that have changed, for the caller to store."""
        records = {fleet: _encode(self[fleet], most_bytes) for fleet in self._unsaved}
        self._unsaved.clear()
        return records

    def load(self, fleet: str, position: int, saved: bytes) -> None:
        """Whatever can be read of it."""
        try:
            record = _decode(saved)
        except ValueError:
            self.unreadable.add(fleet)
            return
        self._apply(Pooled(fleet, record.knowledge))
        for lesson in record.lessons:
            self._apply(msgspec.structs.replace(lesson, fleet=fleet))
        if fleet not in self.unreadable:  # or else it is due to be pooled again
            self[fleet].news = record.news
        self._loaded_through[fleet] = position
        self.untold.add(fleet)

    def _apply(self, notice: LearningNotice) -> None:
        if not self[notice.fleet].apply(notice):
            self.unreadable.add(notice.fleet)


def _encode(learning: FleetLearning, most_bytes: int) -> bytes:
    """A store that is too small for all the teachers gets the first chosen."""
    record = LearningRecord(list(learning.lessons.values()), wrap(learning.knowledge), learning.news)
    while len(saved := msgspec.msgpack.encode(record)) > most_bytes and record.lessons:
        record.lessons.pop()
    return saved
