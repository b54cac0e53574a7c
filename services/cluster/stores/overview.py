"""The fleet's current state in the key-value store: each owner writes its part, and any process reads all."""

import asyncio
import time
from collections.abc import Iterable, Sequence

import msgspec
from pydantic import TypeAdapter

from services.cluster.jetstream.stream import Ratchet, Stored
from services.cluster.stores.layout import Layout
from services.fleet.fleet import Fleet
from services.fleet.scores import add_scores
from services.intake.decoder import Reject, SourceReport
from twin.state import ForecastScore, PackSummary

_PAGE_PACKS = 500
_LEAST_PERIOD_S = 0.5
_ROWS_PER_S = 25_000  # of the whole fleet, since every reader has to decode them all
_FRESH_S = 0.2
_RECENT_REJECTS = 20
_SOURCES = "sources"


class _Page(msgspec.Struct):
    summaries: list[PackSummary]
    scores: bytes  # as JSON


_decode_page = msgspec.msgpack.Decoder(_Page).decode
_SCORES, _REPORTS = TypeAdapter(list[ForecastScore]), TypeAdapter(list[SourceReport])


class OverviewWriter:
    def __init__(self, layout: Layout, partition: int, fleet: Fleet) -> None:
        self._bucket, self._partition, self._fleet = layout.overview, partition, fleet
        self._partitions = layout.partitions
        self._ratchet = Ratchet(layout.overview)
        self._pages: dict[int, list[PackSummary]] = {}
        self._inherited: list[SourceReport] | None = None  # what earlier owners counted
        self._written = 0

    @property
    def period_s(self) -> float:
        return max(_LEAST_PERIOD_S, len(self._fleet) * self._partitions / _ROWS_PER_S)

    async def write(self, position: int, reports: list[SourceReport]) -> None:
        """Store what has changed, as of a position in the journal."""
        if position == self._written:
            return
        packs = self._fleet.packs()
        for number, start in enumerate(range(0, len(packs), _PAGE_PACKS)):
            some = packs[start : start + _PAGE_PACKS]
            if (summaries := self._fleet.summaries(some)) != self._pages.get(number):
                page = _Page(summaries, _SCORES.dump_json(self._fleet.forecast_scores(some)))
                await self._ratchet.publish(self._key(number), msgspec.msgpack.encode(page), position)
                self._pages[number] = summaries
        if self._inherited is None:
            stored = await self._bucket.last(self._key(_SOURCES))
            self._inherited = _REPORTS.validate_json(stored.data) if stored else []
        totals = _REPORTS.dump_json(_add_reports(reports, self._inherited))
        await self._ratchet.publish(self._key(_SOURCES), totals, position)
        self._written = position

    def _key(self, page: int | str) -> str:
        return self._bucket.subject(self._partition, page)


class OverviewReader:
    """Fetches what has changed when it is asked, so a process that nobody asks holds nothing."""

    def __init__(self, layout: Layout, no_reports: list[SourceReport]) -> None:
        self.partition_of: dict[str, int] = {}
        self._bucket, self._no_reports = layout.overview, no_reports
        self._summaries: dict[str, PackSummary] = {}
        self._scores: dict[str, list[ForecastScore]] = {}
        self._reports: dict[str, list[SourceReport]] = {}
        self._revision, self._fresh_until = 0, 0.0
        self._lock = asyncio.Lock()

    async def summaries(self) -> Sequence[PackSummary]:
        await self.refresh()
        return list(self._summaries.values())

    async def forecast_scores(self) -> list[ForecastScore]:
        await self.refresh()
        return add_scores(score for scores in self._scores.values() for score in scores)

    async def source_reports(self) -> list[SourceReport]:
        await self.refresh()
        return _add_reports(self._no_reports, (one for some in self._reports.values() for one in some))

    async def refresh(self) -> None:
        async with self._lock:
            while time.monotonic() >= self._fresh_until:
                changes = await self._bucket.read(self._bucket.subject(">"), self._revision)
                for stored in changes:
                    self._take(stored)
                if not changes or changes[-1].is_last:
                    self._fresh_until = time.monotonic() + _FRESH_S

    def _take(self, stored: Stored) -> None:
        self._revision = stored.sequence
        *_, partition, name = stored.subject.split(".")
        if name == _SOURCES:
            self._reports[stored.subject] = _REPORTS.validate_json(stored.data)
            return
        page, number = _decode_page(stored.data), int(partition)
        self._scores[stored.subject] = _SCORES.validate_json(page.scores)
        for summary in page.summaries:
            # A pack whose topic has changed may leave a twin behind in another partition.
            if self.partition_of.get(summary.pack, number) == number or (
                summary.ts > self._summaries[summary.pack].ts
            ):
                self._summaries[summary.pack], self.partition_of[summary.pack] = summary, number


def _add_reports(configured: list[SourceReport], others: Iterable[SourceReport]) -> list[SourceReport]:
    """Each configured source's report, with the others on the same source added to it."""
    totals = [report.model_copy() for report in configured]
    by_source = {(total.format, total.topic): total for total in reversed(totals)}
    for report in others:
        if total := by_source.get((report.format, report.topic)):
            total.samples += report.samples
            total.rejected += report.rejected
            total.doubted += report.doubted
            total.repeated += report.repeated
            total.recent_rejects = _latest(total.recent_rejects + report.recent_rejects)
            total.recent_doubts = _latest(total.recent_doubts + report.recent_doubts)
    return totals


def _latest(rejects: list[Reject]) -> list[Reject]:
    return sorted(rejects, key=lambda reject: -reject.ts)[:_RECENT_REJECTS]
