"""What the API and the notifier need of a running service.

One machine provides these from its journal and its twins; a cluster provides them from NATS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, Self

from pydantic import BaseModel

from services.errors import UserError
from services.intake.decoder import SourceReport
from services.storage.history import History
from twin import Event, PackState, Profile
from twin.state import FleetReport, ForecastScore, PackSummary
from twin.timestamps import Timestamp


class Unavailable(UserError):
    """A store behind a port cannot be used for now. The same call may succeed later."""


AmendmentKind = Literal["added", "past", "redated", "withdrawn"]


class Amendment(Event):
    """An event that a rebuild puts on the feed.

    added      It is news: it happened, is an alert that still holds, or ends one that was open.
    past       It fires or resolves an alert that is over. Nobody is notified.
    redated    An open alert began at this time instead. Nobody is notified.
    withdrawn  An open alert never held, and this resolves it.
    """

    amendment: AmendmentKind

    @classmethod
    def of(cls, event: Event, amendment: AmendmentKind) -> Self:
        return cls(**dict(event), amendment=amendment)


def read_fed_event(json: str | bytes) -> Event:
    text = json if isinstance(json, str) else json.decode()
    return (Amendment if '"amendment":' in text else Event).model_validate_json(text)


def is_news(event: Event) -> bool:
    return not isinstance(event, Amendment) or event.amendment in ("added", "withdrawn")


class EventFeed(Protocol):
    """Recent events in the order of their commit. Positions rise, and outlast a restart."""

    async def head(self) -> int:
        """The position of the newest event, or 0."""

    async def read(self, after: int, limit: int) -> list[tuple[int, Event]]:
        """The next events with their positions. Waits until there is one."""


class Registry(Protocol):
    """Small durable values, by space and key. Any text is a valid key; a space is a lower-case word."""

    async def get(self, space: str, key: str) -> bytes | None: ...

    async def items(self, space: str) -> dict[str, bytes]: ...

    async def update(self, space: str, changes: Mapping[str, bytes | None]) -> None:
        """Set each key, or delete it where the value is `None`."""


# Each reader of the feed keeps its position here, as decimal text. What it has not passed is kept.
FEED_POSITIONS = "positions"


class Rebuild(BaseModel):
    """A pack's latest rebuild: its stored samples, run through a twin again."""

    pack: str
    profile: str | None = None
    reason: Literal["request", "late_data"]
    state: Literal["waiting", "running", "done", "failed"]
    start: Timestamp | None = None  # as asked for, or the oldest late sample's time; `None` is all there is
    late_samples: int = 0  # stored, but not examined
    progress: float = 0.0  # from 0 to 1
    examined_from: Timestamp | None = None  # the first sample that it ran
    samples: int = 0  # run so far
    added: int = 0  # events, once it is done
    superseded: int = 0
    cause: str | None = None  # why it waits, why it failed, or what it had to leave out


class LiveFleet(Protocol):
    async def state(self, pack: str) -> PackState | None: ...

    async def summaries(self) -> Sequence[PackSummary]:
        """Every pack, in no order, at most a second or two old."""

    async def forecast_scores(self) -> list[ForecastScore]:
        """Summed over the fleet, one for each target."""

    async def learnt(self, profile: str) -> FleetReport:
        """What a pack of this profile would start from, were it first seen now."""

    async def source_reports(self) -> list[SourceReport]: ...

    async def assign(self, pack: str, profile: str | None) -> None:
        """Put a pack under a configured profile, or with `None` back under the profiles' patterns."""

    async def rebuild(self, pack: str, start: float | None) -> Rebuild | None:
        """Queue a rebuild, durably. It joins one that is unfinished. `None` if the pack has no twin."""

    async def rebuild_profile(self, profile: str, start: float | None) -> int:
        """The same for each pack that is now under the profile. Returns how many those are."""

    async def rebuilds(self, pack: str | None = None) -> list[Rebuild]:
        """The latest of each pack that has had one, in no order, or of one pack."""

    def problems(self) -> dict[str, str]:
        """What is wrong now, by component. The service is ready unless `intake` or `journal` is there."""


@dataclass(frozen=True)
class Backend:
    fleet: LiveFleet
    feed: EventFeed
    registry: Registry
    history: History
    profiles: Mapping[str, Profile]
    publish_url: str  # the broker as packs reach it, with no credentials
