"""Folds the event feed into the alert book."""

import asyncio
import time

from services.notify.book import AlertBook
from services.notify.retry import persist
from services.ports import FEED_POSITIONS, Backend, is_news
from twin import Kind

POSITION_KEY = "notify.book"
READ_LIMIT = 500

_PAUSE_S = 0.1  # lets events gather, since each batch costs a write
_PRUNE_EVERY_S = 600


class Clerk:
    """Couriers stay behind its `position`, so that the book knows every alert that they meet."""

    def __init__(self, backend: Backend, stale_after_s: float) -> None:
        self.book = AlertBook(backend.registry)
        self.position = 0
        self.backlog_seen_ts = time.time()  # a start is often followed by one
        self._backend, self._stale_after_s = backend, stale_after_s

    async def load(self) -> None:
        self.position = int(await self._backend.registry.get(FEED_POSITIONS, POSITION_KEY) or 0)
        await self._save(self.position)

    async def keep_folding(self) -> None:
        while True:
            await persist("alert book", self._fold_next)

    async def keep_pruning(self) -> None:
        while True:
            await asyncio.sleep(_PRUNE_EVERY_S)
            await persist("alert book", self.book.prune)

    async def _fold_next(self) -> None:
        batch = await self._backend.feed.read(self.position, READ_LIMIT)
        alerts = [event for _, event in batch if event.kind == Kind.ALERT]
        if any(alert.ts < time.time() - self._stale_after_s for alert in filter(is_news, alerts)):
            self.backlog_seen_ts = time.time()
        await self.book.fold(alerts)
        await self._save(batch[-1][0])
        await asyncio.sleep(_PAUSE_S if len(batch) < READ_LIMIT else 0)

    async def _save(self, position: int) -> None:
        await self._backend.registry.update(FEED_POSITIONS, {POSITION_KEY: b"%d" % position})
        self.position = position
