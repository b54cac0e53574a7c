"""Another battery under one name is noticed, and the same one is never taken for another."""

from functools import cache

import pytest
from msgspec.structs import replace

from benchmarks.field import swaps
from benchmarks.field.swaps import Battery, days, swaps_of
from services.simulator.designs import DESIGNS
from services.simulator.field.firmware import Firmware
from tests.support.chips import DAY_S, T0, VACUUM, events_of, run_down, story, vacuum_sample
from twin import PackTwin, Sample

FIRMWARE = Firmware(30, "pack")
EVEN, LOW_3 = (3.9,) * 5, (3.9, 3.9, 3.62, 3.9, 3.9)
OHMS = (0.020, 0.021, 0.019, 0.020, 0.022)


def resting(start_s, cells, count=20):
    return [Sample(T0 + start_s + 30 * n, cells, 0.0, (25.0,), "vacuum") for n in range(count)]


def bursts(day, ohms, temp_c=25.0):
    """Two pulls of the trigger."""
    return [
        Sample(T0 + day * DAY_S + 10 * n, tuple(3.9 - amps * ohm for ohm in ohms), -amps, (temp_c,), "vacuum")
        for n, amps in enumerate((0.0, 0.0, 8.0, 8.0, 0.0, 0.0, 8.0, 8.0, 0.0))
    ]


def reasons(samples, profile=VACUUM):
    return [swap.reason for swap in swaps_of(profile, samples)]


@pytest.mark.parametrize(("away_s", "expected"), [(60, ["charge"]), (1200, []), (DAY_S, [])])
def test_a_flat_pack_that_is_full_again_sooner_than_any_charger_could_fill_it(away_s, expected):
    assert reasons(run_down(3.0, 2.95, 2.9) + resting(20 + away_s, (4.17,) * 5)) == expected


def test_one_stray_sample_after_a_break_is_no_swap():
    assert reasons(resting(0, (3.4,) * 5) + resting(640, (4.17,) * 5, 1) + resting(670, (3.4,) * 5)) == []


@pytest.mark.parametrize(
    ("before", "after", "away_s", "expected"),
    [
        (EVEN, LOW_3, 3600, ["balance"]),
        (LOW_3, EVEN, 200, ["balance"]),
        (LOW_3, EVEN, 3600, []),
        (EVEN, LOW_3, 7 * DAY_S, []),
    ],
    ids=["a cell sinks at once", "mended at once", "balanced unseen", "a leak"],
)
def test_cells_that_compare_differently_at_rest(before, after, away_s, expected):
    assert reasons(resting(0, before) + resting(570 + away_s, after)) == expected


@pytest.mark.parametrize(
    ("ohms", "temp_c", "expected"),
    [
        (OHMS[::-1][1:] + OHMS[-1:], 25, ["resistance"]),
        (tuple(1.8 * ohm for ohm in OHMS), 25, ["resistance"]),
        (tuple(1.8 * ohm for ohm in OHMS), 2, []),
        ((0.05, *OHMS[1:]), 25, []),
    ],
    ids=["another pattern", "a worn pack", "the cold", "one cell fails"],
)
def test_resistances(ohms, temp_c, expected):
    samples = (
        bursts(0, OHMS) + bursts(1, OHMS) + bursts(2, ohms, float(temp_c)) + bursts(3, ohms, float(temp_c))
    )
    assert reasons(samples) == expected


def test_a_swap_ends_the_old_batterys_trip_and_alerts():
    twin = PackTwin(VACUUM)
    run = [replace(sample, ts=sample.ts + 600) for sample in run_down(2.96, 2.88, 2.77)]
    events_of(twin, resting(0, (3.6, 3.6, 3.4, 3.6, 3.6)) + run)
    assert "imbalance" in [alert.rule for alert in twin.state.alerts]
    events = events_of(twin, [vacuum_sample(700 + 10 * n, 4.15, 0.0) for n in range(3)])
    assert [each[0] for each in story(events, ("trip", "release", "swap"))] == ["trip", "release", "swap"]
    assert twin.state.alerts == []


@cache
def worn_for_new():
    first = days(Battery(DESIGNS["vacuum"], 1), FIRMWARE, T0, 4)
    return first, days(Battery(DESIGNS["vacuum"], 2, health=0.75), FIRMWARE, first[-1].ts + DAY_S / 2, 3)


def test_what_was_learnt_starts_afresh_and_a_restored_twin_does_the_same():
    first, second = worn_for_new()
    twin, alone = PackTwin(VACUUM), PackTwin(VACUUM)
    events_of(twin, first)
    restored, health = PackTwin.restore(VACUUM, twin.save()), twin.state.soh
    events = events_of(twin, second)
    (swap,) = [event for event in events if event.kind == "swap"]
    assert swap.ts == second[0].ts
    assert events_of(restored, second) == events

    events_of(alone, second)
    assert twin.state.soh == pytest.approx(alone.state.soh, abs=0.05)
    assert twin.state.soh < health - 0.15
    assert twin.state.life.cycles <= alone.state.life.cycles


@pytest.mark.parametrize("meanwhile", [swaps.balanced, swaps.chilled, swaps.one_cell_fails])
def test_the_same_simulated_battery_is_no_swap(meanwhile):
    battery = Battery(DESIGNS["vacuum"], 3, low_cell=0.2 * (meanwhile is swaps.balanced))
    assert reasons(days(battery, FIRMWARE, T0, 6, meanwhile)) == []
