"""Probes that lie, and heat and cold that are real."""

import pytest

from tests.support.lying import (
    DAY_S,
    PERIODS_S,
    Trace,
    assert_caught,
    assert_only_a_fault,
    faults,
    harms,
    run,
    tool,
    trips,
)

pytestmark = pytest.mark.parametrize("period_s", PERIODS_S)


@pytest.mark.parametrize("amps", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize(
    ("true_c", "told_c", "says"),
    [
        (4.0, 100.0, "wraps round"),
        (3.0, 30.0, "0.1 °C"),
        (21.0, 210.0, "0.1 °C"),
        (21.0, 69.8, "°F"),
        (21.0, 85.0, "shorted or reset"),
        (21.0, -30.0, "unplugged"),
        (21.0, -1.0, "unplugged"),
    ],
)
def test_a_lone_probe_that_jumps_and_stays_is_a_fault_until_it_returns(period_s, amps, true_c, told_c, says):
    trace = Trace(period_s, rest_v=3.8, celsius=true_c).hold(amps, 60).hold(amps, 90, temps=(told_c,))
    assert run(trace.samples, tool())[0].state.temps == [None]
    twin, _ = run(trace.add(amps).samples, tool())
    assert twin.state.temps == [pytest.approx(true_c, abs=0.5)]
    assert_only_a_fault(trace, "probe_reading", says)


@pytest.mark.parametrize("scale", [lambda c: 10 * c, lambda c: 1.8 * c + 32])
def test_another_unit_stays_doubted_while_the_pack_warms(period_s, scale):
    trace = Trace(period_s, rest_v=4.1).hold(-2.0, 60)
    for step in range(1200 // period_s):
        trace.add(-2.0, temps=(round(scale(25 + step * period_s / 60), 1),))
    events = trace.events()
    assert (harms(events), len(faults(events))) == ([], 1)


def test_an_absent_probe_is_told_from_its_neighbour_which_still_guards_the_pack(period_s):
    trace = Trace(period_s, rest_v=3.6).hold(1.0, 60, temps=(21.0, -30.0))
    assert_only_a_fault(trace, "probe_reading", "absent")
    for celsius in range(22, 60):
        trace.add(0.5, temps=(float(celsius), -30.0))
    assert trips(trace.events()) == {"charge_over_temp"}


@pytest.mark.parametrize("asleep_s", [None, 3 * DAY_S])
@pytest.mark.parametrize(("told_c", "count"), [(85.0, 1), (85.0, 5), (55.0, 1), (0.0, 1), (210.0, 5)])
@pytest.mark.parametrize("amps", [-2.0, 1.0])
def test_a_value_at_power_on_raises_nothing_else(period_s, asleep_s, told_c, count, amps):
    trace = Trace(period_s, rest_v=3.8)
    if asleep_s:
        trace.hold(0.0, 60).sleep(asleep_s)
    assert_only_a_fault(trace.add(amps, count, temps=(told_c,)).hold(amps, 120), "probe_reading")


@pytest.mark.parametrize("stops", [True, False])
def test_a_value_at_power_on_is_no_trip_when_the_use_is_too_brief_for_a_second_sample(period_s, stops):
    trace = Trace(period_s).hold(-2.0, 60)
    for asleep_s in (40, 600, DAY_S):
        trace.sleep(asleep_s).add(-2.0, temps=(85.0,))
        if stops:
            trace.hold(0.0, 10)
    twin, events = run(trace.samples, tool())
    assert harms([*events, *twin.go_offline()]) == []


@pytest.mark.parametrize("evidence", [{}, {"dsg_fet": False, "chg_fet": False}, {"load": True}])
def test_a_chip_that_shares_the_false_probe_and_cuts_has_tripped(period_s, evidence):
    trace = Trace(period_s).hold(-2.0, 60).add(-2.0, temps=(110.0,)).hold(0.0, 60, temps=(110.0,), **evidence)
    events = trace.hold(-2.0, 60).events()
    assert "discharge_over_temp" in trips(events)
    assert [fault.reason for fault in faults(events)] == ["probe_reading"]
    assert "mismatch" not in {event.kind for event in events}


def test_a_charge_that_an_absent_probe_blocks_has_tripped(period_s):
    trace = Trace(period_s, rest_v=3.6).hold(0.0, 60, temps=(21.0, -12.0))
    assert trips(trace.hold(0.0, 60, temps=(21.0, -12.0), charger=True).events()) == {"charge_under_temp"}


def test_a_later_trip_is_not_laid_to_a_probe_that_the_chip_has_ignored(period_s):
    trace = Trace(period_s).hold(-2.0, 60).hold(-2.0, 300, temps=(110.0,))
    trace.add(-2.0, 2, cell_1=2.65, temps=(110.0,)).hold(0.0, 30, cell_1=2.9, temps=(110.0,), dsg_fet=False)
    assert trips(trace.events()) == {"under_voltage"}


@pytest.mark.parametrize("others", [(), (25.0,)])
@pytest.mark.parametrize("k_per_s", [0.05, 0.2, 0.5, 1, 2, 5, 20])
@pytest.mark.parametrize("amps", [-1.0, 0.0])
def test_real_heating_is_caught_as_soon_as_ever(period_s, others, k_per_s, amps):
    trace = Trace(period_s, rest_v=4.1).hold(amps, 60, temps=(25.0, *others))
    for step in range(1, max(8, round(80 / k_per_s / period_s))):
        trace.add(amps, temps=(min(25.0 + k_per_s * period_s * step, 600.0 + 50 * step), *others))
    assert_caught(trace, "discharge_over_temp")


@pytest.mark.parametrize(
    "course", [(31, 48, 95, 240, 520, 610, 590), (180, 168, 150, 135), (77, 95, 104, 108), (90, 97, 101, 103)]
)
def test_a_runaway_is_caught_as_soon_as_ever_whatever_its_shape(period_s, course):
    trace = Trace(period_s).hold(0.0, 60)
    for celsius in course:
        trace.add(0.0, temps=(float(celsius),))
    assert_caught(trace, "discharge_over_temp")


def test_a_cell_that_collapses_bears_out_a_leap_in_temperature(period_s):
    trace = Trace(period_s).hold(0.0, 60).add(0.0, 4, cell_1=0.0, temps=(200.0,))
    assert_caught(trace, "discharge_over_temp")
    assert faults(trace.events()) == []


def test_a_short_circuit_may_heat_the_cells_at_once(period_s):
    trace = Trace(period_s, rest_v=4.1).hold(-1.0, 60)
    trace.add(-15.0, temps=(25.0 + 8 + 0.3 * period_s,)).add(0.0, 4, temps=(25.0 + 8 + 0.3 * period_s,))
    assert faults(trace.events()) == []


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("celsius", "amps", "protection"),
    [
        (-30.0, 0.0, "discharge_under_temp"),
        (-8.0, 1.0, "charge_under_temp"),
        (62.0, 1.0, "charge_over_temp"),
        (73.0, -1.0, "discharge_over_temp"),
    ],
)
def test_a_pack_that_wakes_in_another_climate_is_believed(period_s, first, celsius, amps, protection):
    trace = Trace(period_s, rest_v=3.7)
    if not first:
        trace.hold(0.0, 60).sleep(4 * DAY_S)
    trace.hold(amps, 60, temps=(celsius,))
    assert_caught(trace, protection)
    assert faults(trace.events()) == []


def test_a_pack_that_is_first_seen_overheating_is_believed(period_s):
    trace = Trace(period_s)
    for step in range(30):
        trace.add(-1.0, temps=(85.0 + 0.1 * step,))
    assert_caught(trace, "discharge_over_temp")


def test_a_pack_that_is_carried_into_a_freezer_is_believed_down_to_the_end_of_the_scale(period_s):
    trace = Trace(period_s, celsius=40.0).hold(0.0, 60)
    for step in range(1800 // period_s):
        trace.add(0.0, temps=(float(round(-40 + 80 * 0.5 ** (step * period_s / 150))),))
    twin, events = run(trace.samples, tool())
    assert (twin.state.temps, faults(events)) == ([-40.0], [])
