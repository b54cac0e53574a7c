"""How InfluxDB 1, 2 and 3 differ: in creating a bucket, writing, asking in InfluxQL, and deleting."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from services.storage.history import HistoryUnavailable
from services.storage.influx.connection import Answer, Connection
from services.storage.influx.schema import WRITER, Row, ours_between
from services.storage.influx.select import Select
from twin.timestamps import to_iso

_DELETE_TIMEOUT_S = 1800  # a large fleet's day takes a while, and hanging up may cancel it


class BucketMissing(HistoryUnavailable):
    """It was never made, or has been dropped."""


class TooManyFiles(HistoryUnavailable):
    """InfluxDB 3 Core opens at most 432 files for a query, and writes one for each ten minutes of data."""


class Influx1:
    """The later versions are told by how they depart from this one."""

    can_delete = True
    needs_digests = True  # a query's time grows with the series that it opens

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._bucket = connection.settings.bucket
        # "database/policy" names a retention policy, as it does in InfluxDB's own 2.x interfaces.
        self._database, _, self._policy = self._bucket.partition("/")
        self._target = {"db": self._database} | ({"rp": self._policy} if self._policy else {})

    async def locate(self) -> None:
        """Find out whatever the other calls need."""

    async def create(self) -> None:
        """Make what is missing for queries to work."""
        statement = f"CREATE DATABASE {_quoted(self._database)}"
        answer = await self._connection.request("POST", "/query", {"q": statement})
        if answer.status != 200 or answer.message:
            advice = f"have an admin run {statement}"
            raise self._connection.failure(f"create the database {self._database!r}", answer, advice)

    async def write(self, body: bytes) -> Answer:
        return await self._connection.request("POST", "/write", self._target, body)

    async def query(self, select: Select) -> list[Row]:
        # In chunks, a line each, because a server's max-row-limit silently cuts any other answer short.
        query = {"q": select.statement, "params": json.dumps(select.parameters), "epoch": "ns"}
        answer = await self._connection.request("GET", "/query", self._target | query | {"chunked": "true"})
        if answer.status != 200:
            raise self._query_failure(answer)
        rows = []
        for chunk in (Answer(answer.status, line) for line in answer.body.splitlines()):
            if chunk.message or not isinstance(chunk.json, dict):
                raise self._query_failure(chunk)
            rows += [
                series.get("tags", {}) | _known(zip(series["columns"], values, strict=True))
                for result in chunk.json.get("results", [])
                for series in result.get("series", [])
                for values in series["values"]
            ]
        return rows

    async def delete(self, measurement: str, tags: Mapping[str, str], start_us: int, end_us: int) -> None:
        """Drop packtwin's points with these tags, from one whole second up to another."""
        matches = "".join(f" AND {name} = '{value}'" for name, value in tags.items())
        span = ours_between(start_us, end_us)
        query = {"db": self._database, "q": f"DELETE FROM {measurement} WHERE {span}{matches}"}
        answer = await self._connection.request("POST", "/query", query, timeout_s=_DELETE_TIMEOUT_S)
        if answer.status != 200 or answer.message:
            raise self._connection.failure("drop expired points", answer)

    def _query_failure(self, answer: Answer) -> HistoryUnavailable:
        failure = self._connection.failure("answer a query", answer)
        return BucketMissing(str(failure)) if "database not found" in answer.message else failure


class Influx2(Influx1):
    _org_id = _bucket_id = ""

    async def locate(self) -> None:
        settings = self._connection.settings
        if not settings.token:
            raise HistoryUnavailable(f"InfluxDB at {settings.url} is version 2: set influxdb.token")
        in_org = {"org": settings.org} if settings.org else {}
        answer = await self._connection.request("GET", "/api/v2/buckets", {"name": self._bucket} | in_org)
        if answer.status not in (200, 404):
            raise self._connection.failure(f"look up the bucket {self._bucket!r}", answer)
        found = _listed(answer, "buckets")
        bucket = found[0] if found else await self._create_bucket(in_org)
        self._bucket_id, self._org_id = bucket["id"], bucket["orgID"]

    async def create(self) -> None:
        """InfluxQL finds a bucket through a mapping, which early 2.x servers do not make themselves."""
        policy = self._policy or "autogen"
        mapping = {"bucketID": self._bucket_id, "orgID": self._org_id, "database": self._database}
        answer = await self._connection.request(
            "POST", "/api/v2/dbrps", body=mapping | {"retention_policy": policy, "default": True}
        )
        if answer.status != 201:
            flags = f"--bucket-id {self._bucket_id} --db {self._database} --rp {policy} --default"
            advice = f"run influx v1 dbrp create {flags}"
            raise self._connection.failure(f"map the bucket {self._bucket!r} for InfluxQL", answer, advice)

    async def write(self, body: bytes) -> Answer:
        return await self._connection.write_v2(self._org_id, body)

    async def delete(self, measurement: str, tags: Mapping[str, str], start_us: int, end_us: int) -> None:
        matches = {"_measurement": measurement, "writer": WRITER, **tags}
        request = {
            "start": to_iso(start_us // 10**6),
            "stop": to_iso(end_us // 10**6 - 1).replace(".000000", ".999999999"),  # included
            "predicate": " AND ".join(f'{name}="{value}"' for name, value in matches.items()),
        }
        target = {"orgID": self._org_id, "bucketID": self._bucket_id}
        answer = await self._connection.request("POST", "/api/v2/delete", target, request, _DELETE_TIMEOUT_S)
        if answer.status != 204:
            raise self._connection.failure("drop expired points", answer)

    async def _create_bucket(self, in_org: Mapping[str, str]) -> Any:
        action = f"create the bucket {self._bucket!r}"
        advice = "create it, and give packtwin a token that may read and write it"
        answer = await self._connection.request("GET", "/api/v2/orgs", in_org)
        orgs = _listed(answer, "orgs")
        if len(orgs) != 1:
            raise self._connection.failure(
                action, answer, f"set influxdb.org to its organization, or {advice}"
            )
        request = {"orgID": orgs[0]["id"], "name": self._bucket, "retentionRules": []}
        answer = await self._connection.request("POST", "/api/v2/buckets", body=request)
        if answer.status != 201:
            raise self._connection.failure(action, answer, advice)
        return answer.json


class Influx3(Influx1):
    """Its 1.x interface binds no parameters and its 2.x one takes no partial write, so this uses its own."""

    can_delete = False
    needs_digests = False  # it stores columns, not series

    async def create(self) -> None:
        answer = await self._connection.request(
            "POST", "/api/v3/configure/database", body={"db": self._bucket}
        )
        if answer.status not in (200, 201, 409):
            advice = f"run influxdb3 create database {self._bucket}"
            raise self._connection.failure(f"create the database {self._bucket!r}", answer, advice)

    async def write(self, body: bytes) -> Answer:
        query = {"db": self._bucket, "precision": "nanosecond", "accept_partial": "true"}
        return await self._connection.request("POST", "/api/v3/write_lp", query, body)

    async def query(self, select: Select) -> list[Row]:
        """Halves a span that has too many files, so a group of an aggregate may come in several rows.

        No fixed span would do: late data adds files to a slot, and the server's limit may have been raised.
        """
        try:
            return await self._query_whole(select)
        except TooManyFiles:
            if select.span[1] - select.span[0] == 1:
                raise
        first, second = select.halves()
        rows = await self.query(first)
        if len(rows) == select.limit:
            return rows
        return rows + await self.query(replace(second, limit=select.limit and select.limit - len(rows)))

    async def _query_whole(self, select: Select) -> list[Row]:
        request = {"db": self._bucket, "q": select.statement, "params": select.parameters, "format": "json"}
        answer = await self._connection.request("POST", "/api/v3/query_influxql", body=request)
        if answer.status != 200 and "file limit" in answer.message:
            raise TooManyFiles(str(self._connection.failure("answer a query", answer)))
        if answer.status != 200 or (answer.body and not isinstance(answer.json, list)):
            raise self._query_failure(answer)
        return [_known(row.items()) | {"time": _nanoseconds(row["time"])} for row in answer.json or []]


async def detect(connection: Connection) -> Influx1:
    """The dialect of the server at the other end."""
    connection.authorize("Bearer")  # only version 3 guards /ping, and this is its scheme
    answer = await connection.request("GET", "/ping")
    if answer.status not in (200, 204):
        raise connection.failure("answer a ping", answer)
    if answer.version is None:
        raise HistoryUnavailable(
            f"what answers at {connection.settings.url} is not InfluxDB: check influxdb.url"
        )
    major = answer.version.lstrip("v").partition(".")[0]
    if major == "3":
        return Influx3(connection)
    connection.authorize("Token")
    return Influx1(connection) if major == "1" else Influx2(connection)


def _quoted(identifier: str) -> str:
    return json.dumps(identifier, ensure_ascii=False)


def _known(pairs: Iterable[tuple[str, Any]]) -> Row:
    return {name: value for name, value in pairs if value is not None}


def _listed(answer: Answer, key: str) -> list[Any]:
    return answer.json.get(key) or [] if isinstance(answer.json, dict) else []


def _nanoseconds(utc: str) -> int:
    seconds, _, fraction = utc.removesuffix("Z").partition(".")
    return int(datetime.fromisoformat(f"{seconds}Z").timestamp()) * 10**9 + int(fraction.ljust(9, "0"))
