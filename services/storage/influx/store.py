"""The `History` interface over InfluxDB."""

import asyncio
import time
from collections.abc import Collection, Sequence
from pathlib import Path

import structlog

from services.slices import in_slices
from services.storage.days import days_written
from services.storage.history import (
    EventCount,
    EventFilter,
    Grouping,
    Page,
    StoredSnapshot,
    Telemetry,
    TelemetryPoint,
)
from services.storage.influx import digests, retention, samples, schema, summaries
from services.storage.influx import events as event_queries
from services.storage.influx.bucket import Bucket
from services.storage.influx.digester import Digester
from services.storage.influx.refusals import RefusedFile, write_what_fits
from services.storage.influx.select import Select
from services.storage.paging import ALL_TIME, life_page, sample_page, span_after_us, span_us
from services.storage.settings import InfluxSettings, RetentionSettings
from twin import Event
from twin.life.day import DayOfUse

log = structlog.get_logger()

_SAMPLES_PER_SLICE, _EVENTS_PER_SLICE, _DAYS_PER_SLICE, _SNAPSHOTS_PER_SLICE = 2000, 250, 100, 50
_SUPERSEDED_PER_WRITE = 1000


async def lines_for(
    telemetry: Sequence[Telemetry], events: Sequence[Event], days: Sequence[DayOfUse] = ()
) -> list[bytes]:
    """A write's points. Made in slices, since a backlog's would hold up requests."""
    lines: list[bytes] = []
    async for some in in_slices(telemetry, _SAMPLES_PER_SLICE):
        lines += schema.telemetry_lines(some)
    async for some_events in in_slices(events, _EVENTS_PER_SLICE):
        lines += map(schema.event_line, some_events)
    async for some_days in in_slices(days, _DAYS_PER_SLICE):
        lines += map(schema.life_line, some_days)
    now_ts = time.time()
    ledger = [schema.ledger_line(series, day, now_ts) for series, day in days_written(telemetry, events)]
    return ledger + lines + schema.revision_lines(digests.hours_of(events))


class InfluxHistory:
    def __init__(self, settings: InfluxSettings, retention: RetentionSettings, refused_path: Path) -> None:
        self._bucket = Bucket(settings)
        self._digester = Digester(self._bucket)
        self._retention = retention
        self._refused = RefusedFile(refused_path)
        self._said_nothing_expires = False

    async def prepare(self) -> None:
        await self._bucket.prepare()

    async def write(
        self,
        telemetry: Sequence[Telemetry],
        events: Sequence[Event],
        days: Sequence[DayOfUse] = (),
        snapshots: Sequence[StoredSnapshot] = (),
    ) -> int:
        await self._bucket.prepare()  # first, so that retries in an outage cost nothing
        lines = await lines_for(telemetry, events, days)
        async for some in in_slices(snapshots, _SNAPSHOTS_PER_SLICE):
            lines += map(schema.snapshot_line, some)
        return await self._store(lines, digests.hours_of(events))

    async def supersede(
        self, pack: str, start: float | None, end: float | None, replacements: Sequence[Event] = ()
    ) -> int:
        refused = await self.write((), replacements)
        standing, cursor = {event.id for event in replacements}, None
        # The superseded too: a crash may have come between marking them and revising their hours.
        where = EventFilter(pack=pack, start=start, end=end, superseded=True)
        while True:
            page = await self.events(where, _SUPERSEDED_PER_WRITE, cursor)
            replaced = [event for event in page.items if event.id not in standing]
            hours = digests.hours_of(replaced)
            lines = [*map(schema.superseded_line, replaced), *schema.revision_lines(hours)]
            refused += await self._store(lines, hours)
            if (cursor := page.next) is None:
                return refused

    async def drop_days(self, pack: str, days_ts: Sequence[float]) -> None:
        await self._store([schema.dropped_day_line(pack, ts) for ts in days_ts], ())

    async def revise_soc(self, telemetry: Sequence[Telemetry]) -> None:
        await self._store(schema.telemetry_lines(telemetry), ())

    async def events(self, where: EventFilter, limit: int, cursor: str | None = None) -> Page[Event]:
        return await event_queries.page(self._bucket, where, limit, cursor)

    async def event(self, event_id: str) -> Event | None:
        return await event_queries.by_id(self._bucket, event_id)

    async def count_events(self, where: EventFilter, by: Grouping) -> list[EventCount]:
        return await summaries.counts(self._bucket, where, by)

    async def samples(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[Telemetry]:
        span = span_after_us(start, end, cursor)
        return sample_page(await samples.oldest(self._bucket, pack, span, limit + 1), limit)

    async def telemetry_outline(
        self, pack: str, start: float, end: float, points: int
    ) -> list[TelemetryPoint]:
        return await samples.outline_of(self._bucket, pack, span_us(start, end), points)

    async def life(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[DayOfUse]:
        span = span_after_us(start, end, cursor)
        select = Select("json", "life", span, {"pack": pack}, condition="json != ''", limit=limit + 1)
        return life_page([schema.read_day_of_use(row) for row in await self._bucket.query(select)], limit)

    async def snapshots(
        self, pack: str, start: float | None, end: float | None, limit: int, newest_first: bool = False
    ) -> list[StoredSnapshot]:
        span, matches = span_us(start, end), {"pack": pack}
        select = Select("body", schema.SNAPSHOTS, span, matches, newest_first=newest_first, limit=limit)
        return [schema.read_snapshot(pack, row) for row in await self._bucket.query(select)]

    async def can_expire(self) -> bool:
        return (await self._bucket.prepare()).can_delete

    async def expire(self, now_ts: float) -> None:
        if await self.can_expire():
            await retention.drop_expired(self._bucket, self._retention, now_ts)
            await digests.catch_up(self._bucket, ALL_TIME)
            await retention.drop_old_indexes(self._bucket)
        elif not self._said_nothing_expires:
            log.warning("InfluxDB 3 cannot delete points, so [retention] has no effect")
            self._said_nothing_expires = True

    async def close(self) -> None:
        await self._digester.close()
        await self._bucket.close()

    async def _store(self, lines: list[bytes], hours: Collection[int]) -> int:
        """Send lines that change the events of `hours`, and return how many points were refused."""
        if not (await self._bucket.prepare()).needs_digests:
            # InfluxDB 3 has no use for them, and would add a file each time that it saw one rewritten.
            lines, hours = [line for line in lines if not schema.is_bookkeeping(line)], ()
        refused = await write_what_fits(lines, self._bucket.write) if lines else []
        # A request's points do not show all at once, so a reader may have digested the hour without some.
        if revisions := schema.revision_lines(filter(digests.is_over, hours)):
            await write_what_fits(revisions, self._bucket.write)
        self._digester.note(hours)

        points = [line for _, part in refused for line in part if not schema.is_bookkeeping(line)]
        if hours and any(line.startswith(b"events,") for line in points):
            refused.append(("these make the events above count in summaries", schema.revision_lines(hours)))
        if refused:
            await asyncio.to_thread(self._refused.add, refused, len(points))
        return len(points)
