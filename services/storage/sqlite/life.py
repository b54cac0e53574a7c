"""The rows of packs' life records: one for each pack and day of use."""

from collections.abc import Sequence
from sqlite3 import Connection

import msgspec

from services.storage.paging import Span
from twin.life.day import DayOfUse
from twin.timestamps import to_micros

_encode = msgspec.msgpack.Encoder(enc_hook=float).encode
_decode = msgspec.msgpack.Decoder(DayOfUse).decode


def insert(db: Connection, days: Sequence[DayOfUse]) -> None:
    db.executemany(
        "REPLACE INTO life VALUES (?, ?, ?)", [(day.pack, to_micros(day.ts), _encode(day)) for day in days]
    )


def delete(db: Connection, pack: str, days_ts: Sequence[float]) -> None:
    db.executemany("DELETE FROM life WHERE pack = ? AND ts_us = ?", [(pack, to_micros(ts)) for ts in days_ts])


def select(db: Connection, pack: str, span: Span, limit: int) -> list[DayOfUse]:
    query = "SELECT day_of_use FROM life WHERE pack = ? AND ts_us >= ? AND ts_us < ? ORDER BY ts_us LIMIT ?"
    return [_decode(day) for (day,) in db.execute(query, [pack, *span, limit])]
