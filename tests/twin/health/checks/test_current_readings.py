"""Currents that the cells do not bear out, and surges that they do."""

import pytest
from msgspec.structs import replace

from tests.support.lying import (
    DAY_S,
    PERIODS_S,
    T0,
    Trace,
    assert_caught,
    assert_only_a_fault,
    faults,
    harms,
    run,
    tool,
    trips,
)
from twin import Profile, Sample
from twin.health.sensors import SensorCheck

pytestmark = pytest.mark.parametrize("period_s", PERIODS_S)


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize(
    ("told_a", "says"),
    [
        (-2500.0, "send mA"),
        (-250.0, "send 10 mA"),
        (-25.0, "send 0.1 A"),
        (652.86, "-2.5 A"),
        (63.04, "-2.5 A"),
    ],
)
def test_a_current_that_leaps_while_the_cells_stay_put_is_a_fault(period_s, cells, told_a, says):
    """Nor is the switch-off that ends it a trip."""
    trace = Trace(period_s, cells).hold(0.0, 30).hold(-2.5, 60).hold(-2.5, 90, current=told_a)
    assert run(trace.samples, tool(cells))[0].state.current is None
    twin, _ = run(trace.hold(0.0, 30).hold(-2.5, 30).samples, tool(cells))
    assert twin.state.current == pytest.approx(-2.5, abs=0.02)
    assert_only_a_fault(trace, "current_reading", says)


@pytest.mark.parametrize("amps", [0.0, -2.0])
@pytest.mark.parametrize("told_a", [30.0, -30.0, 654.0])
def test_one_stray_current_is_no_trip(period_s, amps, told_a):
    trace = Trace(period_s).hold(0.0, 30).hold(amps, 60).add(amps, current=told_a).hold(amps, 60)
    assert_only_a_fault(trace, "current_reading")


def test_a_wrong_unit_stays_doubted_from_one_use_to_the_next(period_s):
    trace = Trace(period_s, rest_v=4.1).hold(0.0, 30).hold(-2.5, 60)
    for _ in range(3):
        trace.hold(0.0, 30).hold(-2.5, 60, current=-25.0).sleep(DAY_S).hold(-2.5, 60, current=-25.0)
    assert harms(trace.events()) == []


@pytest.mark.parametrize("told_a", [-500.0, 654.0])
def test_a_false_current_is_noticed_from_the_first_sample(period_s, told_a):
    assert_only_a_fault(Trace(period_s).hold(-0.5, 90, current=told_a), "current_reading")


@pytest.mark.parametrize("at_rest", [0, 4])
@pytest.mark.parametrize("capacity_ah", [100, None])
def test_a_large_bank_with_a_flat_curve_shows_a_wrapped_current_too(period_s, at_rest, capacity_ah):
    protector = {"part": "generic", "charge_oc_a": 100, "discharge_oc_a": 120}
    currents = [0.0] * at_rest + [654.3] * 40
    samples = [Sample(T0 + n * period_s, (3.29 + n % 2 / 1000,) * 4, a) for n, a in enumerate(currents)]
    _, events = run(samples, Profile(chemistry="lfp", capacity_ah=capacity_ah, protector=protector))
    assert (harms(events), [fault.reason for fault in faults(events)]) == ([], ["current_reading"])


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("before_a", [0.0, -2.0])
def test_a_real_overload_that_is_cut_is_caught_as_soon_as_ever(period_s, cells, before_a):
    trace = Trace(period_s, cells, rest_v=4.1).hold(before_a, 60).add(-26.0).hold(0.0, 30, load=True)
    assert_caught(trace, "discharge_over_current_1")
    assert faults(trace.events()) == []


@pytest.mark.parametrize("volts", [1.4, 0.3])
def test_a_real_short_is_caught_as_soon_as_ever_though_it_pulls_the_cells_down(period_s, volts):
    trace = Trace(period_s).hold(0.0, 60).add(0.0, current=-120.0, cells=(volts,) * 4).hold(0.0, 30)
    assert trace.alarms() == trace.alarms(nominal=True) != []
    assert faults(trace.events()) == []


@pytest.mark.parametrize("asleep_s", [0, DAY_S])
@pytest.mark.parametrize(
    ("amps", "protection"), [(-22.0, "discharge_over_current_1"), (7.0, "charge_over_current")]
)
def test_a_really_failed_protector_is_caught_as_soon_as_ever(period_s, asleep_s, amps, protection):
    trace = Trace(period_s, rest_v=4.15 if amps < 0 else 3.5).hold(0.0, 60).sleep(asleep_s).hold(amps, 15)
    assert_caught(trace, protection)
    assert "mismatch" in {alarm[0] for alarm in trace.alarms()}
    assert faults(trace.events()) == []


@pytest.mark.parametrize("amps", [-22.0, 7.0, 14.0])
def test_an_overload_from_a_packs_very_first_sample_is_believed_once_the_cells_move(period_s, amps):
    trace = Trace(period_s, rest_v=4.2 if amps < 0 else 3.3).hold(amps, 20)
    alarms, believed = trace.alarms(), trace.alarms(nominal=True)
    assert [alarm[:3] for alarm in alarms] == [alarm[:3] for alarm in believed] != []
    assert all(alarm[3] <= other[3] + 8 for alarm, other in zip(alarms, believed, strict=True))
    assert faults(trace.events()) == []


def test_the_sag_that_clears_a_small_current_does_not_vouch_for_a_huge_one_after_it(period_s):
    trace = Trace(period_s).hold(0.0, 30).add(0.0, current=-8.0).hold(-2.0, 60, current=-2000.0)
    assert_only_a_fault(trace, "current_reading")


@pytest.mark.parametrize("lag", [-1, 1])
def test_cells_that_are_read_a_sample_apart_from_the_current_bear_it_out(period_s, lag):
    true = Trace(period_s, rest_v=4.1).hold(0.0, 30).hold(-3.0, 30).add(-12.0).hold(-3.0, 30).hold(-18.0, 5)
    true = true.hold(0.0, 30).samples
    _, events = run([replace(true[n], cells=true[n + lag].cells) for n in range(1, len(true) - 1)], tool())
    assert (faults(events), trips(events)) == ([], set())


@pytest.mark.parametrize("evidence", [{}, {"dsg_fet": False}, {"load": True}])
def test_a_current_that_the_cells_never_showed_is_a_trip_if_the_pack_then_cuts(period_s, evidence):
    trace = Trace(period_s).hold(-2.0, 60).add(-2.0, 1 + (period_s == 1), current=-26.0)
    (trip,), (believed,) = trace.hold(0.0, 30, **evidence).alarms(), trace.alarms(nominal=True)
    assert trip[1:3] == ("discharge_over_current_1", believed[2])


def test_a_real_trip_is_reported_while_the_current_is_in_doubt(period_s):
    trace = Trace(period_s).hold(-2.0, 60).hold(-2.0, 60, current=-2000.0)
    trace.add(-2.0, 2, cell_1=2.65, current=-2000.0).hold(0.0, 30, cell_1=2.9)
    assert trips(trace.events()) == {"under_voltage"}


def test_a_dip_between_samples_bears_out_a_current(period_s):
    trace = Trace(period_s).hold(-2.0, 60).add(-2.0, current=-18.0, cell_min=3.3)
    assert run(trace.samples, tool())[0].state.current == -18.0


@pytest.mark.parametrize(
    ("extremes", "reason"),
    [
        ({"current_min": -90.0, "cell_min": 3.84}, "current_reading"),
        ({"current_max": 654.0}, "current_reading"),
        ({"current_min": -26000.0}, "impossible_value"),
        ({"cell_min": 0.0}, "zero_volts"),
        ({"cell_min": 3840.0}, "impossible_value"),
        ({"cell_max": 5.0}, "cell_reading"),
    ],
)
def test_a_false_extreme_is_a_fault_and_explains_no_stop(period_s, extremes, reason):
    trace = Trace(period_s).hold(0.0, 30).add(-0.1, 4).add(-0.1, cells=(3.84,) * 4)
    assert_only_a_fault(trace.add(0.0, **extremes).hold(0.0, 30), reason)


@pytest.mark.parametrize(
    "extremes",
    [
        {"current_min": -26.0, "cell_min": 3.1},
        {"current_min": -120.0, "cell_min": 0.3},
        {"current_min": -120.0},
        {"current_min": -120.0, "cell_min": 3.85, "dsg_fet": False},
        {"current_min": -120.0, "cell_min": 3.85, "fault": "short_circuit"},
    ],
)
def test_a_real_surge_reaches_the_chips(period_s, extremes):
    samples = Trace(period_s).hold(-1.0, 30).add(0.0, **extremes).samples
    check, events = SensorCheck(tool()), []
    assert ([check.screen(sample, events) for sample in samples], events) == (samples, [])
