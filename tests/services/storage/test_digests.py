"""On real InfluxDB 1.x: the hourly digests save reading `events`, and never give a wrong answer."""

import asyncio
import time

import pytest

from services.storage.history import HistoryUnavailable
from services.storage.influx import digester, digests
from services.storage.influx.bucket import Bucket
from tests.support.history import DAY, T0, counts, event, opened
from tests.support.servers import eventually

EVENTS = [event(T0 + hour * 3600 + 60, f"p{hour % 2}") for hour in range(0, 48, 5)]
BY_PACK = [("p0", 5), ("p1", 5)]


@pytest.fixture
async def history(database, tmp_path):
    async with opened(tmp_path, url=database.url, bucket=database.name) as history:
        yield history


@pytest.fixture
async def another_process(database, tmp_path):
    async with opened(tmp_path, url=database.url, bucket=database.name) as history:
        yield history


def is_digested(database):
    rows = database.ask("SELECT revision, digested FROM packtwin_event_hours")
    return bool(rows) and all(row["revision"] == row["digested"] for row in rows)


async def test_a_summary_leaves_digests_that_answer_the_next(history, database):
    await history.write([], EVENTS)
    assert await counts(history, "pack") == BY_PACK
    database.ask("DROP MEASUREMENT events")
    assert await counts(history, "pack") == BY_PACK
    assert await counts(history, "pack", start=T0 + 61, end=EVENTS[-1].ts) == [("p0", 4), ("p1", 4)]


async def test_digests_follow_writes_by_themselves(history, database, monkeypatch):
    monkeypatch.setattr(digester, "PAUSE_S", 0.01)
    for events in (EVENTS, [event(T0 + 1, "late")]):
        await history.write([], events)
        await eventually(lambda: is_digested(database))


async def test_upkeep_digests_what_a_stopped_process_left(history, another_process, database):
    await another_process.write([], EVENTS)
    await another_process.close()
    assert not is_digested(database)
    await history.expire(time.time())
    assert is_digested(database)


async def test_the_present_hour_is_always_read_afresh(history, database):
    for count in (1, 2):
        await history.write([], [latest := event(time.time() + 30, cell=count, profile="a b")])
        assert await counts(history, "pack") == await counts(history, "pack", profile="a b") == [("p", count)]
        assert await counts(history, "kind", cell=1, kind="trip") == [("trip", 1)]
        assert await history.event(latest.id) == latest
    assert database.ask("SELECT digested FROM packtwin_event_hours") == []


async def test_a_write_that_overtakes_a_digest_outdates_it(history, another_process, monkeypatch):
    await history.write([], EVENTS[:1])
    read_events = digests._digest_events

    async def overtaken(*arguments):
        read = await read_events(*arguments)
        await another_process.write([], [event(T0 + 1, "late")])
        return read

    with monkeypatch.context() as patch:
        patch.setattr(digests, "_digest_events", overtaken)
        assert await counts(history, "pack") == [("p0", 1)]
    assert await counts(history, "pack") == [("late", 1), ("p0", 1)]


async def test_queries_at_once_share_the_reading_of_each_hour(history, monkeypatch):
    await history.write([], EVENTS)
    read_events, hours_read = digests._digest_events, []

    async def counted(bucket, hours, only):
        hours_read.extend(hours)
        return await read_events(bucket, hours, only)

    monkeypatch.setattr(digests, "_digest_events", counted)
    assert await asyncio.gather(*(counts(history, "pack") for _ in range(3))) == [BY_PACK] * 3
    assert sorted(hours_read) == sorted(digests.hours_of(EVENTS))


async def test_a_supersede_that_was_cut_short_is_mended_by_its_repeat(history, monkeypatch):
    await history.write([], EVENTS)
    assert await counts(history, "pack") == BY_PACK
    write = Bucket.write

    async def crash_before_the_revisions(bucket, lines):
        await write(bucket, [line for line in lines if line.startswith(b"events,")])
        raise HistoryUnavailable("gone")

    with monkeypatch.context() as patch, pytest.raises(HistoryUnavailable):
        patch.setattr(Bucket, "write", crash_before_the_revisions)
        await history.supersede("p0", T0, T0 + 2 * DAY)
    await history.supersede("p0", T0, T0 + 2 * DAY)
    assert await counts(history, "pack") == [("p1", 5)]


async def test_an_hour_too_busy_for_a_point_is_counted_all_the_same(history, database, monkeypatch):
    monkeypatch.setattr(digests, "MAX_FIELD_BYTES", 200)
    storm = [event(T0, f"p{number}") for number in range(40)]
    await history.write([], storm)
    assert await counts(history, "kind") == [("trip", 40)]
    assert await history.event(storm[7].id) == storm[7]
    assert database.ask("SELECT digested FROM packtwin_event_hours") == []
