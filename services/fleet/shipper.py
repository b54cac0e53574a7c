"""Feeds the history from a process's journals, so that an outage delays it and loses nothing."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager

import structlog

from services.fleet import metrics
from services.fleet.ports import Journal, Mark
from services.fleet.rebuild.records import Correction
from services.fleet.records import Entry
from services.ports import Amendment, Unavailable
from services.storage.history import History, HistoryUnavailable, StoredSnapshot, Telemetry
from twin import Event
from twin.life.day import DayOfUse
from twin.timestamps import to_micros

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
        step: Callable[[], Awaitable[bool | None]] = self._history.prepare
        while True:
            try:
                was_full = await step()
            except (HistoryUnavailable, Unavailable) as error:
                if str(error) != self.problem:
                    log.warning("history is delayed; samples wait in the journal", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                continue
            if self.problem:
                log.info("history is back", waiting_samples=self.backlog())
            self.problem, step = None, self._ship_some
            await asyncio.sleep(0 if was_full or self.backlog() >= SAMPLES_PER_WRITE else self._period_s)

    async def drain(self, journal: Journal) -> None:
        """Give `run` a moment to store all of a journal. The rest waits for that journal's next writer."""
        deadline = time.monotonic() + _DRAIN_TIMEOUT_S
        while journal.stored < journal.newest and not self.problem and time.monotonic() < deadline:
            await asyncio.sleep(_DRAIN_POLL_S)

    async def _ship_some(self) -> bool:
        """One write, starting with the journals that have waited longest. Returns whether more may wait."""
        load, reached = _Load(), dict[Journal, Mark]()
        behind = [journal for journal in self._journals if journal.stored.position < journal.newest.position]
        for journal in sorted(behind, key=lambda journal: journal.stored):
            if load.is_full:
                break
            mark, newest = journal.stored, journal.newest
            async with aclosing(journal.entries(mark.position)) as entries:
                async for position, entry in entries:
                    load.add(entry)
                    mark = reached[journal] = Mark(position, mark.samples + len(entry.batch.telemetry))
                    if position >= newest.position or load.is_full:
                        break
        await load.store(self._history)
        for journal, mark in reached.items():
            journal.stored = mark
        return load.is_full


class _Load:
    """Entries gathered for one write. That has no order, so of each day or snapshot only the last is kept."""

    def __init__(self) -> None:
        self._telemetry: list[Telemetry] = []
        self._events: list[Event] = []
        self._days: dict[tuple[str, float], DayOfUse] = {}
        self._snapshots: dict[tuple[str, int], StoredSnapshot] = {}
        self._corrections: list[Correction] = []

    @property
    def is_full(self) -> bool:
        """A correction ends it, so that it supersedes nothing that was committed after it."""
        return len(self._telemetry) >= SAMPLES_PER_WRITE or bool(self._corrections)

    def add(self, entry: Entry) -> None:
        batch = entry.batch
        self._telemetry += batch.telemetry
        self._events += (event for event in entry.events if not isinstance(event, Amendment))
        self._days |= {(day.pack, day.ts): day for day in batch.days}
        self._snapshots |= {(each.pack, to_micros(each.ts)): each for each in batch.snapshots}
        self._corrections += batch.corrections

    async def store(self, history: History) -> None:
        parts = self._telemetry, self._events, [*self._days.values()], [*self._snapshots.values()]
        if any(parts):
            metrics.refused_points.inc(await history.write(*parts))
        for each in self._corrections:
            if each.replacements or each.start < each.end:
                replacements = [Event.model_validate_json(json) for json in each.replacements]
                metrics.refused_points.inc(
                    await history.supersede(each.pack, each.start, each.end, replacements)
                )
            if each.dropped_days_ts:
                await history.drop_days(each.pack, each.dropped_days_ts)
        metrics.stored_samples.inc(len(self._telemetry))


async def expire_regularly(history: History) -> None:
    while True:
        try:
            await history.expire(time.time())
        except HistoryUnavailable:
            await asyncio.sleep(_EXPIRE_RETRY_S)
        else:
            await asyncio.sleep(_EXPIRE_PERIOD_S)
