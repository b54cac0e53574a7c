"""The firmware's own word on a trip: `fault`, and the extremes since the last sample."""

import pytest

from tests.support.chips import DAY_S, T0, VACUUM, docked, events_of, run_down, story, vacuum_sample
from twin import PackTwin, Profile

UV, DOC1, DOC2 = "under_voltage", "discharge_over_current_1", "discharge_over_current_2"
OPEN = {"dsg_fet": False}
every_charge = pytest.mark.parametrize("volts", [3.9, 3.5, 3.2, 3.05, 2.92])


def jam(volts, profile=VACUUM, **told):
    """7.9 A, then 26 A for a second between samples. The trigger is let go 10 s later."""
    run = [vacuum_sample(5 * n, volts + 0.004 * (5 - n), load=True) for n in range(6)]
    held = {name: told[name] for name in ("dsg_fet", "fault") if name in told}
    run += [vacuum_sample(30, volts + 0.15, 0.0, load=True, **told)]
    run += [vacuum_sample(35, volts + 0.17, 0.0, load=True, **held)]
    run += [vacuum_sample(40, volts + 0.18, 0.0, load=False, dsg_fet=True if "dsg_fet" in told else None)]
    return [event for event in events_of(PackTwin(profile), run) if event.kind != "alert"]


@every_charge
@pytest.mark.parametrize("flag", [OPEN, {}])
@pytest.mark.parametrize("word", ["fault", "extremes", "both"])
def test_a_jam_is_an_over_current_whatever_the_charge_left(volts, flag, word):
    told = {"fault": DOC1} if word != "extremes" else {}
    told |= {"current_min": -26.4, "cell_min": volts - 0.4} if word != "fault" else {}
    events = jam(volts, **told, **flag)
    assert [each[:2] for each in story(events)] == [("trip", DOC1), ("release", DOC1)]
    assert events[0].evidence == ("inferred" if word == "extremes" and not flag else "reported")
    assert 25 < events[0].ts - T0 <= 30


@every_charge
def test_with_only_a_fet_flag_the_event_says_that_the_cause_cannot_be_told(volts):
    events = jam(volts, **OPEN)
    assert story(events) == [("trip", "unknown", 30), ("release", "unknown", 40)]
    assert "the cause cannot be told" in events[0].message


def test_an_unexplained_cut_that_outlasts_the_load_is_a_mismatch():
    run = run_down(3.8, 3.79) + [vacuum_sample(t, 3.95, 0.0, load=t < 30, **OPEN) for t in range(20, 70, 10)]
    kinds = [each[:2] for each in story(events_of(PackTwin(VACUUM), run))]
    assert kinds == [("trip", "unknown"), ("release", "unknown"), ("mismatch", "no_cause")]


def test_the_highest_level_that_the_extreme_passed_is_the_cause():
    assert story(jam(3.8, current_min=-50.0, **OPEN))[0][:2] == ("trip", DOC2)


def test_a_motors_inrush_is_no_trip():
    run = [vacuum_sample(0, 3.9, 0.0), vacuum_sample(5, 3.75, current_min=-25.0), vacuum_sample(10, 3.74)]
    assert story(events_of(PackTwin(VACUUM), [*run, vacuum_sample(15, 3.88, 0.0, current_min=-25.5)])) == []


@pytest.mark.parametrize(("cell_min", "trips"), [(2.69, 1), (2.79, 0)])
def test_the_lowest_reading_between_samples_outranks_the_trend(cell_min, trips):
    run = [*run_down(3.02, 2.92, 2.80), vacuum_sample(30, 2.95, 0.0, cell_min=cell_min)]
    assert len(story(events_of(PackTwin(VACUUM), run))) == trips


@pytest.mark.parametrize("told", [{"fault": DOC1}, {"current_min": -26.4}])
def test_what_the_firmware_kept_through_the_cut_is_dated_there_and_is_over(told):
    twin = PackTwin(VACUUM)
    events = events_of(twin, [*run_down(3.8, 3.79, 3.78), vacuum_sample(DAY_S, **docked(3.95), **told)])
    assert story(events) == [("trip", DOC1, 25), ("release", DOC1, DAY_S)]
    assert twin.state.alerts == []


def test_a_fault_from_long_after_the_link_was_lost_is_not_dated_at_the_loss():
    run = [*run_down(3.8, 3.79, 3.78), vacuum_sample(DAY_S, **docked(3.3), fault=UV)]
    (trip,) = [event for event in events_of(PackTwin(VACUUM), run) if event.kind == "trip"]
    assert trip.ts == T0 + DAY_S
    assert "at some time since its last sample" in trip.message


@pytest.mark.parametrize(("fault", "expected"), [(UV, [UV]), (DOC1, [UV, DOC1])])
def test_the_firmware_confirms_or_replaces_a_trip_that_was_inferred(fault, expected):
    twin = PackTwin(VACUUM)
    events = events_of(twin, [*run_down(2.96, 2.88, 2.77), vacuum_sample(DAY_S, **docked(3.3), fault=fault)])
    assert [name for kind, name, _ in story(events) if kind == "trip"] == expected
    assert any("blames" in event.message for event in events) == (fault != UV)
    assert twin.state.protector.tripped == []


def test_a_fault_that_is_repeated_while_the_pack_works_is_one_trip_and_no_mismatch():
    run = [vacuum_sample(10 * n, 3.8 - 0.005 * n, fault=DOC1 if n else None) for n in range(9)]
    assert story(events_of(PackTwin(VACUUM), run)) == [("trip", DOC1, 10), ("release", DOC1, 10)]


@pytest.mark.parametrize("profile", [None, Profile(protector={"part": "HTL6305AAA"})])
def test_a_fault_counts_where_the_profile_has_no_such_limit(profile):
    assert story(jam(3.8, profile, fault=DOC1)) == [("trip", DOC1, 30), ("release", DOC1, 40)]


def test_a_chargers_fault_is_the_chargers_trip():
    twin = PackTwin(Profile(protector={"part": "generic", "uv_v": 2.8}, charger={"part": "IP2326"}))
    events = twin.step(vacuum_sample(0, 3.8, 0.0, count=2, charger=True, fault="die_over_temp"))
    assert [(event.protection, event.part) for event in events if event.kind == "trip"] == [
        ("die_over_temp", "IP2326")
    ]
