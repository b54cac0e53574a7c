"""Feeds the history from a process's journals, so that an outage delays it and loses nothing."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import aclosing, contextmanager

import structlog

from services.fleet import metrics
from services.fleet.ports import Journal, Mark
from services.fleet.records import Entry
from services.ports import Unavailable
from services.storage.history import History, HistoryUnavailable
from twin.life.day import DayOfUse

log = structlog.get_logger()

SAMPLES_PER_WRITE = 5000
_RETRY_S = 1.0
_DRAIN_TIMEOUT_S, _DRAIN_POLL_S = 3.0, 0.02
_EXPIRE_PERIOD_S, _EXPIRE_RETRY_S = 3600.0, 60.0


class Shipper:
    def __init__(self, history: History, period_s: float) -> None:
        self.problem: str | None = None
        self._history, self._period_s = history, period_s
        self._journals: list[Journal] = []
        metrics.backlog.set_function(self.backlog)
        metrics.journal_bytes.set_function(lambda: sum(journal.size_bytes for journal in self._journals))

    @contextmanager
    def shipping(self, journal: Journal) -> Iterator[None]:
        self._journals.append(journal)
        try:
            yield
        finally:
            self._journals.remove(journal)

    def backlog(self) -> int:
        """The samples that wait for the history."""
        return sum(journal.newest.samples - journal.stored.samples for journal in self._journals)

    async def run(self) -> None:
        step = self._history.prepare
        while True:
            try:
                await step()
            except (HistoryUnavailable, Unavailable) as error:
                if str(error) != self.problem:
                    log.warning("history is delayed; samples wait in the journal", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                continue
            if self.problem:
                log.info("history is back", waiting_samples=self.backlog())
            self.problem, step = None, self._ship_some
            await asyncio.sleep(self._period_s if self.backlog() < SAMPLES_PER_WRITE else 0)

    async def drain(self, journal: Journal) -> None:
        """Give `run` a moment to store all of a journal. The rest waits for that journal's next writer."""
        deadline = time.monotonic() + _DRAIN_TIMEOUT_S
        while journal.stored < journal.newest and not self.problem and time.monotonic() < deadline:
            await asyncio.sleep(_DRAIN_POLL_S)

    async def _ship_some(self) -> None:
        """One write, starting with the journals that have waited longest."""
        gathered, reached = Entry(), dict[Journal, Mark]()
        telemetry = gathered.batch.telemetry
        days: dict[tuple[str, float], DayOfUse] = {}  # only the last revision, since a write has no order
        behind = [journal for journal in self._journals if journal.stored.position < journal.newest.position]
        for journal in sorted(behind, key=lambda journal: journal.stored):
            if len(telemetry) >= SAMPLES_PER_WRITE:
                break
            mark, newest = journal.stored, journal.newest
            async with aclosing(journal.entries(mark.position)) as entries:
                async for position, entry in entries:
                    telemetry += entry.batch.telemetry
                    days |= {(day.pack, day.ts): day for day in entry.batch.days}
                    gathered.events += entry.events
                    mark = reached[journal] = Mark(position, mark.samples + len(entry.batch.telemetry))
                    if position >= newest.position or len(telemetry) >= SAMPLES_PER_WRITE:
                        break
        if telemetry or gathered.events or days:
            metrics.refused_points.inc(
                await self._history.write(telemetry, gathered.events, [*days.values()])
            )
            metrics.stored_samples.inc(len(telemetry))
        for journal, mark in reached.items():
            journal.stored = mark


async def expire_regularly(history: History) -> None:
    while True:
        try:
            await history.expire(time.time())
        except HistoryUnavailable:
            await asyncio.sleep(_EXPIRE_RETRY_S)
        else:
            await asyncio.sleep(_EXPIRE_PERIOD_S)
