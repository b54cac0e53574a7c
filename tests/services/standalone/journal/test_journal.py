import asyncio
import sqlite3
from contextlib import closing

import pytest

from services.errors import UserError
from services.ports import FEED_POSITIONS
from services.standalone.journal import journal as journal_module
from services.standalone.journal.journal import Journal
from twin import Event, Kind


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        yield journal


def events(count, start=0):
    return [Event.create("pack", float(ts), Kind.WAKE, "Awake") for ts in range(start, start + count)]


async def store_all(journal):
    journal.mark_stored(await journal.unstored(1_000_000))


async def test_batches_come_back_in_order_with_their_events(journal):
    for number in range(3):
        await journal.append(bytes([number]), 10, events(1, number))
    first = await journal.unstored(most_samples=15)
    assert (first.bodies, first.events, first.samples) == ([b"\0", b"\1"], events(2), 20)
    journal.mark_stored(first)
    assert (await journal.unstored(15)).bodies == [b"\2"]
    assert journal.unstored_samples == 10


@pytest.mark.parametrize(("stored", "checkpointed"), [(True, False), (False, True), (True, True)])
async def test_a_batch_is_pruned_only_once_stored_and_checkpointed(tmp_path, journal, stored, checkpointed):
    await journal.append(b"batch", 1, [])
    if stored:
        await store_all(journal)
    if checkpointed:
        await journal.save_checkpoints({"pack": b"twin"}, all_through=1)
    await journal.prune()
    with closing(Journal(tmp_path)) as reopened:
        assert reopened.size_bytes == journal.size_bytes == (0 if stored and checkpointed else 5)
        assert (reopened.newest, reopened.unstored_samples) == (1, 0 if stored else 1)


async def test_the_file_shrinks_after_a_backlog(tmp_path, journal):
    for _ in range(10):
        await journal.append(bytes(10_000_000), 1, [])
    await store_all(journal)
    await journal.save_checkpoints({}, all_through=10)
    for _ in range(10):
        await journal.prune()
    journal.close()
    assert (tmp_path / "journal.db").stat().st_size < 40_000_000


async def test_the_feed_reads_the_same_from_memory_and_from_disk(tmp_path, journal):
    await journal.append(b"", 0, events(5))
    with closing(Journal(tmp_path)) as reopened:
        for feed in (journal.feed, reopened.feed):
            assert await feed.head() == 5
            assert await feed.read(1, 2) == list(enumerate(events(2, start=1), start=2))
            assert await feed.read(3, 100) == list(enumerate(events(2, start=3), start=4))


@pytest.mark.parametrize("after", [0, 99])
async def test_a_reader_at_or_past_the_head_waits_for_the_next_event(journal, after):
    reading = asyncio.create_task(journal.feed.read(after, 10))
    await journal.append(b"", 0, [])
    assert not reading.done()
    await journal.append(b"", 0, events(1))
    assert await reading == [(1, events(1)[0])]


async def test_events_are_kept_until_every_reader_has_passed_them(tmp_path, journal, monkeypatch):
    monkeypatch.setattr(journal_module, "_RESUMABLE_EVENTS", 2)
    await journal.append(b"", 0, events(10))
    await store_all(journal)
    for position, oldest_kept in ((b"3", 4), (None, 9)):
        await journal.registry.update(FEED_POSITIONS, {"slow": position})
        await journal.prune()
        with closing(Journal(tmp_path)) as reopened:
            assert (await reopened.feed.read(0, 1))[0][0] == oldest_kept


async def test_the_registry_keeps_spaces_apart(journal):
    await journal.registry.update("one", {"a'; --": b"1", "b": b"2"})
    await journal.registry.update("two", {"b": b"3"})
    await journal.registry.update("one", {"b": None})
    assert await journal.registry.items("one") == {"a'; --": b"1"}
    assert [await journal.registry.get(space, "b") for space in ("one", "two")] == [None, b"3"]


def test_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.db")) as newer:
        newer.execute("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="format 99, from a newer packtwin"):
        Journal(tmp_path)


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "journal.db").write_text("notes " * 100)
    with pytest.raises(UserError, match="not a database"):
        Journal(tmp_path)
    assert (tmp_path / "journal.db").read_text() == "notes " * 100
