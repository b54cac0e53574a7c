"""The API on a free loopback port, over ports in memory and a real history."""

from contextlib import asynccontextmanager

import httpx

from services.api.server import serving
from services.api.settings import ApiSettings
from services.storage.backends import open_history
from services.storage.settings import RetentionSettings
from tests.support.ports import memory_backend
from twin import Event, Kind, Profile, Sample
from twin.state import PackSummary

T0 = 1_700_000_000.0  # 2023-11-14T22:13:20Z
ADMIN_TOKEN, READ_TOKEN = "admin-0123456789abcdef", "reader-0123456789abcdef"
TOKENS = {"admin_token": ADMIN_TOKEN, "read_token": READ_TOKEN}
PROFILES = {
    "vacuum": Profile(name="vacuum", packs=("vac-*",), cells=3, chemistry="nmc", capacity_ah=2.5),
    "drill": Profile(name="drill", cells=3),
}


@asynccontextmanager
async def backend_in(folder, influxdb=None, profiles=PROFILES):
    history = open_history(folder, influxdb, RetentionSettings())
    try:
        yield memory_backend(history, profiles)
    finally:
        await history.close()


@asynccontextmanager
async def client_of(backend, **settings):
    async with (
        serving(ApiSettings(listen="127.0.0.1:0", **settings), backend) as url,
        httpx.AsyncClient(base_url=url, timeout=60, trust_env=False, verify=False) as client,
    ):
        yield client


async def fetch(client, path, **query):
    response = await client.get(f"/api/v1{path}", params=query)
    assert response.status_code == 200, response.text
    return response.json()


async def fetch_all(client, path, **query):
    page = await fetch(client, path, **query)
    items = page["items"]
    while page["next"]:
        page = await fetch(client, path, **query, cursor=page["next"])
        items += page["items"]
    return items


def refusal(response):
    return response.status_code, response.json()["detail"]


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def sample(pack="vac-1", ts=T0, cells=(3.7, 3.71, 3.72), current=-1.0, **readings):
    return Sample(pack=pack, ts=ts, cells=cells, current=current, **readings)


def trip(pack="vac-1", ts=T0, message="Cell 3 fell under 2.70 V", **details):
    return Event.create(pack, ts, Kind.TRIP, message, **{"protection": "under_voltage"} | details)


def summary(pack, **changes):
    quiet = dict.fromkeys(PackSummary.__struct_fields__)
    quiet |= {"pack": pack, "ts": T0, "online": True, "balancing": False, "tripped": (), "alerts": ()}
    quiet["sleeping"] = False
    return PackSummary(**quiet | changes)


def answer_with(port, method, result):
    """Make a port's method return `result`, or raise it if it is an exception."""

    async def answer(*arguments, **options):
        if isinstance(result, Exception):
            raise result
        return result

    setattr(port, method, answer)
