"""False readings, as a library user's twin meets them."""

import math
from random import Random
from typing import get_args

import pytest
from msgspec.structs import replace

from tests.support import lying
from tests.support.cell_strings import T0, cycled_pack, even_pack
from tests.support.paths import needs_shared
from twin import Kind, PackTwin, Profile, Sample
from twin.health.sensors import SensorCheck
from twin.sample import ClockCause

VACUUM = Profile.model_validate(
    {"cells": 5, "chemistry": "nmc", "capacity_ah": 2.5, "protector": {"part": "HTL6305AAA", "sense_mohm": 5}}
)


def working(count, start=0, amps=-2.0, **changes):
    """A sound pack, every 10 s."""
    for n in range(start, start + count):
        sample = Sample(T0 + 10 * n, (round(3.9 - 0.001 * n, 3),) * 5, amps, (25.0,), "vac")
        yield replace(sample, **changes)


def with_cell_3(volts, samples):
    return [replace(s, cells=(*s.cells[:2], volts, *s.cells[3:])) for s in samples]


def run(samples, profile=VACUUM):
    twin = PackTwin(profile)
    return twin, [event for sample in samples for event in twin.step(sample)]


def told(events):
    return [(event.kind, event.reason, event.state) for event in events]


def faults(samples, profile=None):
    return [event.reason for event in run(samples, profile)[1] if event.kind == Kind.SENSOR_FAULT]


@pytest.mark.parametrize("profile", [VACUUM, None])
def test_a_cell_at_zero_volts_while_current_flows_is_a_sensor_fault_and_nothing_else(profile):
    """Nor does it become a trip when the pack then rests."""
    lost = with_cell_3(0.0, [*working(60, 5), *working(30, 65, amps=0.0)])
    twin, events = run([*working(5), *lost], profile)
    assert twin.state.cells[2] is None
    events += [event for sample in working(40, 95, amps=0.0) for event in twin.step(sample)]
    assert told(events) == [
        ("sensor_fault", "zero_volts", None),
        ("alert", "zero_volts", "firing"),
        ("alert", "zero_volts", "resolved"),
    ]
    assert {event.cell for event in events} == {3}


def test_on_a_bench_a_cell_at_zero_volts_at_rest_reaches_the_chip_but_is_no_imbalance():
    bench = VACUUM.model_copy(update={"nominal": True})
    _, events = run([*working(5, amps=0.0), *with_cell_3(0.0, working(90, 5, amps=0.0))], bench)
    assert "open_wire" in {event.protection for event in events if event.kind == Kind.TRIP}
    assert "imbalance" not in {event.rule for event in events}


def test_a_cell_that_is_really_run_down_to_nothing_is_believed():
    samples = [Sample(T0 + n, (3.2, volts), -2.0) for n, volts in enumerate((2.6, 1.8, 0.9, 0.4, 0.3))]
    twin, events = run(samples, None)
    assert (twin.state.cells, events) == ([3.2, 0.3], [])


@pytest.mark.parametrize("volts", [0.0, 2.9, 4.9, 65535.0, math.nan, None])
@pytest.mark.parametrize("profile", [VACUUM, None])
@pytest.mark.parametrize("amps", [-2.0, 0.0])
def test_one_stray_sample_raises_no_alert(volts, profile, amps):
    samples = list(working(80, amps=amps))
    samples[20:21] = with_cell_3(volts, samples[20:21])
    _, events = run(samples, profile)
    assert Kind.ALERT not in {event.kind for event in events}


def test_a_loose_wire_makes_one_event_and_one_alert():
    samples = [with_cell_3(0.0, [s])[0] if n % 7 == 6 else s for n, s in enumerate(working(150))]
    assert told(run(samples)[1]) == [("sensor_fault", "zero_volts", None), ("alert", "zero_volts", "firing")]


@pytest.mark.parametrize("value", [math.nan, math.inf, 65535.0, -32768.0])
def test_an_impossible_value_is_unknown_and_the_rest_of_the_sample_is_kept(value):
    twin, events = run(
        [Sample(T0, (3.7, value, 3.7, 3.7, 3.7), value, (value, 20.0), vin=value, die_temp=value)]
    )
    state = twin.state
    assert (state.cells, state.current, state.temps) == ([3.7, None, 3.7, 3.7, 3.7], None, [None, 20.0])
    assert told(events) == [("sensor_fault", "impossible_value", None)]


def test_twelve_volt_blocks_are_not_impossible():
    twin, events = run([Sample(T0, (12.8, 12.9))], None)
    assert (twin.state.cells, events) == ([12.8, 12.9], [])


@pytest.mark.parametrize("celsius", [-40.0, -39.0])
def test_a_missing_probe_is_unknown_and_no_cold_trip(celsius):
    twin, events = run(working(30, temps=(celsius, 22.0)))
    assert (twin.state.temps, events) == ([None, 22.0], [])


@pytest.mark.parametrize(
    ("cells", "shown", "expected"),
    [
        ((3.7,) * 4, [3.7] * 4 + [None], ["cell_count"]),
        ((3.7,) * 6, [3.7] * 5, ["cell_count"]),
        ((3.7,) * 5 + (0.0, None), [3.7] * 5, []),
    ],
)
def test_a_sample_is_fitted_to_the_profiles_cells(cells, shown, expected):
    twin, events = run(working(2, cells=cells))
    assert (twin.state.cells, [event.reason for event in events]) == (shown, expected)


def test_a_wrong_clock_is_flagged_once():
    _, events = run(working(100, clock_fault=True))
    assert [(event.reason, event.severity) for event in events] == [("clock", None), ("clock", "info")]


@pytest.mark.parametrize("cause", get_args(ClockCause))
def test_a_wrong_clock_is_worded_by_its_cause(cause):
    (plain,), (worded,) = (run(working(1, clock_fault=True, clock_cause=each))[1] for each in (None, cause))
    assert worded.message != plain.message
    assert "clock" in worded.message
    assert ("timezone" in worded.message) == (cause == "zone")


@pytest.mark.parametrize("profile", [VACUUM, None])
def test_identical_readings_under_load_are_frozen_but_not_at_rest(profile):
    assert faults(working(40, cells=(3.8,) * 5), profile) == ["frozen"]
    assert faults(working(1000, amps=0.0, cells=(3.8,) * 5), profile) == []


def test_stuck_voltages_are_frozen_though_the_current_is_alive():
    samples = [replace(s, current=-2 - 0.01 * (n % 5)) for n, s in enumerate(working(150, cells=(3.8,) * 5))]
    assert faults(samples, VACUUM) == ["frozen"]


def test_a_held_charge_voltage_and_a_coarsely_read_lfp_plateau_are_not_frozen():
    taper = [Sample(T0 + 10 * n, (4.2,), round(2.5 * math.exp(-n / 150), 2)) for n in range(500)]
    assert faults(taper, Profile(capacity_ah=2.5)) == []
    plateau = [Sample(T0 + 10 * n, (3.29,) * 4, -10 - 0.1 * (n % 3)) for n in range(700)]
    assert faults(plateau, Profile(capacity_ah=280)) == []


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_wrong_sign_is_noticed_and_a_right_one_is_not(chemistry):
    samples = list(cycled_pack(chemistry, days=2))
    assert faults(samples) == []
    twin, events = run([replace(sample, current=-sample.current) for sample in samples], None)
    assert told(events) == [("sensor_fault", "current_sign", None), ("alert", "current_sign", "firing")]
    assert "invert_current" in twin.state.alerts[0].message


def test_a_wrong_sign_is_noticed_under_a_constant_load_and_the_alert_ends_once_it_is_mended():
    _, events = run([*working(200, amps=2.0), *working(400, 200)], None)
    assert [event.state for event in events if event.reason == "current_sign"] == [None, "firing", "resolved"]


def test_cells_that_rise_while_a_charge_tapers_are_no_wrong_sign():
    taper = [Sample(T0 + 60 * n, (4.05 + 0.005 * n,), 2.5 - 0.09 * n) for n in range(27)]
    assert faults(taper, Profile(capacity_ah=2.5)) == []


@pytest.mark.parametrize("lag", [-1, 1])
def test_a_current_read_a_sample_apart_from_the_voltages_is_not_taken_for_a_wrong_sign(lag):
    samples = list(even_pack(days=1))
    assert faults(replace(samples[n], current=samples[n + lag].current) for n in range(1, 2800)) == []


@pytest.mark.parametrize("name", lying.LIES)
@pytest.mark.parametrize(
    ("onset", "period_s", "flags"), [("from the start", 60, True), ("under load", 10, False)]
)
def test_a_simulated_lie_is_one_fault_that_clears_and_a_restored_twin_agrees(name, onset, period_s, flags):
    lie, reasons = lying.LIES[name]
    profile, samples = lying.lied_to(lie, lying.ONSETS_S[onset], period_s, flags=flags, extremes=flags)
    twin, events = run(samples, profile)
    (fault,) = lying.faults(events)
    assert (fault.reason in reasons, lying.harms(events), twin.state.alerts) == (True, [], [])

    restored, again = PackTwin(profile), []
    for sample in samples:
        again += restored.step(sample)
        restored = PackTwin.restore(profile, restored.save())
    assert again == events


@needs_shared
def test_no_measured_run_has_a_sensor_fault():
    for name, profile, samples in lying.measured("trips"):
        for check in (SensorCheck(profile), SensorCheck(Profile())):
            events = []
            for sample in samples:
                check.screen(sample, events)
            assert events == [], name


def test_no_mixture_of_bad_readings_breaks_a_twin_or_its_checkpoint():
    rng, odd = Random(0), [None, math.nan, 0.0, -1.0, 0.3, 7.0, 1e300, -40.0]

    def reading(usual):
        return rng.choice(odd) if rng.random() < 0.1 else usual + rng.gauss(0, 0.05)

    extremes = {"current_min": -30, "current_max": 5, "cell_min": 3.0, "cell_max": 3.5}
    for profile in (None, Profile(cells=3, chemistry="lfp", capacity_ah=5), lying.tool(3)):
        twin, restored, ts = PackTwin(profile), PackTwin(profile), T0
        for _ in range(1500):
            ts += rng.choice((0.01, 5, 30, 70, 4000))
            cells = tuple(reading(3.3) for _ in range(rng.choice((0, 1, 2, 3, 3, 3, 3, 3, 3, 4))))
            temps = tuple(
                reading(rng.choice((20, 20, 20, 85, 200, -30))) for _ in range(rng.choice((0, 1, 2, 2)))
            )
            extras = {name: reading(usual) for name, usual in extremes.items() if rng.random() < 0.2}
            flags = {name: rng.random() < 0.5 for name in ("load", "dsg_fet") if rng.random() < 0.2}
            sample = Sample(ts, cells, reading(rng.choice((0, -5, 2, -40, 654))), temps, **extras, **flags)
            restored = PackTwin.restore(profile, restored.save())
            assert restored.step(sample) == twin.step(sample)
