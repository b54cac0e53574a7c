"""Renews, in the background, the digests that this process's writes have outdated."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from services.storage.history import HistoryUnavailable
from services.storage.influx import digests
from services.storage.influx.bucket import Bucket

PAUSE_S = 5.0  # an hour that is written to again within this is left for the next round


class Digester:
    """It only saves queries time. What a crash or an outage leaves undone, the hourly upkeep does."""

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._waiting: set[int] = set()
        self._just_written: set[int] = set()
        self._task: asyncio.Task[None] | None = None

    def note(self, hours: Iterable[int]) -> None:
        self._just_written.update(hours)
        if self._just_written and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        while self._waiting or self._just_written:
            self._waiting |= self._just_written
            self._just_written.clear()
            await asyncio.sleep(PAUSE_S)
            if due := set(filter(digests.is_settled, self._waiting - self._just_written)):
                self._waiting -= due
                with suppress(HistoryUnavailable):  # the next write reports it
                    await digests.catch_up(self._bucket, digests.span_of(min(due), max(due)), due)
