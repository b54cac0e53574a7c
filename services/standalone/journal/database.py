"""The journal's SQLite file: its schema, its migrations, and the one thread that uses it."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from services.errors import UserError
from services.ports import Unavailable

Result = TypeVar("Result")

# Step n takes the file from version n to n + 1. A released step never changes.
_MIGRATIONS = (
    """
    CREATE TABLE batches (position INTEGER PRIMARY KEY, samples INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE events (position INTEGER PRIMARY KEY, batch INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX events_by_batch ON events (batch);
    CREATE TABLE checkpoints (pack TEXT PRIMARY KEY, batch INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE registry (space TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (space, key)) WITHOUT ROWID;
    CREATE TABLE progress (stored INTEGER NOT NULL, checkpointed INTEGER NOT NULL);
    INSERT INTO progress VALUES (0, 0);
    """,
    """
    -- The tables stay. Checkpoints are now written in sections, which a reader of version 1 must not meet.
    """,
    """
    CREATE TABLE learning (fleet TEXT PRIMARY KEY, batch INTEGER NOT NULL, body BLOB NOT NULL);
    """,
)


class Database:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self.connection = _connect(path)
        except sqlite3.Error as error:
            raise UserError(f"cannot open the journal {path}: {error}") from error
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="journal")

    async def transact(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `work` as one transaction, which is on disk when this returns."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work)

    def _transact(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            with self.connection:
                return work(self.connection)
        except sqlite3.OperationalError as error:
            raise Unavailable(f"the journal {self._path} cannot be written or read: {error}") from error

    def close(self) -> None:
        self._thread.shutdown()
        self.connection.close()


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(_MIGRATIONS):
        connection.close()
        raise UserError(
            f"{path} has format {version}, from a newer packtwin; this one reads up to {len(_MIGRATIONS)}"
        )
    connection.executescript(
        """
        PRAGMA page_size = 16384;
        PRAGMA auto_vacuum = INCREMENTAL;
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA journal_size_limit = 33554432;
        PRAGMA secure_delete = OFF;
        """
    )
    for number, step in enumerate(_MIGRATIONS[version:], start=version + 1):
        connection.executescript(f"BEGIN; {step}; PRAGMA user_version = {number}; COMMIT;")
    return connection
