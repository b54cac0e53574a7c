"""What the commit loop needs of the world. One machine has MQTT and SQLite here, and a cluster JetStream.

Any call may raise `Unavailable`, and is then safe to repeat.
"""

from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Mapping
from typing import NamedTuple, Protocol

from services.fleet.learning.fleets import Fleets
from services.fleet.records import Entry
from services.intake.inputs import Message
from twin import Profile, Sample


class Inputs(Protocol):
    """Messages in the order of their arrival. Those not acknowledged come again after a crash."""

    @property
    def now_ts(self) -> float:
        """How far in time messages have been taken. The wall clock would cut a backlog's bursts short."""

    @property
    def listening_since(self) -> float | None:
        """Since when no message was missed, in monotonic seconds. `None` while behind or cut off."""

    async def wait(self) -> None:
        """Until there may be something to take, and at most a fraction of a second."""

    async def take(self) -> list[Message]:
        """The next batch of what has arrived, which may be nothing."""

    async def take_rest(self) -> list[Message]:
        """All that a stop would lose."""

    def acknowledge(self) -> None:
        """What was last taken is in the journal."""


class Mark(NamedTuple):
    """A place in a journal."""

    position: int = 0  # of an entry; positions rise, with gaps
    samples: int = 0  # a running count, so that two marks tell how many lie between them


class Superseded(Exception):
    """Another process has written to the journal. These twins are out of date, and must be dropped."""


class Journal(Protocol):
    """Entries in the order of their commit. The attributes hold once `resume` has been read to its end."""

    newest: Mark
    stored: Mark  # what the history has; the shipper moves it, and `trim` makes that durable

    @property
    def size_bytes(self) -> int:
        """Of the entries that `trim` has yet to pass."""

    def entries(self, after: int) -> AsyncGenerator[tuple[int, Entry], None]:
        """The entries after a position, each with its own."""

    def resume(self, after: int) -> AsyncIterator[tuple[int, Entry]]:
        """The same, for the journal's next writer."""

    async def append(self, entry: Entry) -> None:
        """Make the entry durable, and put its events on the feed. Raises `Superseded`.

        After `Unavailable`, the next call must be with the same entry, which then lands once.
        """

    async def trim(self, checkpointed: int) -> None:
        """Let go of the entries that are both stored and checkpointed."""


class Checkpoint(NamedTuple):
    pack: str
    position: int  # of the last entry that it includes
    record: bytes


class LearningCheckpoint(NamedTuple):
    fleet: str
    position: int
    record: bytes


class Checkpoints(Protocol):
    """The latest record of each pack, and of what each fleet has learnt."""

    @property
    def most_record_bytes(self) -> int:
        """A twin with a larger record cannot be saved."""

    async def through(self) -> int:
        """The position that every pack's checkpoint includes."""

    def load(self, only: str | None = None) -> AsyncIterator[Checkpoint]:
        """Every pack's, or `only` one's."""

    async def save(self, records: Mapping[str, bytes], position: int) -> None: ...

    def load_learning(self) -> AsyncIterator[LearningCheckpoint]: ...

    async def save_learning(self, records: Mapping[str, bytes], position: int) -> None: ...

    async def mark_through(self, position: int) -> None: ...


class Newcomer(NamedTuple):
    first: Sample
    profile: Profile


class Peers(Protocol):
    """The other commit loops, whose packs teach these. One machine has none."""

    async def hear(self, fleets: Fleets, newcomers: Iterable[Newcomer]) -> None:
        """Before a batch. It may wait for the sake of the packs that are new in it, but never fails."""
