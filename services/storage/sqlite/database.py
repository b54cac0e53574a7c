"""The file `history.db`: its schema, and connections that work off the event loop."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

from filelock import FileLock

from services.storage.history import HistoryUnavailable

Result = TypeVar("Result")

_READERS = 3
_LOCK_WAIT_S = 30  # for another process's transaction

# Telemetry is keyed by day first: writes stay in one region of the file, and a day is dropped as one range.
_VERSION_1 = """
CREATE TABLE days (
    series TEXT NOT NULL, day INTEGER NOT NULL, written_ts REAL NOT NULL, PRIMARY KEY (series, day)
) WITHOUT ROWID;
CREATE TABLE telemetry (
    day INTEGER NOT NULL, pack TEXT NOT NULL, ts_us INTEGER NOT NULL, sample BLOB NOT NULL, soc REAL,
    PRIMARY KEY (day, pack, ts_us)
) WITHOUT ROWID;
CREATE TABLE events (
    id TEXT NOT NULL UNIQUE, ts_us INTEGER NOT NULL, pack TEXT NOT NULL, kind TEXT NOT NULL,
    protection TEXT, cell INTEGER, profile TEXT, json TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (ts_us, id, kind, protection, pack, cell, profile);
CREATE INDEX events_by_pack ON events (pack, ts_us, id);
"""
_VERSION_2 = """
ALTER TABLE events ADD COLUMN superseded INTEGER NOT NULL DEFAULT 0;
DROP INDEX events_by_time;
CREATE INDEX events_by_time ON events (ts_us, id, kind, protection, pack, cell, profile, superseded);
CREATE TABLE life (
    pack TEXT NOT NULL, ts_us INTEGER NOT NULL, day_of_use BLOB NOT NULL, PRIMARY KEY (pack, ts_us)
) WITHOUT ROWID;
"""
_VERSION_3 = """
CREATE TABLE snapshots (
    pack TEXT NOT NULL, ts_us INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (pack, ts_us)
);
CREATE INDEX snapshots_by_time ON snapshots (ts_us);
"""
# Each from the version before; a new file goes through them all.
_MIGRATIONS = (_VERSION_1, _VERSION_2, _VERSION_3)
SCHEMA_VERSION = len(_MIGRATIONS)


class Database:
    """One thread writes and a few read, so that a long query never holds up a write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1, "history-writer")
        self._readers = ThreadPoolExecutor(_READERS, "history-reader")
        self._idle: SimpleQueue[sqlite3.Connection] = SimpleQueue()

    async def read(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `work` on one snapshot of the file."""
        return await asyncio.wrap_future(self._readers.submit(self._transact, "BEGIN", work))

    async def write(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `work` as one transaction, on disk when this returns."""
        return await asyncio.wrap_future(self._writer.submit(self._transact, "BEGIN IMMEDIATE", work))

    async def close(self) -> None:
        await asyncio.to_thread(self._close)

    def _transact(self, begin: str, work: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            with self._connection() as connection, connection:
                connection.execute(begin)
                return work(connection)
        except (sqlite3.DatabaseError, OSError) as error:
            raise HistoryUnavailable(f"cannot use the history in {self._path}: {error}") from error

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            connection = self._idle.get_nowait()
        except Empty:
            connection = self._connect()
        try:
            yield connection
        finally:
            self._idle.put(connection)

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        # SQLite does not wait for a lock while it turns a new file to WAL, so users take turns here.
        with FileLock(f"{self._path}.lock", timeout=_LOCK_WAIT_S), closing(self._open()) as first:
            self._migrate(first)
        connection = self._open()
        connection.execute("PRAGMA synchronous = FULL")  # the journal forgets what has been written here
        connection.execute("PRAGMA journal_size_limit = 67108864")
        return connection

    def _open(self) -> sqlite3.Connection:
        return sqlite3.connect(self._path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise HistoryUnavailable(
                f"{self._path} has schema version {version} and this packtwin reads up to {SCHEMA_VERSION}: "
                "upgrade packtwin"
            )
        connection.execute("PRAGMA journal_mode = WAL")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            connection.executescript(f"BEGIN IMMEDIATE; {script} PRAGMA user_version = {number}; COMMIT;")

    def _close(self) -> None:
        self._readers.shutdown(cancel_futures=True)
        self._writer.shutdown()
        while not self._idle.empty():
            self._idle.get().close()
