"""What the API and the notifier need of a running service.

One machine provides these from its journal and its twins; a cluster provides them from NATS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from services.errors import UserError
from services.intake.decoder import SourceReport
from services.storage.history import History
from twin import Event, PackState, Profile
from twin.state import FleetReport, ForecastScore, PackSummary


class Unavailable(UserError):
    """A store behind a port cannot be used for now. The same call may succeed later."""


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
