"""Stores of schema 1, as recorded in tests/formats, are brought to the present one."""

import asyncio
import gzip
import json
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from services.storage.backends import HISTORY_FILE
from services.storage.backup import restore
from services.storage.history import HistoryUnavailable
from services.storage.influx import schema
from services.storage.influx.dialects import Influx1
from services.storage.sqlite import database as sqlite_database
from tests.support.history import all_days, all_events, counts, day_of_use, opened
from tests.support.influx_mocks import MockInflux3
from twin import Event

RECORDING = Path(__file__).parents[2] / "formats/v1"
LINES = gzip.decompress((RECORDING / "influxdb.lp.gz").read_bytes())
CONTENTS = json.loads(gzip.decompress((RECORDING / "contents.json.gz").read_bytes()))
EVENTS = [Event.model_validate(each) for each in CONTENTS["events"]]
BY_PACK = Counter(each.pack for each in EVENTS)


@pytest.fixture
def old_influxdb(database):
    database.write(LINES)
    return {"url": database.url, "bucket": database.name}


@pytest.fixture(params=["sqlite", "influxdb", "mock-3"])
async def old_store(request, tmp_path, influxdb, old_influxdb):
    if request.param == "sqlite":
        restore(RECORDING / "backup.zip", tmp_path)
        yield {}
    elif request.param == "influxdb":
        yield old_influxdb
    else:
        mock = MockInflux3(influxdb.url)
        async with mock.running() as settings:
            await mock.store(old_influxdb["bucket"], LINES)
            yield dict(settings) | {"bucket": old_influxdb["bucket"]}


async def assert_whole(history):
    assert await all_events(history) == EVENTS
    assert dict(await counts(history, "pack")) == BY_PACK
    assert [await history.event(each.id) for each in EVENTS[::20]] == EVENTS[::20]


async def test_several_may_migrate_at_once_and_old_events_can_be_superseded(old_store, tmp_path):
    async def start():
        async with opened(tmp_path, **old_store) as history:
            await assert_whole(history)

    await asyncio.gather(*(start() for _ in range(3)))
    pack = EVENTS[0].pack
    async with opened(tmp_path, **old_store) as history:
        await history.supersede(pack, None, None)
        assert await all_events(history) == [each for each in EVENTS if each.pack != pack]
        assert dict(await counts(history, "pack")) == {name: n for name, n in BY_PACK.items() if name != pack}
        assert (await history.event(EVENTS[0].id)).superseded
        await history.write([], EVENTS, [day_of_use()])
        await assert_whole(history)
        assert await all_days(history) == [day_of_use()]


@pytest.mark.parametrize("failing", [schema.DIGESTS, schema.MARKER])
async def test_a_migration_of_influxdb_that_was_cut_short_is_resumed(
    failing, old_influxdb, database, tmp_path, monkeypatch
):
    write = Influx1.write

    async def cut_short(dialect, body):
        if body.startswith(failing.encode()):
            raise HistoryUnavailable("gone")
        return await write(dialect, body)

    async with opened(tmp_path, **old_influxdb) as history:
        with monkeypatch.context() as patch, pytest.raises(HistoryUnavailable):
            patch.setattr(Influx1, "write", cut_short)
            await history.prepare()
        assert database.ask("SELECT max(version) FROM packtwin_schema")[0]["max"] == 1
        await assert_whole(history)


async def test_a_migration_of_sqlite_that_fails_changes_nothing(tmp_path, monkeypatch):
    restore(RECORDING / "backup.zip", tmp_path)
    first, second, *_ = sqlite_database._MIGRATIONS
    async with opened(tmp_path) as history:
        with monkeypatch.context() as patch, pytest.raises(HistoryUnavailable):
            patch.setattr(sqlite_database, "_MIGRATIONS", (first, f"{second} SELECT crash();"))
            await history.prepare()
        with closing(sqlite3.connect(tmp_path / HISTORY_FILE)) as db:
            assert db.execute("PRAGMA user_version").fetchone() == (1,)
        await assert_whole(history)


async def test_upkeep_drops_the_old_indexes(old_influxdb, database, tmp_path):
    async with opened(tmp_path, **old_influxdb) as history:
        await history.expire(EVENTS[0].ts)
        assert database.ask("SELECT * FROM /^packtwin_events_by/") == []
        await assert_whole(history)


async def test_the_condition_that_grafana_uses_keeps_old_events(old_influxdb, database, tmp_path):
    async with opened(tmp_path, **old_influxdb) as history:
        for pack in ("nobody", EVENTS[0].pack):
            await history.supersede(pack, None, None)
            standing = database.ask("SELECT id FROM events WHERE (superseded = true) = false")
            assert len(standing) == len(EVENTS) - BY_PACK[pack]
