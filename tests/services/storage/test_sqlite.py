"""What is particular to `history.db`."""

import asyncio
import sqlite3
import sys
import time
from contextlib import closing

import pytest

from services.storage.backends import HISTORY_FILE
from services.storage.history import HistoryUnavailable
from tests.support.cli import environment
from tests.support.history import DAY, T0, all_points, opened, sample

WRITER = """
import asyncio, pathlib, sys
from tests.support.history import T0, opened, sample

async def main():
    async with opened(pathlib.Path(sys.argv[1])) as history:
        for n in range(50):
            await history.write([sample(T0 + n, pack=sys.argv[2])], [])

asyncio.run(main())
"""


@pytest.fixture
async def history(tmp_path):
    async with opened(tmp_path) as history:
        yield history


async def test_opening_touches_nothing_and_first_use_makes_a_versioned_file(tmp_path):
    async with opened(tmp_path / "data") as history:
        assert not (tmp_path / "data").exists()
        await history.prepare()
    with closing(sqlite3.connect(tmp_path / "data" / HISTORY_FILE)) as db:
        assert db.execute("SELECT * FROM pragma_user_version, pragma_journal_mode").fetchone() == (3, "wal")


async def test_several_processes_can_create_and_write_it_at_once(history, tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path]
    writers = [await asyncio.create_subprocess_exec(*command, pack, env=environment()) for pack in "ab"]
    assert [await writer.wait() for writer in writers] == [0, 0]
    assert [len(await all_points(history, pack)) for pack in "ab"] == [50, 50]


async def test_another_writer_holds_up_neither_the_loop_nor_queries(history, tmp_path):
    await history.write([sample()], [])
    with closing(sqlite3.connect(tmp_path / HISTORY_FILE)) as other:
        other.execute("BEGIN IMMEDIATE")
        write = asyncio.create_task(history.write([sample(T0 + 1)], []))
        assert len(await all_points(history)) == 1
        assert not write.done()
    await write
    assert len(await all_points(history)) == 2


async def test_a_newer_schema_is_refused(history, tmp_path):
    with closing(sqlite3.connect(tmp_path / HISTORY_FILE)) as db:
        db.execute("PRAGMA user_version = 4")
    with pytest.raises(HistoryUnavailable, match=r"schema version 4 .* upgrade packtwin"):
        await history.write([sample()], [])


async def test_a_damaged_file_is_named_and_left_alone(history, tmp_path):
    (tmp_path / HISTORY_FILE).write_text("not a database" * 100)
    with pytest.raises(HistoryUnavailable, match=r"history\.db: file is not a database"):
        await history.write([sample()], [])
    assert (tmp_path / HISTORY_FILE).read_text() == "not a database" * 100


async def test_a_day_too_large_for_one_transaction_expires_whole(history):
    await history.write([sample(T0 + n) for n in range(21_000)], [])
    await history.expire(time.time() + 1000 * DAY)
    await history.write([sample(T0 + 30_000)], [])
    assert len(await all_points(history)) == 1
