"""The `Journal` port on SQLite. A batch is one row, and its events are the feed's rows."""

import sqlite3
from collections import defaultdict
from collections.abc import AsyncGenerator
from functools import partial
from pathlib import Path

from services.fleet import records
from services.fleet.ports import Mark
from services.fleet.records import Entry
from services.fleet.shipper import SAMPLES_PER_WRITE
from services.ports import FEED_POSITIONS, read_fed_event
from services.standalone.journal.checkpoints import SqliteCheckpoints
from services.standalone.journal.database import Database
from services.standalone.journal.feed import JournalFeed
from services.standalone.journal.registry import JournalRegistry
from services.storage.data_folder import JOURNAL_FILE

_RESUMABLE_EVENTS = 20_000  # kept after every known reader has passed them, for streams that reconnect
_SPARE_PAGES = 2048  # free pages kept for reuse; more go back to the file system


class SqliteJournal:
    """The data folder's lock keeps a second writer out, so it is never superseded."""

    def __init__(self, data_dir: Path) -> None:
        self._database = database = Database(data_dir / JOURNAL_FILE)
        self.checkpoints = SqliteCheckpoints(database)
        self.feed, self.registry = JournalFeed(database), JournalRegistry(database)
        (stored,) = database.connection.execute("SELECT stored FROM progress").fetchone()
        newest, size_bytes, unstored_samples = database.connection.execute(
            "SELECT coalesce(max(position), 0), total(length(body)), total(samples * (position > ?)) "
            "FROM batches",
            (stored,),
        ).fetchone()
        self.stored, self.newest = Mark(stored, 0), Mark(max(newest, stored), int(unstored_samples))
        self.size_bytes = int(size_bytes)

    def close(self) -> None:
        self._database.close()

    async def entries(self, after: int) -> AsyncGenerator[tuple[int, Entry], None]:
        while page := await self._database.transact(partial(_read_page, after, self.newest.position)):
            for after, body, lines in page:
                events = [read_fed_event(line) for line in lines]
                yield after, Entry(records.decode_batch(body), events)

    resume = entries

    async def append(self, entry: Entry) -> None:
        if entry == Entry():
            return  # it is the broker that remembers what was taken
        position, samples = self.newest.position + 1, len(entry.batch.telemetry)
        body, events = records.encode(entry.batch), entry.events
        rows = [(at, position, event.to_json()) for at, event in enumerate(events, self.feed.newest + 1)]

        def write(sql: sqlite3.Connection) -> None:
            sql.execute("INSERT INTO batches VALUES (?, ?, ?)", (position, samples, body))
            sql.executemany("INSERT INTO events VALUES (?, ?, ?)", rows)

        await self._database.transact(write)
        self.newest = Mark(position, self.newest.samples + samples)
        self.size_bytes += len(body)
        self.feed.announce(events)

    async def trim(self, checkpointed: int) -> None:
        stored, done = self.stored.position, min(self.stored.position, checkpointed)
        positions = await self.registry.items(FEED_POSITIONS)
        passed = min([self.feed.newest - _RESUMABLE_EVENTS, *map(int, positions.values())])

        def write(sql: sqlite3.Connection) -> int:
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
            return int(freed)

        freed = await self._database.transact(write)
        self.size_bytes -= freed


def _read_page(after: int, newest: int, sql: sqlite3.Connection) -> list[tuple[int, bytes, list[str]]]:
    """The next batches, as many as the history takes at once, each with its events as JSON."""
    span = "WHERE position > ? AND position <= ? ORDER BY position"
    batches, samples = [], 0
    for position, count, body in sql.execute(
        f"SELECT position, samples, body FROM batches {span}", (after, newest)
    ):
        batches.append((position, body))
        samples += max(count, 1)
        if samples >= SAMPLES_PER_WRITE:
            break
    if not batches:
        return []
    events = defaultdict(list)
    query = "SELECT batch, body FROM events WHERE batch > ? AND batch <= ? ORDER BY batch, position"
    for position, line in sql.execute(query, (after, batches[-1][0])):
        events[position].append(line)
    return [(position, body, events[position]) for position, body in batches]
