import asyncio
import sqlite3
from contextlib import closing

import pytest

from services.errors import UserError
from services.fleet.records import Batch, Entry
from services.intake.inputs import Offline
from services.ports import FEED_POSITIONS
from services.standalone.journal import database
from services.standalone.journal import journal as journal_module
from services.standalone.journal.journal import SqliteJournal
from twin import Event, Kind


@pytest.fixture
def journal(tmp_path):
    with closing(SqliteJournal(tmp_path)) as journal:
        yield journal


def events(count, start=0):
    return [Event.create("pack", float(ts), Kind.WAKE, "Awake") for ts in range(start, start + count)]


async def test_the_file_shrinks_after_a_backlog(tmp_path, journal):
    for _ in range(10):
        await journal.append(Entry(Batch(notices=[(0, Offline("x" * 10_000_000))])))
    journal.stored = journal.newest
    for _ in range(10):
        await journal.trim(journal.newest.position)
    journal.close()
    assert (tmp_path / "journal.db").stat().st_size < 40_000_000


async def test_the_feed_reads_the_same_from_memory_and_from_disk(tmp_path, journal):
    await journal.append(Entry(events=events(5)))
    with closing(SqliteJournal(tmp_path)) as reopened:
        for feed in (journal.feed, reopened.feed):
            assert await feed.head() == 5
            assert await feed.read(1, 2) == list(enumerate(events(2, start=1), start=2))
            assert await feed.read(3, 100) == list(enumerate(events(2, start=3), start=4))


@pytest.mark.parametrize("after", [0, 99])
async def test_a_reader_at_or_past_the_head_waits_for_the_next_event(journal, after):
    reading = asyncio.create_task(journal.feed.read(after, 10))
    await journal.append(Entry(events=[]))
    assert not reading.done()
    await journal.append(Entry(events=events(1)))
    assert await reading == [(1, events(1)[0])]


async def test_events_are_kept_until_every_reader_has_passed_them(tmp_path, journal, monkeypatch):
    monkeypatch.setattr(journal_module, "_RESUMABLE_EVENTS", 2)
    await journal.append(Entry(events=events(10)))
    journal.stored = journal.newest
    for position, oldest_kept in ((b"3", 4), (None, 9)):
        await journal.registry.update(FEED_POSITIONS, {"slow": position})
        await journal.trim(0)
        with closing(SqliteJournal(tmp_path)) as reopened:
            assert (await reopened.feed.read(0, 1))[0][0] == oldest_kept


async def test_the_registry_keeps_spaces_apart(journal):
    await journal.registry.update("one", {"a'; --": b"1", "b": b"2"})
    await journal.registry.update("two", {"b": b"3"})
    await journal.registry.update("one", {"b": None})
    assert await journal.registry.items("one") == {"a'; --": b"1"}
    assert [await journal.registry.get(space, "b") for space in ("one", "two")] == [None, b"3"]


async def test_format_1_is_kept_whole_and_marked_so_that_its_release_refuses_it(tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr(database, "_MIGRATIONS", database._MIGRATIONS[:1])
        with closing(SqliteJournal(tmp_path)) as old:
            await old.append(Entry(events=events(1)))
    with closing(SqliteJournal(tmp_path)) as journal:
        assert [item async for item in journal.entries(0)] == [(1, Entry(events=events(1)))]
    monkeypatch.setattr(database, "_MIGRATIONS", database._MIGRATIONS[:1])
    with pytest.raises(UserError, match="from a newer packtwin"):
        SqliteJournal(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.db")) as newer:
        newer.execute("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="format 99, from a newer packtwin"):
        SqliteJournal(tmp_path)


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "journal.db").write_text("notes " * 100)
    with pytest.raises(UserError, match="not a database"):
        SqliteJournal(tmp_path)
    assert (tmp_path / "journal.db").read_text() == "notes " * 100
