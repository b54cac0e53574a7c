"""Cursors name the last item given, so a page is right even when items arrive between pages."""

import re
from collections.abc import Callable, Sequence

from services.storage.history import BadCursor, Item, Page, Telemetry
from twin import Event
from twin.life.day import DayOfUse
from twin.timestamps import to_micros

# InfluxDB's range, from 1677 to 2262. Bounds beyond it are brought back to it.
LATEST_US = 9_223_372_036_000_000
EARLIEST_US = -LATEST_US

Span = tuple[int, int]  # microseconds, the first included and the second not
ALL_TIME: Span = EARLIEST_US, LATEST_US

EventKey = tuple[int, str]  # microseconds and id: the order of events, with no ties

_EVENT_CURSOR = re.compile(r"(-?[0-9]{1,16})_([!-~]{1,200})")
_TIME_CURSOR = re.compile(r"(-?[0-9]{1,16})")


def span_us(start: float | None, end: float | None) -> Span:
    return EARLIEST_US if start is None else _bound_us(start), LATEST_US if end is None else _bound_us(end)


def just_after(ts: float) -> float:
    """The end of a span that just includes `ts`."""
    return (to_micros(ts) + 1) / 1e6


def event_key(event: Event) -> EventKey:
    return to_micros(event.ts), event.id


def event_page(events: Sequence[Event], limit: int) -> Page[Event]:
    """The first `limit` events. One more among `events` shows that there is a next page."""
    cursor = "{}_{}".format(*event_key(events[limit - 1])) if len(events) > limit else None
    return Page(items=list(events[:limit]), next=cursor)


def sample_page(telemetry: Sequence[Telemetry], limit: int) -> Page[Telemetry]:
    return _time_page(telemetry, limit, lambda row: row[0].ts)


def life_page(days: Sequence[DayOfUse], limit: int) -> Page[DayOfUse]:
    return _time_page(days, limit, lambda day: day.ts)


def read_event_cursor(cursor: str) -> EventKey:
    match = _match(_EVENT_CURSOR, cursor)
    return int(match[1]), match[2]


def span_after_us(start: float | None, end: float | None, cursor: str | None) -> Span:
    """What is left of an oldest-first query's span after its cursor."""
    start_us, end_us = span_us(start, end)
    return max(start_us, int(_match(_TIME_CURSOR, cursor)[1]) + 1) if cursor else start_us, end_us


def _time_page(items: Sequence[Item], limit: int, ts_of: Callable[[Item], float]) -> Page[Item]:
    cursor = str(to_micros(ts_of(items[limit - 1]))) if len(items) > limit else None
    return Page(items=list(items[:limit]), next=cursor)


def _match(pattern: re.Pattern[str], cursor: str) -> re.Match[str]:
    match = pattern.fullmatch(cursor)
    if not match or abs(int(match[1])) >= LATEST_US:
        raise BadCursor("cursor is not valid here: pass the `next` of the page before, unchanged")
    return match


def _bound_us(ts: float) -> int:
    return round(min(max(ts * 1_000_000, EARLIEST_US), LATEST_US))
