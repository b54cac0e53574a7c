"""The store of past telemetry, events and days of use. SQLite and InfluxDB both provide it."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, Protocol, Self, TypeVar

from pydantic import BaseModel, ConfigDict

from services.errors import UserError
from twin import Event, Kind, Protection, Sample
from twin.life.day import DayOfUse
from twin.timestamps import Timestamp

Item = TypeVar("Item")
Telemetry = tuple[Sample, float | None]  # a sample as it arrived, and the twin's state of charge after it
Grouping = Literal["protection", "pack", "day", "kind"]


class HistoryUnavailable(UserError):
    """The store cannot be used for now. The message says why; the same call may succeed later."""


class BadCursor(UserError):
    """The cursor is not one that this kind of query gave."""


class Page(BaseModel, Generic[Item]):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    items: list[Item]
    next: str | None = None


async def pages(read: Callable[[str | None], Awaitable[Page[Item]]]) -> AsyncIterator[list[Item]]:
    """Every page of a query that lacks only its cursor."""
    page = await read(None)
    yield page.items
    while page.next is not None:
        page = await read(page.next)
        yield page.items


async def every(read: Callable[[str | None], Awaitable[Page[Item]]]) -> list[Item]:
    return [item async for page in pages(read) for item in page]


class StoredSnapshot(NamedTuple):
    """A pack's twin as it was before its sample at `ts`. It expires with the samples of that day."""

    pack: str
    ts: float
    body: bytes


class SupersededEvent(Event):
    """An event that a later look at its pack's samples did not raise again."""

    superseded: Literal[True] = True


def read_event(json: str, superseded: bool) -> Event:
    return (SupersededEvent if superseded else Event).model_validate_json(json)


@dataclass(frozen=True)
class EventFilter:
    """Every given field must match; `start` is included and `end` is not."""

    pack: str | None = None
    profile: str | None = None
    kind: Kind | None = None
    protection: Protection | None = None
    cell: int | None = None
    start: float | None = None
    end: float | None = None
    superseded: bool = False  # whether superseded events match too

    def matches(self) -> dict[str, str | int]:
        """The given fields that an event has too."""
        names = ("pack", "profile", "kind", "protection", "cell")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class EventCount(BaseModel):
    key: str  # a protection, pack, kind, or a day in UTC as YYYY-MM-DD
    count: int


class TelemetryPoint(BaseModel):
    ts: Timestamp
    cells: list[float | None]
    current: float | None
    temps: list[float | None]
    spread_mv: float | None
    soc: float | None

    @classmethod
    def of(cls, sample: Sample, soc: float | None) -> Self:
        return cls(
            ts=sample.ts,
            cells=list(sample.cells),
            current=sample.current,
            temps=list(sample.temps),
            spread_mv=sample.spread_mv,
            soc=soc,
        )


class History(Protocol):
    """Making one does no I/O. Each call prepares the store if need be, or raises `HistoryUnavailable`."""

    async def prepare(self) -> None:
        """Reach the store and create what is missing in it."""

    async def write(
        self,
        telemetry: Sequence[Telemetry],
        events: Sequence[Event],
        days: Sequence[DayOfUse] = (),
        snapshots: Sequence[StoredSnapshot] = (),
    ) -> int:
        """Store all of it. Writing the same again changes nothing, but a superseded event stands again.

        A day of use or a snapshot replaces the one stored for its pack and time.
        Returns how many points the store refused for good. Those are logged and set aside in a file.
        """

    async def supersede(
        self, pack: str, start: float | None, end: float | None, replacements: Sequence[Event] = ()
    ) -> int:
        """Mark the pack's events from `start` up to `end` as superseded, and store their `replacements`.

        An event that is among the replacements stands throughout. The call is safe to repeat, and returns
        what `write` does. The caller sees to it that no older write of these events is still to come.
        """

    async def drop_days(self, pack: str, days_ts: Sequence[float]) -> None:
        """Take the days of use that start at these times out of the pack's life record."""

    async def revise_soc(self, telemetry: Sequence[Telemetry]) -> None:
        """Give stored samples another state of charge. Unlike `write`, it does not prolong their keeping."""

    async def events(self, where: EventFilter, limit: int, cursor: str | None = None) -> Page[Event]:
        """Newest first."""

    async def event(self, event_id: str) -> Event | None:
        """Superseded or not."""

    async def count_events(self, where: EventFilter, by: Grouping) -> list[EventCount]:
        """Days in order; other groups with the largest first."""

    async def samples(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[Telemetry]:
        """Whole, as they were written, and oldest first."""

    async def telemetry_outline(
        self, pack: str, start: float, end: float, points: int
    ) -> list[TelemetryPoint]:
        """At most `points` points, oldest first, that keep the extremes of every reading."""

    async def life(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[DayOfUse]:
        """The days of use that start in the span, oldest first. They never expire."""

    async def snapshots(
        self, pack: str, start: float | None, end: float | None, limit: int, newest_first: bool = False
    ) -> list[StoredSnapshot]: ...

    async def expire(self, now_ts: float) -> None:
        """Drop what is past its retention, and do the store's other upkeep."""

    async def close(self) -> None: ...
