"""The `Checkpoints` port on the journal's file."""

import sqlite3
from collections.abc import AsyncIterator, Mapping
from functools import partial

from services.fleet.ports import Checkpoint, LearningCheckpoint
from services.standalone.journal.database import Database

_PACKS_PER_READ = 1000


class SqliteCheckpoints:
    def __init__(self, database: Database) -> None:
        self.most_record_bytes = database.connection.getlimit(sqlite3.SQLITE_LIMIT_LENGTH)
        self._database = database

    async def through(self) -> int:
        query = "SELECT checkpointed FROM progress"
        return await self._database.transact(lambda sql: int(sql.execute(query).fetchone()[0]))

    async def load(self, only: str | None = None) -> AsyncIterator[Checkpoint]:
        def read(after_row: int, sql: sqlite3.Connection) -> list[tuple[int, str, int, bytes]]:
            query = (
                "SELECT rowid, pack, batch, CAST(body AS BLOB) FROM checkpoints "
                "WHERE rowid > ? AND pack = coalesce(?, pack) ORDER BY rowid LIMIT ?"
            )
            return sql.execute(query, (after_row, only, _PACKS_PER_READ)).fetchall()

        last_row = 0
        while page := await self._database.transact(partial(read, last_row)):
            last_row = page[-1][0]
            for _, pack, position, record in page:
                yield Checkpoint(pack, position, record)

    async def save(self, records: Mapping[str, bytes], position: int) -> None:
        await self._write("checkpoints", records, position)

    async def load_learning(self) -> AsyncIterator[LearningCheckpoint]:
        query = "SELECT fleet, batch, CAST(body AS BLOB) FROM learning"
        for row in await self._database.transact(lambda sql: sql.execute(query).fetchall()):
            yield LearningCheckpoint(*row)

    async def save_learning(self, records: Mapping[str, bytes], position: int) -> None:
        await self._write("learning", records, position)

    async def mark_through(self, position: int) -> None:
        statement = "UPDATE progress SET checkpointed = ?"
        await self._database.transact(lambda sql: sql.execute(statement, (position,)).close())

    async def _write(self, table: str, records: Mapping[str, bytes], position: int) -> None:
        rows = [(name, position, record) for name, record in records.items()]
        statement = (
            f"INSERT INTO {table} VALUES (?, ?, ?) "
            "ON CONFLICT DO UPDATE SET batch = excluded.batch, body = excluded.body"
        )
        await self._database.transact(lambda sql: sql.executemany(statement, rows).close())
