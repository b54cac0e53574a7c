from tests.support.api import fetch, refusal
from tests.support.learning import CONFIG, life, samples_of


async def test_a_profile_has_learnt_nothing_until_its_packs_have_lived(backend, client, monkeypatch):
    monkeypatch.setitem(backend.profiles, "tracker", CONFIG.profiles["tracker"])
    empty = await fetch(client, "/profiles/tracker/learnt")
    assert (empty["packs"], empty["left_out"], empty["capacity_ah"]) == (0, {}, None)

    for sample in samples_of(life("tracker-1") + life("tracker-2")):
        backend.fleet.step(sample, "tracker")
    learnt = await fetch(client, "/profiles/tracker/learnt")
    assert (learnt["packs"], learnt["measured_packs"]) == (2, 2)
    assert 1.05 < learnt["capacity_ah"]["p50"] < 1.25
    assert await fetch(client, "/profiles/vacuum/learnt") == empty


async def test_an_unknown_profile_is_not_found(client):
    status, detail = refusal(await client.get("/api/v1/profiles/vacum/learnt"))
    assert (status, "'vacum'" in detail, "'vacuum'" in detail) == (404, True, True)
