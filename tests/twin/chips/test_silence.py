"""Trips that take the pack's power, so that its telemetry ends with them."""

from dataclasses import replace

import pytest

from benchmarks.field import cut_lives, cut_packs
from benchmarks.field.scoring import Tally
from services.simulator.field.firmware import Firmware
from tests.support.chips import DAY_S, T0, VACUUM, docked, events_of, run_down, story, vacuum_sample
from tests.support.paths import SHARED, needs_shared
from twin import PackTwin, Profile

UV, DOC1, HOT = "under_voltage", "discharge_over_current_1", "discharge_over_temp"
KNEE = (3.11, 3.07, 3.02, 2.96, 2.88, 2.77)


def test_a_run_into_the_limit_is_told_when_the_pack_goes_offline_and_dated_at_the_cut():
    twin = PackTwin(VACUUM)
    assert story(events_of(twin, run_down(*KNEE))) == []
    events = twin.go_offline()
    trip = events[0]
    assert (trip.protection, trip.evidence, trip.cell) == (UV, "inferred", 3)
    assert 52 < trip.ts - T0 < 59
    assert trip.confidence > 0.95
    assert (trip.before.ts, trip.before.cells[2]) == (T0 + 50, 2.77)
    assert [event.kind for event in events if not event.rule] == ["trip", "sleep", "offline"]
    assert twin.summary.alerts == (("trip", "info"),)
    protector = twin.state.protector
    assert (protector.tripped, protector.dsg_fet, protector.asleep) == ([UV], False, True)


@pytest.mark.parametrize("away_s", [45, 100, 600, 3 * DAY_S])
@pytest.mark.parametrize("back", [docked(3.3), {"volts": 4.15, "current": 0.0}, {"volts": 3.9}])
def test_it_is_one_trip_that_ends_and_leaves_no_alert_however_the_pack_returns(away_s, back):
    twin = PackTwin(VACUUM)
    returned = [vacuum_sample(50 + away_s + 10 * n, **back) for n in range(2)]
    events = events_of(twin, run_down(*KNEE) + returned)
    (_, _, cut_s), release = story(events)
    assert 52 < cut_s < 59
    assert release == ("release", UV, 50 + away_s)
    assert (twin.state.alerts, twin.state.protector.tripped) == ([], [])


@pytest.mark.parametrize("last_v", [2.70, 2.77, 2.87, 2.90, 2.93, 3.0])
def test_the_events_are_the_same_noticed_live_or_found_in_a_log(last_v):
    run, back = run_down(*(v - KNEE[-1] + last_v for v in KNEE)), [vacuum_sample(DAY_S, **docked(3.3))]
    live = PackTwin(VACUUM)
    events = events_of(live, run) + live.go_offline()
    events += events_of(PackTwin.restore(VACUUM, live.save()), back)
    assert events == events_of(PackTwin(VACUUM), run + back)


def test_a_last_will_tells_the_same_trip_sooner():
    by_will, by_silence = PackTwin(VACUUM), PackTwin(VACUUM)
    for twin in (by_will, by_silence):
        events_of(twin, run_down(*KNEE))
    assert by_will.go_offline(T0 + 80)[0] == by_silence.go_offline()[0]


def doubtful_run():
    """One whose last sample leaves a trip likely, but not sure."""
    for millivolts in range(80, 250, 2):
        twin, run = PackTwin(VACUUM), run_down(*(v + millivolts / 1000 for v in KNEE))
        if not story(events_of(twin, run) + twin.go_offline()):
            return run
    raise AssertionError("every run was sure")


def test_a_doubtful_trip_awaits_the_return_and_alerts_at_its_own_time():
    events = events_of(PackTwin(VACUUM), [*doubtful_run(), vacuum_sample(DAY_S, **docked(3.3))])
    (trip,) = [event for event in events if event.kind == "trip"]
    assert 0.5 < trip.confidence < 0.8
    alerts = [(event.state, event.ts) for event in events if event.rule == "trip"]
    assert alerts == [("firing", trip.ts), ("resolved", T0 + DAY_S)]


def test_a_pack_that_returns_still_at_work_had_only_lost_its_link():
    assert story(events_of(PackTwin(VACUUM), [*doubtful_run(), vacuum_sample(2000, 2.85)])) == []


@pytest.mark.parametrize("volts", [(3.62, 3.61, 3.60), (3.20, 3.17, 3.14, 3.10, 3.05), (2.86, 2.85, 2.84)])
@pytest.mark.parametrize("away_s", [100, DAY_S])
def test_a_switch_off_is_no_trip_even_when_nearly_empty(volts, away_s):
    back = vacuum_sample(away_s, volts[-1] + 0.25, current=0.0)
    assert story(events_of(PackTwin(VACUUM), [*run_down(*volts), back])) == []


def test_one_sample_at_the_limit_is_enough():
    twin = PackTwin(VACUUM)
    assert story(events_of(twin, run_down(2.70)) + twin.go_offline())[0][:2] == ("trip", UV)


def test_a_load_that_pulses_can_trip_from_further_off_than_a_steady_one():
    def trips(peak_a):
        amps = [peak_a if n % 3 == 1 else 4 for n in range(12)]
        run = [vacuum_sample(10 * n, 3.2 - 0.01 * n - 0.03 * a, current=-a) for n, a in enumerate(amps)]
        twin = PackTwin(VACUUM)
        return len(story(events_of(twin, run) + twin.go_offline()))

    assert (trips(4), trips(12)) == (0, 1)


@pytest.mark.parametrize(("last_c", "expected"), [(59.9, [HOT]), (60, [HOT]), (58.0, [])])
def test_overheating_is_inferred(last_c, expected):
    twin = PackTwin(Profile(protector={"part": "generic", "discharge_ot_c": 60}))
    run = [vacuum_sample(10 * n, 3.6 - 0.01 * n, temp_c=last_c - 0.3 * (9 - n)) for n in range(10)]
    assert [name for _, name, _ in story(events_of(twin, run) + twin.go_offline())] == expected


@pytest.mark.parametrize(
    ("amps", "expected"),
    [((8, 8, 8, 26), [DOC1]), ((8, 11, 14, 17), [DOC1]), ((8, 8, 8, 14), []), ((19,) * 8, [])],
    ids=["caught in a jam", "seizing", "turbo", "long borne"],
)
def test_an_over_current_is_inferred_only_from_a_current_at_the_limit_or_climbing_to_it(amps, expected):
    twin = PackTwin(VACUUM)
    run = [vacuum_sample(5 * n, 3.9 - 0.025 * a - 0.005 * n, current=-a) for n, a in enumerate(amps)]
    assert [name for _, name, _ in story(events_of(twin, run) + twin.go_offline())] == expected


def test_a_protector_that_is_known_to_have_failed_is_not_credited_with_a_cut():
    twin = PackTwin(VACUUM)
    events_of(twin, run_down(*KNEE, 2.6, 2.5, 2.4, 2.3, 2.2))
    assert story(twin.go_offline()) == []


def test_a_trip_that_the_pack_lived_to_show_is_not_told_again():
    twin = PackTwin(VACUUM)
    events = events_of(twin, [*run_down(*KNEE), vacuum_sample(60, 2.95, current=0.0)]) + twin.go_offline()
    assert [kind for kind, _, _ in story(events)] == ["trip"]


def test_a_fet_still_open_on_the_return_dates_from_the_cut():
    back = vacuum_sample(DAY_S, 2.98, current=0.0, dsg_fet=False)
    (trip,) = [e for e in events_of(PackTwin(VACUUM), [*run_down(3.1, 3.08, 3.06), back]) if e.kind == "trip"]
    assert (trip.protection, trip.evidence, trip.ts - T0) == (UV, "reported", 25)


@pytest.mark.parametrize("period_s", [5, 30])
def test_simulated_products(period_s):
    tally, firmware = Tally(), Firmware(period_s, "switch")
    for outing in (
        replace(cut_packs.to_empty(0, period_s, pulsed=False), soc=0.4),
        replace(cut_packs.to_empty(1, period_s, pulsed=True), soc=0.4),
        cut_packs.overheating(2, period_s),
        cut_packs.jam(3, replace(firmware, extremes=True, remembers=True)),
        cut_packs.jam(4, replace(firmware, fault=True, remembers=True)),
    ):
        cut_packs.score(outing, tally)
    assert tally.share("cut") == 1


@needs_shared
def test_measured_discharges_under_a_random_load():
    profile, runs = cut_lives.read_fleet(SHARED / "runs" / "lives" / "dmegc-random.json")
    tally = cut_lives.score(profile, runs, every=1, period_s=10, most_runs=25)
    assert tally.share("cut") > 0.7
    assert tally.share("switched off") + tally.share("lost link") < 0.03
