"""The configured bucket: reached on first use, and made again if it has been dropped."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

from services.storage.history import HistoryUnavailable
from services.storage.influx import migration, schema
from services.storage.influx.connection import Answer, Connection
from services.storage.influx.dialects import BucketMissing, Influx1, detect
from services.storage.influx.refusals import Refusal, read_refusal
from services.storage.influx.schema import Row
from services.storage.influx.select import Select
from services.storage.paging import Span
from services.storage.settings import InfluxSettings

Result = TypeVar("Result")

PREPARE_TIMEOUT_S = 15


class Bucket:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._connection: Connection | None = None
        self._dialect: Influx1 | None = None
        self._preparing = asyncio.Lock()
        self.digesting = asyncio.Lock()  # so that this process does not make one digest twice at once

    async def prepare(self) -> Influx1:
        if self._dialect is not None:
            return self._dialect
        try:
            async with asyncio.timeout(PREPARE_TIMEOUT_S), self._preparing:
                self._dialect = self._dialect or await self._reach()
                return self._dialect
        except TimeoutError:
            raise HistoryUnavailable(
                f"cannot reach InfluxDB at {self._settings.url}: no answer in time"
            ) from None

    async def query(self, select: Select) -> list[Row]:
        start_us, end_us = select.span
        return await self._call(lambda dialect: dialect.query(select)) if start_us < end_us else []

    async def write(self, lines: list[bytes]) -> Refusal | None:
        """`None` when all is stored. A fault that may pass is raised."""

        async def send(dialect: Influx1) -> Refusal | None:
            return self._judge(await dialect.write(b"\n".join(lines)))

        return await self._call(send)

    async def delete(self, measurement: str, span: Span, tags: Mapping[str, str] = {}) -> None:
        await self._call(lambda dialect: dialect.delete(measurement, tags, *span))

    async def close(self) -> None:
        connection, self._connection, self._dialect = self._connection, None, None
        if connection:
            await connection.close()

    async def _call(self, call: Callable[[Influx1], Awaitable[Result]], may_retry: bool = True) -> Result:
        dialect = await self.prepare()
        try:
            return await call(dialect)
        except HistoryUnavailable as error:
            self._dialect = None  # what comes back may be another version, or empty
            if may_retry and isinstance(error, BucketMissing):
                return await self._call(call, may_retry=False)
            raise

    def _connect(self) -> Connection:
        self._connection = self._connection or Connection(self._settings)
        return self._connection

    async def _reach(self) -> Influx1:
        dialect = await detect(self._connect())
        await dialect.locate()
        try:
            version = await migration.stored_version(dialect)
        except BucketMissing:
            await dialect.create()
            version = await migration.stored_version(dialect)
        if version > schema.VERSION:
            raise HistoryUnavailable(
                f"{self._settings.bucket!r} in InfluxDB has schema version {version} "
                f"and this packtwin reads up to {schema.VERSION}: upgrade packtwin"
            )
        if version < schema.VERSION:
            async for lines in migration.writes(dialect):
                self._judge(await dialect.write(b"\n".join(lines)))
        return dialect

    def _judge(self, answer: Answer) -> Refusal | None:
        if answer.status == 204:
            return None
        connection = self._connect()
        if refusal := read_refusal(answer, connection.safe):
            return refusal
        failure = connection.failure("take a write", answer)
        raise BucketMissing(str(failure)) if answer.status == 404 else failure
