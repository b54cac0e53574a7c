"""Stand-ins for InfluxDB 2 and 3, written from their API references.

Each checks what its version demands of a request and answers in that version's form. Points and
InfluxQL are passed to a real 1.x server behind it, so the later engines themselves are not tested.
The mock of 3 also counts the Parquet files that InfluxDB 3 Core would write, and enforces its limit.
"""

import json
import re
from collections import defaultdict
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web
from aiohttp.test_utils import TestServer

from services.storage.settings import InfluxSettings
from tests.support.history import new_bucket

ORG = {"name": "packtwin", "id": "0123456789abcdef"}


@asynccontextmanager
async def serving(routes, middlewares=(), ssl=None):
    """The URL of these routes, on loopback."""
    app = web.Application(middlewares=middlewares, client_max_size=2**26)
    app.add_routes(routes)
    server = TestServer(app, host="127.0.0.1")
    await server.start_server(ssl=ssl)
    async with server:
        yield f"{server.scheme}://127.0.0.1:{server.port}"


class Mock:
    def __init__(self, behind_url, token="mock-secret-token"):
        self._behind_url, self.token = behind_url, token
        self.may_create = True

    @asynccontextmanager
    async def running(self):
        """Settings for a bucket that does not exist yet."""

        @web.middleware
        async def guard(request, handler):
            return self.refuse(request) or await handler(request)

        async with (
            aiohttp.ClientSession(self._behind_url) as self._behind,
            serving(self.routes(), [guard]) as url,
        ):
            yield InfluxSettings(url=url, bucket=new_bucket(), token=self.token)

    async def ask(self, **query):
        async with self._behind.post("/query", params=query) as response:
            return await response.json()

    async def store(self, database, body):
        """The error's text, or `None`."""
        async with self._behind.post("/write", params={"db": database}, data=body) as response:
            return None if response.status == 204 else (await response.json())["error"]


class MockInflux2(Mock):
    def __init__(self, behind_url, **login):
        super().__init__(behind_url, **login)
        self.buckets, self.mappings = {}, set()
        self.maps_by_itself = True

    def routes(self):
        return [
            web.get("/ping", self.ping),
            web.get("/query", self.query),
            web.get("/api/v2/orgs", self.list_orgs),
            web.get("/api/v2/buckets", self.list_buckets),
            web.post("/api/v2/buckets", self.create_bucket),
            web.post("/api/v2/dbrps", self.create_mapping),
            web.post("/api/v2/write", self.write),
            web.post("/api/v2/delete", self.delete),
        ]

    def refuse(self, request):
        if request.path != "/ping" and request.headers.get("Authorization") != f"Token {self.token}":
            return self.error(401, "unauthorized", "unauthorized access")
        return None

    def error(self, status, code, message):
        return web.json_response({"code": code, "message": message}, status=status)

    async def ping(self, _):
        return web.Response(status=204, headers={"X-Influxdb-Version": "v2.7.12"})

    async def list_orgs(self, request):
        if (name := request.query.get("org", ORG["name"])) != ORG["name"]:
            return self.error(404, "not found", f'organization name "{name}" not found')
        return web.json_response({"orgs": [ORG]})

    async def list_buckets(self, request):
        if (name := request.query["name"]) not in self.buckets:
            return self.error(404, "not found", f'bucket "{name}" not found')
        return web.json_response({"buckets": [self.buckets[name]]})

    async def create_bucket(self, request):
        bucket = await request.json()
        if not self.may_create:
            return self.error(401, "unauthorized", f"write:orgs/{ORG['id']}/buckets is unauthorized")
        assert (bucket["orgID"], bucket["retentionRules"]) == (ORG["id"], [])
        await self.ask(q=f"CREATE DATABASE {bucket['name']}")
        self.buckets[bucket["name"]] = bucket | {"id": f"id-{bucket['name']}"}
        return web.json_response(self.buckets[bucket["name"]], status=201)

    async def create_mapping(self, request):
        mapping = await request.json()
        assert mapping.keys() == {"bucketID", "orgID", "database", "retention_policy", "default"}
        assert mapping["bucketID"] == self.buckets[mapping["database"]]["id"]
        self.mappings.add(mapping["database"])
        return web.json_response(mapping, status=201)

    async def write(self, request):
        assert (request.query["org"], request.query["precision"]) == (ORG["id"], "ns")
        if (name := request.query["bucket"]) not in self.buckets:
            return self.error(404, "not found", f'bucket "{name}" not found')
        if error := await self.store(name, await request.read()):
            return self.error(422, "unprocessable entity", f"failure writing points to database: {error}")
        return web.Response(status=204)

    async def query(self, request):
        name = request.query["db"]
        if name not in (self.buckets if self.maps_by_itself else self.mappings):
            return web.json_response(
                {"results": [{"statement_id": 0, "error": f"database not found: {name}"}]}
            )
        async with self._behind.get("/query", params=request.query) as response:
            return web.Response(status=response.status, body=await response.read())

    async def delete(self, request):
        span = await request.json()
        assert request.query["orgID"] == ORG["id"]
        tags = dict(
            re.fullmatch(r'(\w+)="(\w+)"', term).groups() for term in span["predicate"].split(" AND ")
        )
        statement = f"DELETE FROM {tags.pop('_measurement')} WHERE time >= '{span['start']}'"
        statement += f" AND time <= '{span['stop']}'" + "".join(f" AND {k} = '{v}'" for k, v in tags.items())
        await self.ask(db=request.query["bucketID"].removeprefix("id-"), q=statement)
        return web.Response(status=204)


class MockInflux3(Mock):
    """Each snapshot writes a file for each table and ten-minute slot that has had points since the last.

    Core never merges files. Here they count at once, where the server has a few minutes' grace.
    """

    SLOT_NS = 600 * 10**9

    def __init__(self, behind_url, file_limit=432, **login):
        super().__init__(behind_url, **login)
        self.file_limit, self.refusals = file_limit, 0
        self.files = defaultdict(dict)  # by database and table, then snapshot and slot: first and last time
        self._snapshot = 0

    def snapshot(self):
        """Ten minutes pass on the server."""
        self._snapshot += 1

    async def store(self, database, body):
        if error := await super().store(database, body):
            return error
        for line in (body.encode() if isinstance(body, str) else body).split(b"\n"):
            table, time_ns = re.match(rb"\w+", line)[0].decode(), int(line.rpartition(b" ")[2])
            files, key = self.files[database, table], (self._snapshot, time_ns // self.SLOT_NS)
            times = time_ns, *files.get(key, ())
            files[key] = min(times), max(times)
        return None

    def files_opened(self, database, statement):
        """Only the times narrow them down: neither tags nor a LIMIT do."""
        table = re.search(r" FROM (\w+)", statement)[1]
        start, end = (re.search(rf"time {sign} (-?\d+)", statement) for sign in (">=", "<"))
        return sum(
            (not start or last >= int(start[1])) and (not end or first < int(end[1]))
            for first, last in self.files[database, table].values()
        )

    def routes(self):
        return [
            web.get("/ping", self.ping),
            web.post("/api/v3/configure/database", self.create_database),
            web.post("/api/v3/write_lp", self.write),
            web.post("/api/v3/query_influxql", self.query),
        ]

    def refuse(self, request):
        return (
            None
            if request.headers.get("Authorization") == f"Bearer {self.token}"
            else web.Response(status=401)
        )

    async def ping(self, _):
        return web.json_response({"version": "3.6.0"}, headers={"X-Influxdb-Version": "3.6.0"})

    async def create_database(self, request):
        if not self.may_create:
            return web.Response(status=403)
        await self.ask(q=f"CREATE DATABASE {(await request.json())['db']}")
        return web.Response()

    async def write(self, request):
        assert request.query["precision"] == "nanosecond"
        name, body = request.query["db"], await request.read()
        if not await self.store(name, body):
            return web.Response(status=204)
        faults = [
            {"line_number": number, "error_message": error, "original_line": line.decode()}
            for number, line in enumerate(body.split(b"\n"), 1)
            if (error := await self.store(name, line))
        ]
        return web.json_response(
            {"error": "partial write of line protocol occurred", "data": faults}, status=400
        )

    async def query(self, request):
        asked = await request.json()
        assert (asked["q"].split()[0], asked["format"]) == ("SELECT", "json")
        if self.files_opened(asked["db"], asked["q"]) > self.file_limit:
            self.refusals += 1
            cause = f"Query would scan {self.file_limit} Parquet files, exceeding the file limit"
            return web.Response(status=500, text=f"External error: {cause}. See --query-file-limit")
        (result,) = (await self.ask(db=asked["db"], q=asked["q"], params=json.dumps(asked["params"])))[
            "results"
        ]
        if "error" in result:
            return web.json_response({"error": f"query error: {result['error']}", "data": None}, status=404)
        rows = [
            {"iox::measurement": series["name"], **series.get("tags", {})}
            | {
                name: value
                for name, value in zip(series["columns"], values, strict=True)
                if value is not None
            }
            | {"time": values[0].removesuffix("Z")}
            for series in result.get("series", [])
            for values in series["values"]
        ]
        return web.json_response(rows)
