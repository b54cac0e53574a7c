"""The rules that follow the chips, the forecast and the link, on simulated packs."""

import pytest

from services.intake.native import sample_from
from services.simulator.designs import DESIGNS
from services.simulator.faults import HighResistance, LostCapacity, SelfDischarge, ShortedFet
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.cell_strings import DAY_S, T0, alerts_of
from twin import PackTwin, Profile, Sample

VACUUM = DESIGNS["vacuum"]
HOT = {
    "cells": 1,
    "nominal": True,  # a bench, whose temperature steps as no cell's can
    "protector": {"part": "generic", "discharge_ot_c": 60, "discharge_ot_release_c": 50},
}


def vacuum(seconds, rules, period_s=10, alerts=None, **pack):
    samples = SimulatedPack("vacuum-1", VACUUM, **pack).samples(seconds, period_s=period_s)
    profile = Profile.model_validate(VACUUM.profile() | {"alerts": alerts or {}})
    return alerts_of((sample_from(sample, "vacuum-1") for sample in samples), profile, rules)


def overheating(times, every_s, then_s=0):
    """A minute too hot, at each of several times."""
    for second in range(0, times * every_s + then_s, 10):
        hot = second < times * every_s and 10 <= second % every_s < 70
        yield Sample(T0 + second, (3.7,), 0.0, (65.0 if hot else 30.0,))


def summary(events):
    return [(event.rule, event.state, event.severity) for event in events]


@pytest.mark.parametrize(
    ("start", "least_warning_s"), [([Rest(30)], 180), ([], 120)], ids=["rested", "loaded"]
)
def test_running_a_vacuum_flat_is_routine_and_is_foretold(start, least_warning_s):
    events = vacuum(3600, None, soc=0.6, usage=[*start, Discharge(6), Rest(300), Charge()])
    assert summary(events) == [
        ("trip_soon", "firing", "info"),
        ("trip", "firing", "info"),
        ("trip_soon", "resolved", "info"),
        ("trip", "resolved", "info"),
    ]
    assert least_warning_s <= events[1].ts - events[0].ts < 600


def test_a_profile_can_make_under_voltage_a_warning():
    events = vacuum(600, ["trip"], alerts={"routine": []}, soc=0.2, usage=[Discharge(6)])
    assert (events[0].protection, events[0].severity) == ("under_voltage", "warning")


def test_a_foretold_trip_that_the_user_averts_resolves_once():
    pauses = [
        Discharge(6, until_soc=0.14),
        Rest(60),
        Discharge(6, for_s=30),
        Rest(60),
        Discharge(6, for_s=30),
    ]
    events = vacuum(2400, ["trip_soon", "trip"], soc=0.5, usage=pauses)
    assert summary(events) == [("trip_soon", "firing", "info"), ("trip_soon", "resolved", "info")]


def test_a_foretold_trip_does_not_outlast_the_packs_silence():
    twin = PackTwin(Profile.model_validate(VACUUM.profile()))
    for sample in SimulatedPack("vacuum-1", VACUUM, soc=0.4, usage=[Discharge(6)]).samples(3600):
        if any(event.rule == "trip_soon" for event in twin.step(sample_from(sample, "vacuum-1"))):
            break
    assert ("trip_soon", "resolved", "info") in summary(twin.go_offline())


def test_a_shorted_fet_is_critical_and_stays_open_at_rest():
    events = vacuum(3600, ["mismatch"], period_s=2, soc=0.2, usage=[Discharge(6)], faults=[ShortedFet()])
    assert summary(events) == [("mismatch", "firing", "critical")]


def test_a_trip_alert_lasts_until_the_release():
    fired, resolved = alerts_of(overheating(1, 1000), Profile.model_validate(HOT))
    assert (fired.protection, fired.severity) == ("discharge_over_temp", "critical")
    assert (resolved.ts, resolved.alert_id) == (T0 + 70, fired.id)


def test_a_protection_that_chatters_holds_one_alert_open():
    events = alerts_of(overheating(10, 120, then_s=900), Profile.model_validate(HOT), ["trip"])
    assert [event.state for event in events] == ["firing", "resolved"] * 2


@pytest.mark.parametrize(("every_s", "expected"), [(700, ["firing", "resolved"]), (1000, [])])
def test_repeated_trips_fire_once_and_resolve_after_a_quiet_window(every_s, expected):
    profile = Profile.model_validate(HOT | {"alerts": {"repeated_trips": {"within_s": 1800}}})
    events = alerts_of(overheating(5, every_s, then_s=1800), profile, ["repeated_trips"])
    assert [event.state for event in events] == expected


def test_offline_fires_when_a_pack_goes_and_resolves_when_it_returns():
    twin = PackTwin()
    twin.step(Sample(T0, (3.7,)))
    _, fired = twin.go_offline()
    assert twin.summary.alerts == (("offline", "warning"),)
    _, resolved = twin.step(Sample(T0 + 5000, (3.7,)))
    assert (resolved.state, resolved.alert_id, twin.state.alerts) == ("resolved", fired.id, [])


@pytest.mark.parametrize(
    ("faults", "named"),
    [
        ([], []),
        ([SelfDischarge(4, 0.03)], [(4, "self_discharge")]),
        ([LostCapacity(4)], [(4, "lost_capacity")]),
        ([HighResistance(4)], [(4, "high_resistance")]),
    ],
)
def test_a_weak_cell_is_found_behind_a_chip_that_balances(faults, named):
    samples = SimulatedPack("vacuum-1", VACUUM, faults=faults).samples(4 * DAY_S, period_s=60)
    events = alerts_of(
        (sample_from(sample, "vacuum-1") for sample in samples), None, ["weak_cell", "sensor_fault"]
    )
    assert [(event.cell, event.reason) for event in events] == named
