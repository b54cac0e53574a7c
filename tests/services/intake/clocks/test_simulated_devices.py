"""Simulated devices that lose power, buffer and resend, against the true times of their samples."""

from itertools import pairwise

import pytest

from services.simulator.designs import DESIGNS
from services.simulator.field.clocks import Uptime, WallClock
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.field.span import Span
from services.simulator.field.uplink import Uplink
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.gateways import NOW
from tests.support.intake import Intake

USAGE = [Discharge(6), Rest(3000), Charge(for_s=300), Discharge(6), Rest(1000), Charge(for_s=200)]
CLOCKS = {
    "uptime": Uptime(),
    "unset at boot": WallClock(unset_for_s=20),
    "ahead": WallClock(ahead_s=8 * 3600),
}


def followed(firmware, uplink, clock):
    """The times given and the true ones, both in the true order of the samples."""
    pack = SimulatedPack("vac", DESIGNS["vacuum"], usage=USAGE, start_ts=NOW, soc=0.3)
    intake, true = Intake(), {}
    for message in Device(pack, firmware, uplink=uplink, clock=clock).messages(6000):
        payload = message.payload
        sent = payload if isinstance(payload, list) else payload.get("samples", [payload])
        for sample, truth in zip(sent, message.samples, strict=True):
            sample["vin"] = (truth["ts"] - NOW) / 1000  # to know it by
            true[sample["vin"]] = truth["ts"]
        intake.send(payload, message.ts - NOW)
    given = {(sample.vin, round(sample.ts, 3)) for sample in intake.wait().samples}
    assert sorted(tag for tag, _ in given) == sorted(true), "each sample has one time"
    return [ts for _, ts in sorted(given)], sorted(true.values())


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize("order", ["oldest_first", "newest_first", "shuffled_chunks"])
@pytest.mark.parametrize("live_first", [False, True])
@pytest.mark.parametrize("supply", ["own", "pack"])
def test_a_buffer_that_lasts_as_long_as_the_power_is_dated_truly(clock, order, live_first, supply):
    outages = [Span(100, 200), Span(3500, 100)]
    uplink = Uplink(outages, buffer="ram", order=order, live_first=live_first, chunk=15, resent_share=0.3)
    given, true = followed(Firmware(supply=supply), uplink, clock)
    assert given == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize("order", ["oldest_first", "newest_first", "shuffled_chunks"])
@pytest.mark.parametrize("live_first", [False, True])
@pytest.mark.parametrize("chunk", [15, 1000])
def test_a_buffer_that_outlasts_the_power_keeps_its_order_and_spacing(order, live_first, chunk):
    uplink = Uplink(
        only_on_dock=True, buffer="flash", order=order, live_first=live_first, chunk=chunk, resent_share=0.3
    )
    given, true = followed(Firmware(supply="pack"), uplink, Uptime())
    steps = [(b - a, d - c) for (a, b), (c, d) in zip(pairwise(given), pairwise(true), strict=True)]
    assert all(
        step_s == pytest.approx(true_s, abs=0.01) or 0 < step_s < 60 < true_s for step_s, true_s in steps
    )
