import pytest

from services.ports import Rebuild, Unavailable
from tests.support.api import (
    READ_TOKEN,
    T0,
    TOKENS,
    answer_with,
    bearer,
    client_of,
    fetch,
    fetch_all,
    refusal,
    sample,
)

PATH = "/api/v1/packs/vac%2F1/rebuild"


@pytest.fixture(autouse=True)
def packs(backend):
    for pack, profile in (("vac/1", "vacuum"), ("vac-2", "vacuum"), ("drill-1", "drill")):
        backend.fleet.step(sample(pack), profile)


@pytest.mark.parametrize(
    ("request_options", "start"),
    [
        ({}, None),
        ({"json": {}}, None),
        ({"headers": {"Content-Type": "application/json"}}, None),
        ({"json": {"start": None}}, None),
        ({"json": {"start": T0}}, T0),
        ({"json": {"start": "2023-11-14T22:13:20Z"}}, T0),
        ({"params": {"start": "1700000000"}}, T0),
    ],
)
async def test_a_rebuild_is_queued_from_its_start(backend, client, request_options, start):
    response = await client.post(PATH, **request_options)
    assert (response.status_code, response.json()["state"]) == (202, "waiting")
    assert [(rebuild.pack, rebuild.start) for rebuild in await backend.fleet.rebuilds()] == [("vac/1", start)]


async def test_a_profiles_packs_are_queued(backend, client):
    response = await client.post("/api/v1/profiles/vacuum/rebuild")
    assert (response.status_code, response.json()) == (202, {"packs": 2})
    assert set(backend.fleet.rebuilt) == {"vac/1", "vac-2"}


async def test_mistakes_queue_nothing(backend, client):
    assert refusal(await client.post("/api/v1/packs/nobody/rebuild"))[0] == 404
    assert refusal(await client.post("/api/v1/profiles/vacum/rebuild"))[0] == 404
    assert "is not a time" in refusal(await client.post(PATH, json={"start": "Monday"}))[1]
    assert "no parameter 'dry_run'" in refusal(await client.post(PATH, json={"dry_run": True}))[1]
    assert "no parameter 'end'" in refusal(await client.post(PATH, params={"end": "now"}))[1]
    assert "both" in refusal(await client.post(PATH, params={"start": "-1d"}, json={"start": "-2d"}))[1]
    async with client_of(backend, **TOKENS) as guarded:
        assert (await guarded.post(PATH, headers=bearer(READ_TOKEN))).status_code == 403
    assert backend.fleet.rebuilt == {}
    answer_with(backend.fleet, "rebuild", Unavailable("the journal is full"))
    assert refusal(await client.post(PATH)) == (503, "the journal is full.")


async def test_progress_is_listed_with_trouble_first_and_totalled(backend, client):
    rebuilds = [
        Rebuild(
            pack="a", profile="vacuum", reason="request", state="done", progress=1, added=2, superseded=3
        ),
        Rebuild(pack="b", profile="vacuum", reason="request", state="running", progress=0.5),
        Rebuild(pack="c", profile="vacuum", reason="late_data", state="waiting", late_samples=40),
        Rebuild(pack="d", profile="drill", reason="late_data", state="failed", late_samples=2, cause="why"),
    ]
    answer_with(backend.fleet, "rebuilds", rebuilds)
    assert [item["pack"] for item in await fetch_all(client, "/rebuilds", limit=1)] == list("dbca")
    assert (await fetch(client, "/rebuilds", profile="vacuum", limit=1))["totals"] == {
        "waiting": 1, "running": 1, "done": 1, "failed": 0, "progress": 0.5,
        "late_samples": 40, "late_packs": 1, "added": 2, "superseded": 3,
    }  # fmt: skip
    assert (await fetch(client, "/rebuilds", reason="late_data"))["totals"]["late_samples"] == 42
    assert refusal(await client.get("/api/v1/rebuilds?profile=vacum"))[0] == 422
