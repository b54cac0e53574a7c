"""Where it can, each answer is held against what a simulated pack with the other part really does."""

import asyncio
from contextlib import suppress

import httpx
import pytest
from msgspec.structs import replace

from services.api.dry_run import runner
from services.simulator.field.lies import Unsigned
from services.simulator.field.span import Span
from services.simulator.protectors import UV
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.api import READ_TOKEN, T0, TOKENS, backend_in, bearer, client_of, refusal
from tests.support.dry_runs import BOOST, FLAT, JAM, VACUUM, samples_of, store, vacuum
from twin import Profile
from twin.timestamps import from_iso

DOC1, DOC2 = "discharge_over_current_1", "discharge_over_current_2"
PATH = "/api/v1/packs/vacuum-1/dry-run"
EARLY = Profile(name="early", cells=5, protector={"part": "generic", "uv_v": 3.4})
PROFILES = {"vacuum": VACUUM, "early": EARLY}


@pytest.fixture
async def backend(tmp_path):
    async with backend_in(tmp_path, profiles=PROFILES) as backend:
        yield backend


async def ask(client, path=PATH, **body):
    response = await client.post(path, json=body)
    assert response.status_code == 200, response.text
    return response.json()


async def trying(client, **protector):
    return await ask(client, changes={"protector": protector})


def row(report, protection):
    return next(row for row in report["protections"] if row["protection"] == protection)


def counts(row):
    return row["present"], row["at_least"], row["at_most"]


def true_trips(pack, duration_s):
    pack.run_until(pack.ts + duration_s)
    return [fact.protection for fact in pack.truth if fact.kind == "trip"]


async def test_a_lower_cut_off_is_not_claimed_to_avoid_a_trip(backend, client):
    await store(backend, samples_of(vacuum(FLAT), 900))
    report = await trying(client, uv_v=2.5)
    assert counts(row(report, UV)) == (1, 0, 1)
    assert row(report, UV)["cannot_tell"] == [
        "The pack was cut off at 2.70 V, so no sample shows whether it would reach 2.50 V."
    ]
    assert report["verdict"] == "no_more"


@pytest.mark.parametrize("period_s", [1, 5, 60])
@pytest.mark.parametrize("uv_v", [2.72, 3.0])
async def test_a_higher_cut_off_trips_once_in_a_run_that_went_flat(backend, client, period_s, uv_v):
    await store(backend, samples_of(vacuum(FLAT), 900, period_s=period_s))
    report = await trying(client, uv_v=uv_v, uv_release_v=3.2)
    assert (counts(report["trips"]), report["verdict"]) == ((1, 1, 1), "same")


async def test_a_higher_cut_off_trips_in_a_run_that_was_switched_off_in_time(backend, client):
    usage = [Rest(30), Discharge(6, until_soc=0.065), Rest()]
    await store(backend, samples_of(vacuum(usage), 600))
    other = vacuum(usage)
    other.protector.limits[UV] = other.protector.limits[UV]._replace(level=3.0, release=3.5)
    assert true_trips(other, 600) == [UV]
    report = await trying(client, uv_v=3.0, uv_release_v=3.5)
    assert counts(row(report, UV)) == (0, 1, 1)
    assert report["answer"] == "It would have tripped more: 1 trip, against 0 at present."


async def test_a_smaller_sense_resistor_leaves_a_jam_in_doubt_whatever_the_firmware_blamed(backend, client):
    await store(backend, samples_of(vacuum(JAM, soc=0.9), 200, fault=True, extremes=True))
    report = await trying(client, sense_mohm=4)
    assert counts(row(report, DOC1)) == (1, 0, 1)
    assert (
        "cut off at 20 A, so no sample shows whether it would reach 25 A"
        in row(report, DOC1)["cannot_tell"][0]
    )


async def test_a_longer_delay_leaves_a_jam_in_doubt(backend, client):
    await store(backend, samples_of(vacuum(JAM, soc=0.9), 200, period_s=0.25))
    report = await trying(client, c_doct1_uf=0.47)
    assert counts(report["trips"]) == (1, 0, 1)
    assert "after 1 s, so no sample shows whether it would stay past 20 A for 4.7 s" in str(report)


async def test_a_larger_sense_resistor_trips_as_a_pack_built_with_it_does(backend, client):
    usage = BOOST * 2 + JAM
    await store(backend, samples_of(vacuum(usage, soc=0.9), 500, period_s=0.25, extremes=True))
    assert true_trips(vacuum(usage, soc=0.9, sense_mohm=10), 500) == [DOC1, DOC1, DOC2]
    report = await trying(client, sense_mohm=10)
    assert counts(row(report, DOC1))[1:] == (2, 2)
    assert counts(row(report, DOC2)) == (0, 1, 1)
    assert report["verdict"] == "more"


@pytest.mark.parametrize(
    ("extremes", "at_most", "why"), [(True, 1, "too briefly"), (False, None, "no extremes")]
)
async def test_a_surge_between_samples_is_a_doubt(backend, client, extremes, at_most, why):
    usage = [Discharge(6, for_s=30), Discharge(14, for_s=1.5), Discharge(6, for_s=30)]
    await store(backend, samples_of(vacuum(usage, soc=0.9), 90, extremes=extremes))
    report = await trying(client, sense_mohm=10)
    assert counts(row(report, DOC1)) == (0, 0, at_most)
    assert why in row(report, DOC1)["cannot_tell"][0]
    assert report["verdict"] == "no_fewer"


async def test_one_reading_past_a_limit_before_a_switch_off_is_a_doubt(backend, client):
    usage = [Discharge(6, for_s=9.9), Discharge(14, for_s=0.3), Rest()]
    await store(backend, samples_of(vacuum(usage, soc=0.9), 20, period_s=1, extremes=True))
    assert counts((await trying(client, sense_mohm=10))["trips"]) == (0, 0, 1)


async def test_a_surge_that_was_seen_to_be_shorter_than_the_delay_is_no_trip(backend, client):
    usage = [Discharge(6, for_s=10), Discharge(14, for_s=0.3), Discharge(6, for_s=10)]
    await store(backend, samples_of(vacuum(usage, soc=0.9), 30, period_s=0.2, extremes=True))
    assert true_trips(vacuum(usage, soc=0.9, sense_mohm=10), 30) == []
    assert counts((await trying(client, sense_mohm=10))["trips"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("firmware", "unseen"), [({}, 1), ({"remembers": True}, 0), ({"last_gasp": True}, 0)]
)
async def test_a_run_that_ends_in_silence_may_hide_a_surge(backend, client, firmware, unseen):
    usage = [Discharge(6, for_s=60), Rest(600), Charge()]
    await store(backend, samples_of(vacuum(usage, soc=0.6), 700, supply="switch", extremes=True, **firmware))
    report = await trying(client, sense_mohm=10)
    assert counts(report["trips"]) == (0, 0, unseen)
    assert ["ended in silence" in caveat for caveat in report["caveats"]] == [True] * unseen


async def test_a_run_that_ends_just_short_of_a_higher_cut_off_is_a_doubt(backend, client):
    usage = [Rest(30), Discharge(6, until_soc=0.065), Rest()]
    samples = samples_of(vacuum(usage), 600, period_s=10)
    uv_v = round(min(min(sample.cells) for sample in samples) - 0.005, 3)
    await store(backend, samples)
    report = await trying(client, uv_v=uv_v, uv_release_v=3.5)
    assert counts(row(report, UV)) == (0, 0, 1)
    assert "about to pass" in row(report, UV)["cannot_tell"][0]


async def test_a_trip_that_cut_the_power_counts_though_the_pack_has_not_returned(backend, client):
    await store(backend, samples_of(vacuum([Rest(30), Discharge(6)]), 900, supply="switch"))
    assert counts((await trying(client, uv_v=2.5))["trips"]) == (1, 0, 1)


async def test_a_cut_of_unknown_cause_is_a_doubt(backend, client):
    await store(backend, samples_of(vacuum(JAM, soc=0.9), 200))
    assert counts(row(await trying(client, sense_mohm=4), "unknown")) == (1, 0, 1)


async def test_a_lying_sensor_trips_no_trial(backend, client):
    lie = Unsigned("current", during=Span(60, for_s=20))
    await store(backend, samples_of(vacuum([Discharge(6, for_s=200)], soc=0.9), 300, [lie], extremes=True))
    assert counts((await trying(client, charge_oc_mv=10))["trips"]) == (0, 0, 0)


async def test_a_limit_with_no_reading_is_a_doubt(backend, client):
    await store(backend, [replace(sample, temps=()) for sample in samples_of(vacuum(BOOST, soc=0.9), 100)])
    report = await trying(client, r_vth_kohm=40)
    assert row(report, "discharge_over_temp")["at_most"] is None
    assert "no reading" in row(report, "discharge_over_temp")["cannot_tell"][0]


async def test_a_part_without_the_protection_avoids_its_trips(backend, client):
    await store(backend, samples_of(vacuum(JAM, soc=0.9), 200, period_s=0.25))
    report = await trying(client, part="generic", uv_v=2.7, uv_delay_s=1)
    assert (counts(report["trips"]), report["verdict"]) == ((1, 0, 0), "fewer")


async def test_another_part_keeps_the_boards_components_but_not_the_old_parts_levels(tmp_path):
    custom = Profile(name="vacuum", cells=5, protector={"part": "HTL6305AAA", "sense_mohm": 5, "uv_v": 2.6})
    async with backend_in(tmp_path, profiles={"vacuum": custom}) as backend, client_of(backend) as client:
        await store(backend, samples_of(vacuum([]), 10))
        other, same = (
            await trying(client, part="htl6305-aal"),
            await trying(client, part="htl6305aaa", sense_mohm=None),
        )
    assert other["trial"]["protector"] == {"part": "HTL6305AAL", "sense_mohm": 5}
    assert same["trial"]["protector"] == {"part": "HTL6305AAA", "uv_v": 2.6}


async def test_with_nothing_to_try_it_shows_what_a_rebuild_would_find_and_changes_nothing(backend, client):
    await store(backend, samples_of(vacuum([Rest(30), Discharge(6, until_soc=0.15)]), 400), "early")
    assert "do not match the present profile" in (await ask(client, profile="vacuum"))["caveats"][0]
    await backend.fleet.assign("vacuum-1", "vacuum")

    async def everything():
        return backend.fleet.twins["vacuum-1"].save(), (await client.get("/api/v1/events")).json()

    before = await everything()
    report = (await client.post(PATH)).json()
    assert (report["trips"]["recorded"], report["trips"]["present"], report["caveats"]) == (1, 0, [])
    await trying(client, uv_v=3.0, uv_release_v=3.2)
    assert await everything() == before


async def test_a_pack_that_was_only_imported_runs_under_its_patterns_profile(backend, client):
    await backend.history.write([(sample, None) for sample in samples_of(vacuum(FLAT), 900)], [])
    assert (await ask(client))["trips"]["present"] == 1


async def test_a_profiles_packs_are_summed_over_the_span(backend, client):
    for name, start_ts in (("vacuum-1", T0), ("vacuum-2", T0), ("vacuum-3", T0 + 86_400)):
        await store(backend, samples_of(vacuum(FLAT, name, start_ts=start_ts), 900))
    await store(backend, samples_of(vacuum(FLAT, "other"), 900), "early")
    report = await ask(client, "/api/v1/profiles/vacuum/dry-run", end=T0 + 3600)
    assert (report["packs"], report["samples"], report["complete"]) == (2, 360, True)
    assert report["trips"] == {"recorded": 2, "present": 2, "at_least": 2, "at_most": 2}
    assert (await ask(client, start="now"))["verdict"] == "cannot_tell"


async def test_it_stops_at_its_bounds_and_says_what_it_left_out(backend, monkeypatch):
    samples = samples_of(vacuum(FLAT), 900)
    for name in ("vacuum-1", "vacuum-2", "vacuum-3"):
        await store(backend, [replace(sample, pack=name) for sample in samples])
    async with client_of(backend, max_dry_run_samples=50) as client:
        report = await ask(client)
        assert (report["samples"], report["complete"], report["trips"]["recorded"]) == (50, False, 0)
        assert from_iso(report["caveats"][0].split()[-4]) == samples[50].ts
        report = await ask(client, "/api/v1/profiles/vacuum/dry-run")
        assert "Of 3 packs it left out 2, and the later samples of 1" in report["caveats"][0]
        monkeypatch.setattr(runner, "MAX_S", 0)
        report = await ask(client)
        assert (report["samples"], report["complete"], report["verdict"]) == (0, False, "cannot_tell")


async def test_one_runs_at_a_time_until_its_caller_leaves(backend, client):
    await store(backend, samples_of(vacuum([]), 10))
    read, started, cancelled = backend.history.samples, asyncio.Event(), asyncio.Event()

    async def stalled(*arguments):
        started.set()
        try:
            await asyncio.Future()
        finally:
            cancelled.set()

    backend.history.samples = stalled
    first = asyncio.create_task(client.post(PATH))
    await started.wait()
    assert refusal(await client.post(PATH)) == (503, "Another dry run is under way, and ends within 45 s.")
    first.cancel()
    with suppress(asyncio.CancelledError, httpx.HTTPError):
        await first
    await asyncio.wait_for(cancelled.wait(), 30)
    backend.history.samples = read
    assert (await ask(client))["samples"] == 2


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ({"changes": {"protecter": {}}}, "did you mean 'protector'?"),
        ({"changes": {"protector": {"part": "HTL6305AA"}}}, "changes.protector: unknown part"),
        (
            {"changes": {"protector": {"sense_mohm": 0}}},
            "changes.protector.sense_mohm: should be greater than 0",
        ),
        ({"changes": {"protector": {"part": "CM1325-NAK"}}}, "cells = 5 does not suit the CM1325-NAK"),
        ({"profile": "vacum"}, "did you mean 'vacuum'?"),
    ],
)
async def test_a_mistaken_trial_is_refused_with_the_cause(backend, client, body, complaint):
    await store(backend, samples_of(vacuum([]), 10))
    status, detail = refusal(await client.post(PATH, json=body))
    assert status == 422
    assert complaint in detail


async def test_it_needs_the_admin_token_and_a_known_name(backend, client):
    assert (await client.post(PATH)).status_code == 404
    assert (await client.post("/api/v1/profiles/nothing/dry-run")).status_code == 404
    async with client_of(backend, **TOKENS) as guarded:
        assert (await guarded.post(PATH, headers=bearer(READ_TOKEN))).status_code == 403
