from itertools import pairwise
from random import Random

import pytest

from services.simulator.designs import DESIGNS
from services.simulator.faults import ShortedFet
from services.simulator.field import lies
from services.simulator.field.clocks import NoClock, Uptime, WallClock
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.field.span import Span
from services.simulator.field.uplink import Uplink
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest, occasional_use

START_TS = 1_780_000_000.0
DAY_S = 86_400
JAM = [Discharge(6, for_s=60), Discharge(26, for_s=1.5), Rest(600), Charge()]


def vacuum(usage, name="vacuum-1", **options):
    return SimulatedPack(name, DESIGNS["vacuum"], usage=usage, start_ts=START_TS, corner=0, **options)


def trips(pack):
    return [fact for fact in pack.truth if fact.kind == "trip"]


def longest_gap(samples):
    return max(pairwise(samples), key=lambda pair: pair[1]["ts"] - pair[0]["ts"])


@pytest.mark.parametrize("supply", ["pack", "switch"])
def test_telemetry_ends_with_the_trip_and_resumes_on_the_dock(supply):
    pack = vacuum([Discharge(6), Rest(2 * DAY_S), Charge()], soc=0.2)
    device = Device(pack, Firmware(supply=supply))
    before, after = longest_gap(device.samples(2 * DAY_S + 1000))
    (trip,) = trips(pack)
    assert device.silences == [(trip.ts, "cut")]
    assert trip.ts - 5 <= before["ts"] < trip.ts
    assert before["current"] == pytest.approx(-6, abs=0.02)
    assert after["ts"] > trip.ts + 2 * DAY_S
    assert after["charger"]


def test_a_shorted_fet_keeps_the_power_on():
    pack = vacuum([Discharge(6)], soc=0.1, faults=[ShortedFet()])
    device = Device(pack, Firmware(supply="pack"))
    device.samples(600)
    assert trips(pack)
    assert device.silences == []


def test_a_switch_off_is_as_silent_as_a_trip():
    pack = vacuum([Discharge(6, for_s=100), Rest(900), Charge()])
    device = Device(pack, Firmware(supply="switch"))
    before, after = longest_gap(device.samples(1100))
    assert (before["ts"] - START_TS, after["ts"] - START_TS) == (98, 1003)
    assert device.silences == [(START_TS + 100, "switch_off")]


def test_a_sleeper_sends_heartbeats_and_wakes_with_the_current():
    device = Device(
        vacuum([Rest(8000), Discharge(6, for_s=10)]),
        Firmware(period_s=10, sleeps_after_s=20, heartbeat_s=3600),
    )
    times = [sample["ts"] - START_TS for sample in device.samples(9000)]
    assert times == [3, 13, 23, 3623, 7223, 8003, 8013, 8023, 8033]


def test_firmware_reports_a_jam_between_two_samples_once():
    samples = Device(vacuum(JAM), Firmware(fault=True, extremes=True)).samples(100)
    (told,) = [sample for sample in samples if "fault" in sample]
    assert told["fault"] == "discharge_over_current_1"
    assert told["current_min"] == -26
    assert told["cell_min"] < min(told["cells"]) - 0.4
    assert all(sample["current"] > -7 for sample in samples)
    assert all(sample["current_min"] <= sample["current"] <= sample["current_max"] for sample in samples)


@pytest.mark.parametrize(
    ("options", "told_s"), [({}, []), ({"last_gasp": True}, [61]), ({"remembers": True}, [664.5])]
)
def test_a_fault_dies_with_the_power_unless_it_is_sent_or_kept(options, told_s):
    samples = Device(vacuum(JAM), Firmware(supply="switch", fault=True, **options)).samples(800)
    assert [sample["ts"] - START_TS for sample in samples if "fault" in sample] == told_s


@pytest.mark.parametrize(
    ("options", "sent_s"),
    [
        ({}, [[23]]),
        ({"buffer": "ram"}, [[8, 13, 18, 23]]),
        ({"buffer": "ram", "live_first": True}, [[23], [8, 13, 18]]),
        ({"buffer": "ram", "order": "newest_first", "chunk": 3}, [[23, 18, 13], [8]]),
    ],
)
def test_what_is_sent_after_an_outage(options, sent_s):
    device = Device(vacuum([]), uplink=Uplink([Span(5, 15)], **options))
    _, *messages = device.messages(25)
    assert [[sample["ts"] - START_TS for sample in message.samples] for message in messages] == sent_s
    assert {message.ts for message in messages} == {START_TS + 23}


def test_a_disorderly_delivery_holds_the_same_samples():
    uplink = Uplink(only_on_dock=True, buffer="flash", order="shuffled_chunks", chunk=7, resent_share=0.3)

    def device(uplink):
        return Device(vacuum(JAM), Firmware(supply="pack"), uplink=uplink)

    arrived = [sample["ts"] for message in device(uplink).messages(800) for sample in message.samples]
    assert arrived != sorted(arrived)
    assert len(arrived) > len(set(arrived))
    assert device(uplink).samples(800) == device(Uplink()).samples(800)


def test_a_buffer_in_ram_is_lost_with_the_power():
    device = Device(vacuum(JAM), Firmware(supply="switch"), uplink=Uplink(only_on_dock=True, buffer="ram"))
    assert all(sample["charger"] for sample in device.samples(800))


def test_an_envelope_dates_its_samples_by_the_timer_which_a_boot_resets():
    uplink = Uplink([Span(10, 30)], buffer="ram")
    messages = list(
        Device(vacuum(JAM), Firmware(supply="switch"), uplink=uplink, clock=Uptime()).messages(666)
    )
    for message in messages:
        for sent, true in zip(message.payload["samples"], message.samples, strict=True):
            assert "ts" not in sent
            assert message.ts - message.payload["uptime_s"] + sent["uptime_s"] == pytest.approx(true["ts"])
    assert max(len(message.samples) for message in messages) == 7
    assert messages[-1].payload["uptime_s"] == 3


@pytest.mark.parametrize(
    ("clock", "stamps"),
    [
        (WallClock(ahead_s=28_800, during=Span(5, 5)), [START_TS + 3, START_TS + 28_808, START_TS + 13]),
        (WallClock(unset_for_s=10), [3, 8, START_TS + 13]),
        (WallClock(drift_ppm=1000), [START_TS + 3.003, START_TS + 8.008, START_TS + 13.013]),
        (NoClock(), [None] * 3),
    ],
)
def test_wrong_clocks(clock, stamps):
    assert [message.payload.get("ts") for message in Device(vacuum([]), clock=clock).messages(15)] == stamps


@pytest.mark.parametrize(
    ("lie", "told"),
    [
        (lies.ProbeReads(85), {"temps": [85]}),
        (lies.ProbeReads(-30, probe=2), {"temps": [21, -30]}),
        (lies.CellReads(2), {"cells": [3.7, 0, 3.9]}),
        (lies.LooseTap(1), {"cells": [2.2, 5.3, 3.9]}),
        (lies.MissingCell(), {"cells": [3.7, 3.8]}),
        (lies.Zeros(), {"cells": [0, 0, 0], "current": 0, "temps": [0]}),
        (lies.Frozen("current"), {"current": -4}),
        (lies.Scaled("temps", 10), {"temps": [210]}),
        (lies.Unsigned("current"), {"current": 654.36}),
    ],
)
def test_what_each_lie_tells(lie, told):
    assert lie.tell({"cells": [3.7, 3.8, 3.9], "current": -1, "temps": [21]}, {"current": -4}) == told


def test_extremes_reach_back_to_the_last_sample_and_share_its_unit():
    pack = vacuum([Discharge(6, for_s=4)])
    _, sample = Device(pack, Firmware(extremes=True), lies=[lies.Scaled("current", -1000)]).samples(10)
    assert (sample["current_min"], sample["current_max"]) == pytest.approx((0, 6000), abs=20)


def test_a_lie_is_told_in_its_span_or_after_each_boot():
    told = [lies.ProbeReads(85, after_boot=1), lies.CellReads(1, during=Span(10, 10))]
    samples = Device(vacuum(JAM), Firmware(supply="switch"), lies=told).samples(700)
    assert [sample["ts"] - START_TS for sample in samples if sample["temps"] == [85]] == [3, 664.5]
    assert [sample["ts"] - START_TS for sample in samples if sample["cells"][0] == 0] == [13, 18]


def test_a_battery_moves_between_tools():
    full, empty = vacuum([], "full", soc=0.9), vacuum([], "empty", soc=0.1)
    drill, saw = Device(full, name="drill", pack_key="battery"), Device(empty, name="saw", pack_key="battery")

    def heard():
        return {(sent.sender, sent.payload["battery"]) for tool in (drill, saw) for sent in tool.messages(60)}

    assert heard() == {("drill", "full"), ("saw", "empty")}
    drill.remove()
    saw.insert(full)
    assert heard() == {("saw", "full")}


def test_occasional_use_ends_runs_both_ways():
    pack = vacuum(occasional_use(DESIGNS["vacuum"], Random(1), flat_share=0.5))
    device = Device(pack, Firmware(period_s=30, supply="switch"))
    device.samples(20 * DAY_S)
    assert [ts for ts, cause in device.silences if cause == "cut"] == [trip.ts for trip in trips(pack)]
    assert {cause for _, cause in device.silences} == {"cut", "switch_off"}
