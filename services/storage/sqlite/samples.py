"""Telemetry rows: writing them, reading them, and finding their extremes."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, zip_longest
from sqlite3 import Connection

import msgspec

from services.storage.days import DAY_US
from services.storage.history import Telemetry, TelemetryPoint
from services.storage.outline import Extremes, Slices, outline
from twin import Sample
from twin.timestamps import to_micros

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Sample).decode

_CHUNK = 2_000  # samples held at a time, however long a slice is

# The ledger of days leads the key, so SQLite seeks to the pack once in each day.
_IN_SPAN = f"""
    FROM telemetry WHERE pack = :pack AND ts_us >= :start AND ts_us < :end AND day IN (
        SELECT day FROM days
        WHERE series = 'telemetry' AND (day + 1) * {DAY_US} > :start AND day * {DAY_US} < :end
    )"""


def insert(db: Connection, telemetry: Sequence[Telemetry]) -> None:
    """A repeated sample comes with no state of charge, and leaves the stored one."""
    rows = [
        ((ts_us := to_micros(sample.ts)) // DAY_US, sample.pack, ts_us, _encode(sample), soc)
        for sample, soc in telemetry
    ]
    db.executemany(
        "INSERT INTO telemetry VALUES (?, ?, ?, ?, ?) ON CONFLICT (day, pack, ts_us) "
        "DO UPDATE SET sample = excluded.sample, soc = coalesce(excluded.soc, soc)",
        rows,
    )


def outline_of(db: Connection, pack: str, start_us: int, end_us: int, limit: int) -> list[TelemetryPoint]:
    head = [TelemetryPoint.of(*row) for row in select(db, pack, start_us, end_us, limit + 1)]
    if len(head) <= limit:
        return head
    (last_us,) = db.execute(
        f"SELECT ts_us {_IN_SPAN} ORDER BY day DESC, ts_us DESC LIMIT 1",
        {"pack": pack, "start": start_us, "end": end_us},
    ).fetchone()
    slices = Slices.covering(to_micros(head[0].ts), last_us, limit)
    sliced = groupby(select(db, pack, start_us, end_us), lambda row: slices.number(to_micros(row[0].ts)))
    return outline(slices, {number: _extremes(rows) for number, rows in sliced})[:limit]


def select(db: Connection, pack: str, start_us: int, end_us: int, limit: int = -1) -> Iterator[Telemetry]:
    rows = db.execute(
        f"SELECT sample, soc {_IN_SPAN} ORDER BY day, ts_us LIMIT :limit",
        {"pack": pack, "start": start_us, "end": end_us, "limit": limit},
    )
    return ((_decode(sample), soc) for sample, soc in rows)


def _extremes(rows: Iterator[Telemetry]) -> Extremes:
    extremes: dict[str, tuple[float, float]] = {}
    while chunk := list(islice(rows, _CHUNK)):
        for name, column in _columns(chunk):
            if known := [value for value in (*column, *extremes.get(name, ())) if value is not None]:
                extremes[name] = min(known), max(known)
    return extremes


def _columns(rows: Sequence[Telemetry]) -> Iterator[tuple[str, Iterable[float | None]]]:
    for number, column in enumerate(zip_longest(*(sample.cells for sample, _ in rows)), 1):
        yield f"cell{number}", column
    for number, column in enumerate(zip_longest(*(sample.temps for sample, _ in rows)), 1):
        yield f"temp{number}", column
    yield "current", (sample.current for sample, _ in rows)
    yield "spread_mv", (sample.spread_mv for sample, _ in rows)
    yield "soc", (soc for _, soc in rows)
