"""When a device can reach the broker, and how it sends what it took meanwhile."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Literal, TypeVar

from services.simulator.field.span import Span

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Uplink:
    outages: Sequence[Span] = ()
    only_on_dock: bool = False  # out of range unless a charger is plugged in
    buffer: Literal["none", "ram", "flash"] = "none"  # keeps what cannot be sent; `ram` until the power goes
    live_first: bool = False  # the present sample goes before the buffer
    order: Literal["oldest_first", "newest_first", "shuffled_chunks"] = "oldest_first"
    chunk: int = 100  # samples in a message
    resent_share: float = 0.0  # of messages, which arrive again before the next

    def is_up(self, elapsed_s: float, docked: bool) -> bool:
        return (docked or not self.only_on_dock) and not any(elapsed_s in span for span in self.outages)

    def upload(self, buffered: list[T], live: T, rng: Random) -> list[list[T]]:
        """What each message holds, in the order of sending."""
        queued = buffered if self.live_first else [*buffered, live]
        if self.order == "newest_first":
            queued = queued[::-1]
        chunks = [queued[first : first + self.chunk] for first in range(0, len(queued), self.chunk)]
        if self.order == "shuffled_chunks":
            rng.shuffle(chunks)
        return [[live], *chunks] if self.live_first else chunks
