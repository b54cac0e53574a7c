"""A twin that a release saved keeps what it had learnt. Only the public API is used."""

import base64

import msgspec
import pytest

from tests.formats.recordings import assert_estimates_arrive, assert_holds, read_json, recordings_with
from twin import PackTwin, Profile, Sample
from twin.timestamps import from_iso

TWINS = {
    f"{recording.name}-{name}": recorded
    for recording in recordings_with("twins.json.gz")
    for name, recorded in read_json(recording / "twins.json.gz").items()
}
ESTIMATES = {"soc", "soh", "forecast"}
CHIP_KINDS = {"trip", "release", "sleep", "wake", "balance_start", "balance_end", "charge_phase", "mismatch"}


@pytest.fixture(params=TWINS)
def recorded(request):
    return TWINS[request.param]


@pytest.fixture(params=["as released", "saved again"])
def twin(request, recorded):
    profile = recorded["profile"] and Profile(**recorded["profile"])
    twin = PackTwin.restore(profile, base64.b64decode(recorded["saved"]))
    return twin if request.param == "as released" else PackTwin.restore(profile, twin.save())


def state_of(twin):
    return twin.state.model_dump(mode="json")


def follow(twin, samples):
    events = [event for body in samples for event in twin.step(msgspec.convert(body, Sample))]
    return [event.model_dump(mode="json") for event in events]


def test_trips_limits_alerts_and_scores_arrive_exactly(twin, recorded):
    facts = {key: value for key, value in recorded["state"].items() if key not in {*ESTIMATES, "caveats"}}
    assert_holds(state_of(twin), facts)
    assert_holds([score.model_dump() for score in twin.forecast_scores], recorded["forecast_scores"])


def test_charge_and_health_arrive_and_outlast_the_next_samples(twin, recorded):
    assert_estimates_arrive(state_of(twin), recorded["state"])
    follow(twin, recorded["next_samples"][:10])
    now, then = state_of(twin), recorded["next_states"]["10"]
    # From here on, each release's estimator has its own view.
    assert (now["soc"], now["soh"]) == pytest.approx((then["soc"], then["soh"]), abs=0.05)


def test_the_trips_that_were_foreseen_still_are(twin, recorded):
    follow(twin, recorded["next_samples"][:10])
    foreseen = {trip["protection"]: trip["eta_s"] for trip in state_of(twin)["forecast"]["trips"]}
    for trip in recorded["next_states"]["10"]["forecast"]["trips"]:
        if trip["probability"] >= 0.9:
            # The load's recent history is working state, so ten samples show it only roughly.
            assert foreseen[trip["protection"]]["p50"] == pytest.approx(
                trip["eta_s"]["p50"], rel=0.4, abs=300
            )


def test_the_chips_events_on_the_next_samples_are_the_same(twin, recorded):
    def of_chips(events):
        """Without wording and confidence. Those are estimates, as is a trip's moment between two samples."""
        keys = ("kind", "protection", "cell", "part", "phase", "evidence")
        events = [event for event in events if event["kind"] in CHIP_KINDS]
        return [[event.get(key) for key in keys] for event in events], [
            from_iso(event["ts"]) for event in events
        ]

    (now, now_ts), (then, then_ts) = map(
        of_chips, (follow(twin, recorded["next_samples"]), recorded["next_events"])
    )
    assert now == then
    assert now_ts == pytest.approx(then_ts, abs=2)


def test_open_alerts_resolve_and_suspects_are_confirmed_as_they_were(twin, recorded):
    def of_alerts(events):
        return [
            (event["rule"], event["state"], event["alert_id"])
            for event in events
            if event.get("rule") in {"trip", "weak_cell"}
        ]

    assert of_alerts(follow(twin, recorded["next_samples"])) == of_alerts(recorded["next_events"])


@pytest.mark.parametrize(("field", "section"), [("board", "chips"), ("alerts", "alerts"), ("cells", "cells")])
def test_a_mistyped_field_of_format_1_costs_only_its_section(field, section):
    recorded = TWINS["v1-latched-under-voltage"]
    old = msgspec.msgpack.decode(base64.b64decode(recorded["saved"]))
    old[field] |= dict.fromkeys(("mismatches", "open", "soc"), "mistyped")
    twin = PackTwin.restore(Profile(**recorded["profile"]), msgspec.msgpack.encode(old))
    now, then = state_of(twin), recorded["state"]
    assert twin.unreadable == (section,)
    kept = {"chips": "protector", "alerts": "alerts", "cells": "soc"}
    assert {name for name, key in kept.items() if now[key] != then[key]} == {section}
