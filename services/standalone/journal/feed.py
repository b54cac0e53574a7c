"""The `EventFeed` port on the journal's file."""

import asyncio
from collections import deque
from collections.abc import Sequence
from itertools import islice

from services.ports import read_fed_event
from services.standalone.journal.database import Database
from twin import Event

_CACHED_EVENTS = 2000  # so that readers who keep up never touch the disk


class JournalFeed:
    def __init__(self, database: Database) -> None:
        self._database = database
        (self.newest,) = database.connection.execute(
            "SELECT coalesce(max(position), 0) FROM events"
        ).fetchone()
        self._recent: deque[tuple[int, Event]] = deque(maxlen=_CACHED_EVENTS)
        self._grown = asyncio.Event()

    def announce(self, events: Sequence[Event]) -> None:
        """Pass on events that have just been committed, at the positions after `newest`."""
        if events:
            self._recent.extend(enumerate(events, start=self.newest + 1))
            self.newest += len(events)
            self._grown.set()
            self._grown.clear()

    async def head(self) -> int:
        return int(self.newest)

    async def read(self, after: int, limit: int) -> list[tuple[int, Event]]:
        after = min(after, self.newest)  # a client may remember a position from another data folder
        while after == self.newest:
            await self._grown.wait()
        behind = self.newest - after
        if behind <= len(self._recent):
            return list(islice(reversed(self._recent), behind))[: -limit - 1 : -1]
        query = (
            "SELECT position, body FROM events WHERE position > ? AND position <= ? ORDER BY position LIMIT ?"
        )
        bounds = (after, self.newest, limit)
        rows = await self._database.transact(lambda sql: sql.execute(query, bounds).fetchall())
        return [(position, read_fed_event(body)) for position, body in rows]
