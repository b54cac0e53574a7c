"""Lists of events out of InfluxDB, and events by their ids."""

import re
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

from services.storage.days import DAY_US
from services.storage.history import EventFilter, Page, read_event
from services.storage.influx import digests, retention, schema
from services.storage.influx.bucket import Bucket
from services.storage.influx.schema import Row
from services.storage.influx.select import Select
from services.storage.paging import ALL_TIME, EventKey, Span, event_page, read_event_cursor, span_us
from twin import Event

_FIELDS = "id, json, superseded"
_ID = re.compile("[0-9a-f]{20}")
_SPARE_ROWS = 10  # so that the microsecond which ends a page seldom needs a query of its own
_MAX_ROWS = 10_000


async def page(bucket: Bucket, where: EventFilter, limit: int, cursor: str | None) -> Page[Event]:
    before = read_event_cursor(cursor) if cursor else None
    start_us, end_us = span_us(where.start, where.end)
    span = start_us, min(end_us, before[0] + 1) if before else end_us
    has_many_series = where.pack is None and (await bucket.prepare()).needs_digests

    events: list[Event] = []
    for window in await _widening(bucket, span) if has_many_series else [span]:
        select = Select(_FIELDS, "events", window, where.matches(), newest_first=True)
        async with aclosing(_in_order(bucket, select, limit + _SPARE_ROWS)) as rows:
            async for row in rows:
                # Not left to InfluxQL: events of schema 1 lack the field, and its versions differ on that.
                if (where.superseded or not row.get("superseded")) and (not before or _key(row) < before):
                    events.append(_event(row))
                if len(events) > limit:
                    return event_page(events, limit)
    return event_page(events, limit)


async def by_id(bucket: Bucket, event_id: str) -> Event | None:
    if not _ID.fullmatch(event_id):
        return None
    select = Select(_FIELDS, "events", ALL_TIME, {"id": event_id}, newest_first=True, limit=1)
    if (await bucket.prepare()).needs_digests:
        if (place := await digests.locate(bucket, event_id)) is None:
            return None
        pack, ts_us = place
        select = replace(select, span=(ts_us, ts_us + 1), matches={"id": event_id, "pack": pack})
    return next(map(_event, await bucket.query(select)), None)


async def _in_order(bucket: Bucket, select: Select, limit: int) -> AsyncGenerator[Row, None]:
    """Newest first. InfluxDB orders by time alone, so a microsecond that a limit cuts is fetched whole."""
    while len(rows := _sorted(await bucket.query(replace(select, limit=limit)))) == limit:
        last_us, _ = _key(rows[-1])
        for row in rows:
            if _key(row)[0] > last_us:
                yield row
        for row in _sorted(await bucket.query(replace(select, span=(last_us, last_us + 1)))):
            yield row
        select, limit = replace(select, span=(select.span[0], last_us)), min(2 * limit, _MAX_ROWS)
    for row in rows:
        yield row


async def _widening(bucket: Bucket, span: Span) -> list[Span]:
    """Spans of 1, 4, 16… of the days that have events, newest first: a short span opens fewer shards."""
    days, windows = list(await retention.ledger(bucket, "events", span)), list[Span]()
    while days:
        size = 4 ** len(windows)
        days, window = days[:-size], days[-size:]
        windows.append((max(span[0], window[0] * DAY_US), min(span[1], (window[-1] + 1) * DAY_US)))
    return windows


def _sorted(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=_key, reverse=True)


def _key(row: Row) -> EventKey:
    return row["time"] // 1000, row["id"]


def _event(row: Row) -> Event:
    return read_event(schema.original_text(row["json"]), row.get("superseded", False))
