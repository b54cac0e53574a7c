"""Numbered batches of inputs with the events that they caused, and the twins' checkpoints.

A batch is kept until it is both in the history and behind every twin's checkpoint.
"""

import asyncio
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from services.ports import FEED_POSITIONS
from services.standalone.journal.database import Database
from services.standalone.journal.feed import JournalFeed
from services.standalone.journal.registry import JournalRegistry
from services.storage.data_folder import JOURNAL_FILE
from twin import Event

_RESUMABLE_EVENTS = 20_000  # kept after every known reader has passed them, for streams that reconnect
_SPARE_PAGES = 2048  # free pages kept for reuse; more go back to the file system


class Unstored(NamedTuple):
    """The oldest batches that are not yet in the history."""

    through: int
    samples: int
    bodies: list[bytes]
    events: list[Event]


class Journal:
    def __init__(self, data_dir: Path) -> None:
        self._database = database = Database(data_dir / JOURNAL_FILE)
        self.feed, self.registry = JournalFeed(database), JournalRegistry(database)
        sql = database.connection
        self.stored, self.checkpointed = sql.execute("SELECT stored, checkpointed FROM progress").fetchone()
        newest, self.size_bytes, self.unstored_samples = sql.execute(
            "SELECT coalesce(max(position), 0), total(length(body)), total(samples * (position > ?)) "
            "FROM batches",
            (self.stored,),
        ).fetchone()
        self.newest: int = max(newest, self.stored)
        self._grown = asyncio.Event()

    def close(self) -> None:
        self._database.close()

    def checkpoints(self) -> Iterator[tuple[str, int, bytes]]:
        """Each pack's name, the last batch that its checkpoint includes, and the checkpoint. For start-up."""
        return self._database.connection.execute("SELECT pack, batch, body FROM checkpoints")

    def batches_to_catch_up(self) -> Iterator[tuple[int, bytes]]:
        """The batches that some checkpoint may not include. For start-up."""
        query = "SELECT position, body FROM batches WHERE position > ? ORDER BY position"
        return self._database.connection.execute(query, (self.checkpointed,))

    async def append(self, body: bytes, samples: int, events: Sequence[Event]) -> None:
        position = self.newest + 1
        rows = [(at, position, event.to_json()) for at, event in enumerate(events, self.feed.newest + 1)]

        def write(sql: sqlite3.Connection) -> None:
            sql.execute("INSERT INTO batches VALUES (?, ?, ?)", (position, samples, body))
            sql.executemany("INSERT INTO events VALUES (?, ?, ?)", rows)

        await self._database.transact(write)
        self.newest = position
        self.size_bytes += len(body)
        self.unstored_samples += samples
        self.feed.announce(events)
        self._grown.set()

    async def save_checkpoints(self, checkpoints: Mapping[str, bytes], all_through: int) -> None:
        """Store checkpoints that include the newest batch. With them, every twin's includes `all_through`."""
        rows = [(pack, self.newest, body) for pack, body in checkpoints.items()]

        def write(sql: sqlite3.Connection) -> None:
            sql.executemany(
                "INSERT INTO checkpoints VALUES (?, ?, ?) "
                "ON CONFLICT DO UPDATE SET batch = excluded.batch, body = excluded.body",
                rows,
            )
            sql.execute("UPDATE progress SET checkpointed = ?", (all_through,))

        await self._database.transact(write)
        self.checkpointed = all_through

    async def wait_for_unstored(self) -> None:
        while self.stored == self.newest:
            self._grown.clear()
            await self._grown.wait()

    async def unstored(self, most_samples: int) -> Unstored:
        after, newest = self.stored, self.newest

        def read(sql: sqlite3.Connection) -> tuple[int, int, list[bytes], list[tuple[str]]]:
            span = "WHERE position > ? AND position <= ?"
            through, samples = after, 0
            for position, count in sql.execute(
                f"SELECT position, samples FROM batches {span}", (after, newest)
            ):
                through, samples = position, samples + count
                if samples >= most_samples:
                    break
            bodies = [body for (body,) in sql.execute(f"SELECT body FROM batches {span}", (after, through))]
            events = sql.execute("SELECT body FROM events WHERE batch > ? AND batch <= ?", (after, through))
            return through, samples, bodies, events.fetchall()

        through, samples, bodies, events = await self._database.transact(read)
        return Unstored(through, samples, bodies, [Event.model_validate_json(body) for (body,) in events])

    def mark_stored(self, unstored: Unstored) -> None:
        """Kept in memory until the next `prune`, since storing a batch twice is harmless."""
        self.stored = unstored.through
        self.unstored_samples -= unstored.samples

    async def prune(self) -> None:
        stored, done = self.stored, min(self.stored, self.checkpointed)
        positions = await self.registry.items(FEED_POSITIONS)
        passed = min([self.feed.newest - _RESUMABLE_EVENTS, *map(int, positions.values())])

        def write(sql: sqlite3.Connection) -> float:
            (freed,) = sql.execute(
                "SELECT total(length(body)) FROM batches WHERE position <= ?", (done,)
            ).fetchone()
            sql.execute("UPDATE progress SET stored = ?1 WHERE stored != ?1", (stored,))
            sql.execute("DELETE FROM batches WHERE position <= ?", (done,))
            sql.execute("DELETE FROM events WHERE position <= ? AND batch <= ?", (passed, stored))
            (free_pages,) = sql.execute("PRAGMA freelist_count").fetchone()
            if free_pages > _SPARE_PAGES:
                sql.executescript(
                    f"PRAGMA incremental_vacuum({min(free_pages - _SPARE_PAGES, _SPARE_PAGES)})"
                )
            return float(freed)

        freed = await self._database.transact(write)
        self.size_bytes -= freed
