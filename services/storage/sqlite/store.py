"""The `History` interface over `history.db`."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from sqlite3 import Connection

from services.storage.days import DAY_US, Series, cutoffs, day_name, days_written, is_expired
from services.storage.history import (
    EventCount,
    EventFilter,
    Grouping,
    Page,
    StoredSnapshot,
    Telemetry,
    TelemetryPoint,
    read_event,
)
from services.storage.paging import (
    event_page,
    life_page,
    read_event_cursor,
    sample_page,
    span_after_us,
    span_us,
)
from services.storage.settings import RetentionSettings
from services.storage.sqlite import life, samples
from services.storage.sqlite import snapshots as snapshot_rows
from services.storage.sqlite.database import Database
from twin import Event
from twin.life.day import DayOfUse
from twin.timestamps import to_micros

_DROP_ROWS = 20_000  # a transaction, so that expiry never holds up a write for long

_DROP_BY_TIME = (
    "DELETE FROM {0} WHERE rowid IN (SELECT rowid FROM {0} "
    f"WHERE ts_us >= :day * {DAY_US} AND ts_us < (:day + 1) * {DAY_US} LIMIT {_DROP_ROWS})"
)
_DROP: dict[Series, list[str]] = {
    "telemetry": [
        _DROP_BY_TIME.format("snapshots"),
        "DELETE FROM telemetry WHERE day = :day AND (pack, ts_us) IN "
        f"(SELECT pack, ts_us FROM telemetry WHERE day = :day LIMIT {_DROP_ROWS})",
    ],
    "events": [_DROP_BY_TIME.format("events")],
}


class SqliteHistory:
    def __init__(self, path: Path, retention: RetentionSettings) -> None:
        self._database = Database(path)
        self._retention = retention

    async def prepare(self) -> None:
        await self._database.read(lambda _: None)

    async def write(
        self,
        telemetry: Sequence[Telemetry],
        events: Sequence[Event],
        days: Sequence[DayOfUse] = (),
        snapshots: Sequence[StoredSnapshot] = (),
    ) -> int:
        def store(db: Connection) -> None:
            _insert(db, telemetry, events)
            life.insert(db, days)
            snapshot_rows.insert(db, snapshots)

        await self._database.write(store)
        return 0

    async def supersede(
        self, pack: str, start: float | None, end: float | None, replacements: Sequence[Event] = ()
    ) -> int:
        condition, values = _condition(EventFilter(pack=pack, start=start, end=end))

        def replace(db: Connection) -> None:
            db.execute(f"UPDATE events SET superseded = 1 WHERE {condition}", values)
            _insert(db, (), replacements)

        await self._database.write(replace)
        return 0

    async def drop_days(self, pack: str, days_ts: Sequence[float]) -> None:
        await self._database.write(lambda db: life.delete(db, pack, days_ts))

    async def revise_soc(self, telemetry: Sequence[Telemetry]) -> None:
        rows = [(soc, (us := to_micros(each.ts)) // DAY_US, each.pack, us) for each, soc in telemetry]
        statement = "UPDATE telemetry SET soc = coalesce(?, soc) WHERE day = ? AND pack = ? AND ts_us = ?"
        await self._database.write(lambda db: db.executemany(statement, rows).close())

    async def events(self, where: EventFilter, limit: int, cursor: str | None = None) -> Page[Event]:
        condition, values = _condition(where, read_event_cursor(cursor) if cursor else None)
        query = f"SELECT json, superseded FROM events WHERE {condition} ORDER BY ts_us DESC, id DESC LIMIT ?"
        return event_page(await self._select_events(query, [*values, limit + 1]), limit)

    async def event(self, event_id: str) -> Event | None:
        found = await self._select_events("SELECT json, superseded FROM events WHERE id = ?", [event_id])
        return found[0] if found else None

    async def count_events(self, where: EventFilter, by: Grouping) -> list[EventCount]:
        condition, values = _condition(where)
        # SQLite's division rounds toward zero, which is the wrong day before 1970.
        group = f"ts_us / {DAY_US} - (ts_us % {DAY_US} < 0)" if by == "day" else by
        query = (
            f"SELECT {group} AS name, count(*) AS total FROM events WHERE {condition} AND name IS NOT NULL "
            f"GROUP BY name ORDER BY {'name' if by == 'day' else 'total DESC, name'}"
        )
        rows = await self._database.read(lambda db: db.execute(query, values).fetchall())
        return [EventCount(key=day_name(key) if by == "day" else key, count=count) for key, count in rows]

    async def samples(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[Telemetry]:
        span = span_after_us(start, end, cursor)
        telemetry = await self._database.read(lambda db: list(samples.select(db, pack, *span, limit + 1)))
        return sample_page(telemetry, limit)

    async def telemetry_outline(
        self, pack: str, start: float, end: float, points: int
    ) -> list[TelemetryPoint]:
        return await self._database.read(
            lambda db: samples.outline_of(db, pack, *span_us(start, end), points)
        )

    async def life(
        self, pack: str, start: float | None, end: float | None, limit: int, cursor: str | None = None
    ) -> Page[DayOfUse]:
        span = span_after_us(start, end, cursor)
        return life_page(await self._database.read(lambda db: life.select(db, pack, span, limit + 1)), limit)

    async def snapshots(
        self, pack: str, start: float | None, end: float | None, limit: int, newest_first: bool = False
    ) -> list[StoredSnapshot]:
        span = span_us(start, end)
        return await self._database.read(lambda db: snapshot_rows.select(db, pack, span, limit, newest_first))

    async def expire(self, now_ts: float) -> None:
        for series, cutoff_ts in cutoffs(self._retention, now_ts):
            while await self._database.write(partial(_drop_some, series=series, cutoff_ts=cutoff_ts)):
                pass

    async def close(self) -> None:
        await self._database.close()

    async def _select_events(self, query: str, values: Sequence[object]) -> list[Event]:
        return await self._database.read(lambda db: [read_event(*row) for row in db.execute(query, values)])


def _insert(db: Connection, telemetry: Sequence[Telemetry], events: Sequence[Event]) -> None:
    now_ts = time.time()
    ledger = [(series, day, now_ts) for series, day in days_written(telemetry, events)]
    db.executemany("REPLACE INTO days VALUES (?, ?, ?)", ledger)
    samples.insert(db, telemetry)
    rows = [
        (e.id, to_micros(e.ts), e.pack, e.kind, e.protection, e.cell, e.profile, e.to_json()) for e in events
    ]
    db.executemany("REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0)", rows)


def _condition(where: EventFilter, before: tuple[int, str] | None = None) -> tuple[str, list[object]]:
    start_us, end_us = span_us(where.start, where.end)
    terms = ["ts_us >= ?", "ts_us < ?"]
    values: list[object] = [start_us, min(end_us, before[0] + 1) if before else end_us]
    if not where.superseded:
        terms.append("NOT superseded")
    if before:
        terms.append("(ts_us < ? OR id < ?)")
        values += before
    for column, value in where.matches().items():
        terms.append(f"{column} = ?")
        values.append(str(value))  # as text, since a number from a user may not fit in 64 bits
    return " AND ".join(terms), values


def _drop_some(db: Connection, series: Series, cutoff_ts: float) -> bool:
    """Drop part of the oldest expired day. False when there is none."""
    ledger = db.execute("SELECT day, written_ts FROM days WHERE series = ? ORDER BY day", [series]).fetchall()
    day = next((day for day, written_ts in ledger if is_expired(day, written_ts, cutoff_ts)), None)
    if day is None:
        return False
    if all(db.execute(statement, {"day": day}).rowcount < _DROP_ROWS for statement in _DROP[series]):
        db.execute("DELETE FROM days WHERE series = ? AND day = ?", [series, day])
    return True
