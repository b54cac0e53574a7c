"""The `Registry` port on the journal's file."""

import sqlite3
from collections.abc import Mapping

from services.standalone.journal.database import Database


class JournalRegistry:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def get(self, space: str, key: str) -> bytes | None:
        query = "SELECT value FROM registry WHERE space = ? AND key = ?"
        row = await self._database.transact(lambda sql: sql.execute(query, (space, key)).fetchone())
        return row[0] if row else None

    async def items(self, space: str) -> dict[str, bytes]:
        query = "SELECT key, value FROM registry WHERE space = ?"
        return await self._database.transact(lambda sql: dict(sql.execute(query, (space,)).fetchall()))

    async def update(self, space: str, changes: Mapping[str, bytes | None]) -> None:
        kept = [(space, key, value) for key, value in changes.items() if value is not None]
        dropped = [(space, key) for key, value in changes.items() if value is None]

        def write(sql: sqlite3.Connection) -> None:
            sql.executemany("REPLACE INTO registry VALUES (?, ?, ?)", kept)
            sql.executemany("DELETE FROM registry WHERE space = ? AND key = ?", dropped)

        await self._database.transact(write)
