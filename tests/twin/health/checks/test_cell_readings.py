"""Cell voltages that are false, and cells that are really dead."""

import pytest
from msgspec.structs import replace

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

HTL6305 = {"part": "HTL6305AAA", "sense_mohm": 5}


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("amps", [0.0, -1.0, 1.0])
@pytest.mark.parametrize(
    ("volts", "reason"), [(0.0, "zero_volts"), (0.2, "zero_volts"), (5.0, "cell_reading")]
)
def test_a_cell_that_leaps_by_itself_is_a_fault_until_it_returns(period_s, cells, amps, volts, reason):
    trace = (
        Trace(period_s, cells, rest_v=3.8)
        .hold(amps, 60)
        .hold(amps, 60, cell_1=volts)
        .hold(0.0, 30, cell_1=volts)
    )
    assert run(trace.samples, tool(cells))[0].state.cells[0] is None
    assert None not in run(trace.add(0.0).samples, tool(cells))[0].state.cells
    assert_only_a_fault(trace, reason)


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("asleep_s", [0, DAY_S])
@pytest.mark.parametrize("flags", [{}, {"chg_fet": False, "dsg_fet": False, "load": False}])
@pytest.mark.parametrize("temps", [(0.0,), ()])
def test_a_monitor_that_boots_with_zeros_is_only_a_fault(period_s, cells, asleep_s, flags, temps):
    trace = Trace(period_s, cells).hold(-2.0, 60).sleep(asleep_s)
    trace.add(0.0, 5, cells=(0.0,) * cells, current=0.0, temps=temps, **flags).hold(-2.0, 60)
    assert_only_a_fault(trace, "zero_volts", "starting")


@pytest.mark.parametrize("flags", [{}, {"chg_fet": True, "dsg_fet": True, "load": True}])
def test_a_monitor_that_stops_answering_under_load_is_no_cut(period_s, flags):
    trace = Trace(period_s).hold(-2.0, 60).add(-2.0, 5, cells=(0.0,) * 4, current=0.0, **flags)
    assert_only_a_fault(trace.hold(-2.0, 60), "zero_volts")


@pytest.mark.parametrize("told", [(3.9, 3.9, 0.0, 3.9, 3.9), (3.9, 3.9, 65.535, 3.9, 3.9), (3.9,) * 4])
@pytest.mark.parametrize("first", [True, False])
def test_a_lost_cell_at_rest_is_no_open_wire(period_s, told, first):
    trace = Trace(period_s, 5).add(0.0, 0 if first else 5).hold(0.0, 400, cells=told)
    events = trace.events(protector=HTL6305)
    assert (harms(events), len(faults(events))) == ([], 1)


def test_four_cells_sent_to_a_profile_of_five_are_no_open_wire_in_use_either(period_s):
    samples = Trace(period_s).hold(0.0, 30).add(-3.0, 2).hold(0.0, 30).hold(1.0, 30).hold(0.0, 30).samples
    _, events = run(samples, tool(5, protector=HTL6305))
    assert (harms(events), [fault.reason for fault in faults(events)]) == ([], ["cell_count"])


@pytest.mark.parametrize(
    ("before_a", "evidence"), [(-2.0, {}), (0.0, {"chg_fet": False, "dsg_fet": False}), (0.0, {"load": True})]
)
def test_an_open_wire_that_the_chip_cuts_over_has_tripped(period_s, before_a, evidence):
    trace = Trace(period_s, 5).hold(before_a, 60).hold(0.0, 60, cell_1=0.0, **evidence)
    assert trips(trace.events(protector=HTL6305)) == {"open_wire"}


@pytest.mark.parametrize("cells", [2, 4])
@pytest.mark.parametrize("error_v", [-1.5, 0.7, 3.8])
@pytest.mark.parametrize("amps", [0.0, -1.0])
def test_a_loose_tap_is_named(period_s, cells, error_v, amps):
    trace = Trace(period_s, cells).hold(amps, 60)
    sound = len(trace.samples)
    for n, sample in enumerate(trace.hold(amps, 60).samples[sound:], sound):
        first, second, *others = sample.cells
        trace.samples[n] = replace(sample, cells=(first - error_v, second + error_v, *others))
    assert_only_a_fault(trace.hold(amps, 60), "cell_reading", "Cells 1 and 2")


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("amps", [0.0, -1.0])
@pytest.mark.parametrize("course", [(3.4, 2.6, 1.5, 0.4, 0.1, 0.0), (2.1, 2.0, 1.9, 1.8)])
def test_a_cell_that_really_dies_is_caught_as_soon_as_ever(period_s, cells, amps, course):
    trace = Trace(period_s, cells).hold(amps, 60)
    for volts in course:
        trace.add(amps, cell_1=volts)
    assert_caught(trace.hold(0.0, 30, cell_1=course[-1]), "under_voltage")
    assert faults(trace.events()) == []


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("volts", [0.0, 0.3, 1.4])
def test_a_cell_that_has_died_in_storage_is_caught_as_soon_as_ever(period_s, cells, volts):
    trace = Trace(period_s, cells).hold(0.0, 60).sleep(30 * DAY_S).hold(0.0, 30, cell_1=volts)
    assert_caught(trace, "under_voltage")


def test_a_cell_that_shorts_inside_is_believed_once_it_gives_off_heat(period_s):
    trace = Trace(period_s).hold(0.0, 60)
    for step in range(1, 30):
        trace.add(0.0, cell_1=0.0, temps=(25.0 + min(0.5 * period_s * step, 18),))
    (trip,) = trace.alarms()
    assert trip[1] == "under_voltage"
    assert trip[3] <= trace.alarms(nominal=True)[0][3] + 12


def test_a_real_overcharge_is_caught_as_soon_as_ever_however_steep(period_s):
    trace = Trace(period_s, rest_v=4.0).add(0.5, 3)
    for volts in (4.2, 4.8, 4.9, 4.95, 5.0):
        trace.add(0.5, cell_1=volts)
    assert_caught(trace, "over_voltage")


def test_a_lone_cell_that_is_read_outside_its_protector_has_tripped_when_it_reads_nothing(period_s):
    trace = Trace(period_s, 1).add(-1.0, cell_1=2.9, temps=()).add(-1.0, cell_1=2.8, temps=())
    assert trips(trace.hold(0.0, 30, cell_1=0.0, current=0.0, temps=()).events()) == {"under_voltage"}


@pytest.mark.parametrize("amps", [0.0, -1.0])
def test_an_empty_cell_may_collapse_at_once(period_s, amps):
    trace = Trace(period_s).hold(amps, 60).add(amps, cell_1=2.9).add(amps, cell_1=0.3)
    assert_caught(trace.hold(0.0, 30, cell_1=0.3), "under_voltage")
