"""The rows of the saved twins that rebuilds start from."""

from collections.abc import Sequence
from sqlite3 import Connection

from services.storage.history import StoredSnapshot
from services.storage.paging import Span
from twin.timestamps import to_micros


def insert(db: Connection, snapshots: Sequence[StoredSnapshot]) -> None:
    rows = [(snapshot.pack, to_micros(snapshot.ts), snapshot.body) for snapshot in snapshots]
    db.executemany("REPLACE INTO snapshots VALUES (?, ?, ?)", rows)


def select(db: Connection, pack: str, span: Span, limit: int, newest_first: bool) -> list[StoredSnapshot]:
    query = (
        "SELECT ts_us, body FROM snapshots WHERE pack = ? AND ts_us >= ? AND ts_us < ? "
        f"ORDER BY ts_us {'DESC' if newest_first else 'ASC'} LIMIT ?"
    )
    return [
        StoredSnapshot(pack, ts_us / 1e6, body) for ts_us, body in db.execute(query, [pack, *span, limit])
    ]
