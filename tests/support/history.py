"""Samples, events and stores for the history tests."""

import asyncio
import os
import uuid
from contextlib import asynccontextmanager
from types import NoneType, UnionType
from typing import Union, get_args, get_origin

import httpx
import hypothesis
import msgspec
from hypothesis import strategies as st

from services.storage.backends import open_history
from services.storage.history import EventFilter, TelemetryPoint
from services.storage.influx.connection import Connection
from services.storage.influx.dialects import Influx2, Influx3, detect
from services.storage.settings import InfluxSettings, RetentionSettings
from twin import Event, Kind, Sample
from twin.life.day import DayOfUse

T0 = 1_780_012_800.0  # 2026-05-29T00:00:00Z
DAY = 86_400


def sample(ts=T0, pack="p", cells=(3.7, 3.6), current=-1.5, temps=(25.0,), soc=0.5, **more):
    return Sample(ts=ts, pack=pack, cells=cells, current=current, temps=temps, **more), soc


def day_of_use(ts=T0, pack="p", cycles=1.5, **more):
    return DayOfUse(pack=pack, ts=ts, cycles=cycles, **more)


# A test holds this to the fields of `Sample`, and others then require each store and the export to keep them.
AWKWARD_TEXT = [
    "with space, comma and = sign",
    "ends in a backslash\\",
    "back\\ slash\\, and \\\\ \\n",
    "a\"quote' OR '1'='1",
    "x'; DROP MEASUREMENT events; --",
    "line\nbreak\r\ntelemetry,pack=other cell1=9",
    "tab\tand\x00nul",
    "100%5C %",
    "#comment",
    " padded ",
    "$pack /.*/",
    "Akku-ü-电池-🔋\u2028",
    "2026-05-29",
]
FULL_SAMPLE = Sample(
    ts=T0 + 0.25, pack="p", cells=(3.7, None, 3.65), current=-1.5, temps=(25.5, None),
    charger=True, load=False, chg_fet=True, dsg_fet=False, balancing=(1, 3), vin=5.1, die_temp=41.0,
    cctl=True, dctl=False, bat_stat=True, b0_sat=False, b1_sat=True, led="slow_blink", clock_fault=True,
    fault="short_circuit", current_min=-26.4, current_max=0.5, cell_min=3.1, cell_max=3.75,
    clock_cause="ahead",
)  # fmt: skip


async def for_examples(strategy, check, count):
    """Hypothesis with an async `check`, on the test's own loop and so with its own fixtures."""
    loop = asyncio.get_running_loop()

    @hypothesis.settings(max_examples=count, suppress_health_check=list(hypothesis.HealthCheck))
    @hypothesis.given(strategy)
    def run(example):
        asyncio.run_coroutine_threadsafe(check(example), loop).result()

    await asyncio.to_thread(run)


def structs(struct, **fixed):
    """A strategy that fills every field that is not `fixed`, whatever fields the struct has."""
    fields = {field.name: _values(field.type) for field in msgspec.structs.fields(struct)}
    return st.builds(struct, **fields | fixed)


def _values(kind):
    if get_origin(kind) in (Union, UnionType):
        return st.one_of(*(st.none() if each is NoneType else _values(each) for each in get_args(kind)))
    if get_origin(kind) is tuple:
        return st.lists(_values(get_args(kind)[0]), max_size=12).map(tuple)
    finite = {float: st.floats(-1e30, 1e30), int: st.integers(1, 512)}
    return finite[kind] if kind in finite else st.from_type(kind)


def event(ts=T0, pack="p", kind=Kind.TRIP, message="Something happened", **details):
    return Event.create(pack, ts, kind, message, **details)


@asynccontextmanager
async def opened(data_dir, events_days=None, **influxdb):
    """SQLite, unless settings for InfluxDB are given."""
    settings = InfluxSettings(**influxdb) if influxdb else None
    history = open_history(data_dir, settings, RetentionSettings(events_days=events_days))
    try:
        yield history
    finally:
        await history.close()


async def all_events(history, limit=1000, **where):
    return await _all_pages(history.events, EventFilter(**where), limit)


async def all_samples(history, pack="p", start=None, end=None, limit=1000):
    """Each with its state of charge."""
    return await _all_pages(history.samples, pack, start, end, limit)


async def all_points(*arguments, **options):
    return [TelemetryPoint.of(*row) for row in await all_samples(*arguments, **options)]


async def all_days(history, pack="p", start=None, end=None, limit=1000):
    return await _all_pages(history.life, pack, start, end, limit)


async def counts(history, by, **where):
    return [(group.key, group.count) for group in await history.count_events(EventFilter(**where), by)]


async def _all_pages(read, *query):
    """`query` ends in the limit."""
    items, cursor = [], None
    while True:
        page = await read(*query, cursor)
        assert len(page.items) == query[-1] or page.next is None
        items += page.items
        if (cursor := page.next) is None:
            return items


def new_bucket():
    return f"packtwin_test_{uuid.uuid4().hex[:12]}"


def influxql(url, statement, database="", auth=None):
    """The rows that a statement gives on a 1.x server, as anyone else would see them."""
    query = {"q": statement, "db": database, "epoch": "ns"}
    (result,) = httpx.post(f"{url}/query", params=query, auth=auth, trust_env=False).json()["results"]
    assert "error" not in result, result
    return [
        dict(zip(series["columns"], values, strict=True))
        for series in result.get("series", [])
        for values in series.get("values", [])
    ]


class Database:
    """A new database on the shared server, as another program would use it."""

    def __init__(self, url):
        self.url, self.name = url, new_bucket()
        self.ask(f"CREATE DATABASE {self.name}")

    def ask(self, statement):
        return influxql(self.url, statement, self.name)

    def write(self, lines):
        httpx.post(f"{self.url}/write?db={self.name}", content=lines, trust_env=False).raise_for_status()


@asynccontextmanager
async def bucket_on_any_server(request):
    """Settings for a new bucket on the server that `TEST_INFLUXDB_URL` names, or else on the tests' own."""
    named = {key: os.environ.get(f"TEST_INFLUXDB_{key.upper()}") for key in InfluxSettings.model_fields}
    named = {key: value for key, value in named.items() if value}
    if "url" not in named:
        named = {"url": request.getfixturevalue("influxdb").url}
    settings = InfluxSettings(**named | {"bucket": new_bucket()})
    yield settings
    await _drop_bucket(settings)


async def _drop_bucket(settings):
    connection = Connection(settings)
    try:
        dialect, name = await detect(connection), settings.bucket
        if isinstance(dialect, Influx3):
            await connection.request("DELETE", "/api/v3/configure/database", {"db": name})
        elif isinstance(dialect, Influx2):
            found = await connection.request("GET", "/api/v2/buckets", {"name": name})
            for bucket in found.json.get("buckets", []):
                await connection.request("DELETE", f"/api/v2/buckets/{bucket['id']}")
        else:
            await connection.request("POST", "/query", {"q": f"DROP DATABASE {name}"})
    finally:
        await connection.close()
