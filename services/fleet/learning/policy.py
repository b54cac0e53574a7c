"""One fleet's learning, for the service and for a replay alike. It has no I/O and no clock.

A twin's news becomes a lesson if its pack is among the teachers. Once there are enough of those, or when a
new pack comes, they are pooled, and each twin gets the result with its next sample. Only counts of lessons
decide that, never time or the bounds of a batch, so the same inputs give the same twins however they arrive.

Each change is returned as a notice for the journal. Recovery hands those to `apply`, and decides nothing.
"""

from collections.abc import Iterable
from functools import lru_cache

from services.fleet.learning.records import LearningNotice, Lesson, Pooled, unwrap, wrap
from services.fleet.learning.teachers import choose
from twin import Event, PackTwin, Profile, Sample
from twin.fleet.knowledge import Experience, FleetKnowledge
from twin.fleet.pooling import pool
from twin.state import FleetReport

_TEACHERS_PER_LESSON_DUE = 2  # so a fleet of any size is pooled about twice in a cycle of its packs


def fleet_of(profile: Profile) -> str:
    """A fleet is the packs of one profile whose cells are of one design. Their gateways may differ on it."""
    return f"{profile.name or ''}/{profile.cell_design_key}"


class FleetLearning:
    __slots__ = ("_due_at", "_heard", "fleet", "knowledge", "lessons", "news", "profile")

    def __init__(self, fleet: str, profile: Profile | None = None) -> None:
        self.fleet = fleet
        self.profile = profile  # of any one of its packs; `None` while none is here
        self.knowledge: FleetKnowledge | None = None
        self.lessons: dict[str, Lesson] = {}  # by pack
        self.news = 0  # lessons since the last pooling
        self._heard: frozenset[Lesson] = frozenset()
        self._due_at = 1

    def teachers(self) -> list[Lesson]:
        return choose([*self.lessons.values(), *self._heard])

    def step(self, twin: PackTwin, sample: Sample) -> list[Event]:
        """The whole order of things, for a caller that keeps no journal."""
        if self.is_due(is_new=twin.ts is None):
            self.pool(twin)
        twin.learn_from(self.knowledge)
        lessons, events = twin.lessons, twin.step(sample)
        if twin.lessons != lessons:
            self.teach(twin)
        return events

    def is_due(self, is_new: bool) -> bool:
        """A pack that is new to the fleet gets all that has been taught, since it starts only once."""
        return self.news >= (1 if is_new else self._due_at)

    def pool(self, twin: PackTwin) -> Pooled:
        self.news = 0  # first, so that a failure is not repeated at every sample
        notice = Pooled(self.fleet, wrap(_pooled(twin.profile, tuple(self.teachers()))))
        self.apply(notice)
        return notice

    def teach(self, twin: PackTwin) -> Lesson | None:
        """Take the twin's experience, if its pack is among the teachers."""
        if (experience := twin.experience) is None:
            return None
        cycles = life.cycles if (life := twin.state.life) else 0.0
        lesson = Lesson(self.fleet, experience.pack, cycles, bool(experience.stages), wrap(experience))
        others = (each for each in (*self.lessons.values(), *self._heard) if each.pack != lesson.pack)
        if lesson not in choose([lesson, *others]):
            return None
        self.apply(lesson)
        return lesson

    def correct(self, former: PackTwin, rebuilt: PackTwin) -> Lesson | None:
        """A rebuilt twin's experience takes the place of what the former one taught."""
        taught = former.experience
        if rebuilt.experience == taught:
            return None
        return self.teach(rebuilt) or (self.withdraw(taught.pack) if taught else None)

    def withdraw(self, pack: str) -> Lesson | None:
        if pack not in self.lessons:
            return None
        self.apply(notice := Lesson(self.fleet, pack))
        return notice

    def hear(self, lessons: Iterable[Lesson]) -> None:
        """All that the fleet's packs in other partitions teach now. Only what is pooled from it is kept."""
        heard = frozenset(lessons)
        self.news += len({lesson.pack for lesson in heard ^ self._heard})
        self._heard = heard
        self._count_teachers()

    def apply(self, notice: LearningNotice) -> bool:
        """Whether it could be read. What could not is learnt again."""
        if isinstance(notice, Pooled):
            self.knowledge = unwrap(notice.knowledge, FleetKnowledge)
            is_lost = bool(notice.knowledge) and self.knowledge is None
            self.news = self._due_at if is_lost else 0
            return not is_lost
        self.lessons.pop(notice.pack, None)
        if is_readable := unwrap(notice.experience, Experience) is not None:
            self.lessons = {lesson.pack: lesson for lesson in choose([notice, *self.lessons.values()])}
        self._count_teachers()
        self.news += 1 if is_readable else self._due_at  # a pack that has left must not go on teaching
        return is_readable or not notice.experience

    def _count_teachers(self) -> None:
        self._due_at = max(len(self.teachers()) // _TEACHERS_PER_LESSON_DUE, 1)


def report_of(fleets: Iterable[tuple[Profile, list[Lesson]]]) -> FleetReport:
    """What a pack first seen now would start from, in whichever of these fleets has the most teachers."""
    largest = max(fleets, key=lambda fleet: (len(fleet[1]), fleet_of(fleet[0])), default=None)
    if largest and (knowledge := _pooled(largest[0], tuple(largest[1]))):
        return knowledge.report
    return FleetReport(packs=0, measured_packs=0, left_out={}, interval_scale={})


@lru_cache(maxsize=32)
def _pooled(profile: Profile, teachers: tuple[Lesson, ...]) -> FleetKnowledge | None:
    """Cached, since a process's partitions and its API all ask about the same teachers."""
    return pool(profile, filter(None, (unwrap(lesson.experience, Experience) for lesson in teachers)))
