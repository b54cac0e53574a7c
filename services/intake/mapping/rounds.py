"""Groups one battery's messages into rounds: a round is what its gateway sent after one poll."""

import math
from typing import NamedTuple

from services.intake.mapping.fields import Reading


class Update(NamedTuple):
    """The readings of one message."""

    topic: str
    received_ts: float
    readings: list[Reading]
    rank: tuple[int, int] | None  # its place in a round, where the gateway keeps to one
    whole: bool  # it holds every cell and the current, so there is nothing to wait for
    queued: bool = False


Round = list[Update]

_MAX_MESSAGES = 4096  # under a wildcard, topics that never repeat could keep a round open for ever


class Rounds:
    """No gateway marks the end of a round. Live, a silence shows it.

    A queued backlog has no silences. There a topic that comes again starts a round, and so does a step
    back in the gateway's order, since a round may leave out whatever has not changed.
    """

    __slots__ = ("_in_backlog", "_last_ts", "_open", "_rank", "_settle_s")

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._open: dict[str, Update] = {}
        self._rank: tuple[int, int] | None = None
        self._last_ts = -math.inf
        self._in_backlog = False

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    def add(self, update: Update) -> list[Round]:
        """The rounds that this message completes."""
        ended = self.settle(update.received_ts)
        self._last_ts = update.received_ts
        earlier = self._open.get(update.topic)
        if earlier and earlier is next(reversed(self._open.values())) and earlier.readings == update.readings:
            return ended  # delivered twice
        queue = [update]
        if earlier and not self._in_backlog:
            self._in_backlog = True
            queue = [*self.end()[0], update]  # what seemed one round may have been several
        for queued in queue:
            steps_back = queued.rank and self._rank and queued.rank < self._rank
            if queued.topic in self._open or (self._in_backlog and steps_back):
                ended += self.end()
            self._open[queued.topic] = queued
            self._rank = queued.rank or self._rank
        return ended + self.end() if update.whole or len(self._open) >= _MAX_MESSAGES else ended

    def settle(self, now_ts: float) -> list[Round]:
        """The open round, if the gateway has been silent for long enough."""
        if abs(now_ts - self._last_ts) <= self._settle_s:  # a clock that is set back counts as a silence
            return []
        self._in_backlog = False
        return self.end()

    def end(self) -> list[Round]:
        ended = [list(self._open.values())] if self._open else []
        self._open, self._rank = {}, None
        return ended
