"""Packs whose sensors lie, and measured ones whose sensors do not."""

import csv
import gzip
import json
import tomllib
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from random import Random

import msgspec

from services.simulator.designs import DESIGNS
from services.simulator.field import lies
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.field.span import Span
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Charge, Discharge, Pulses, Rest
from tests.support.paths import SHARED
from twin import Kind, PackTwin, Profile, Sample

PERIODS_S = (1, 10, 60)
LIE_S, CLEAR_S = 420, 420
# When a lie begins in `lied_to`'s round of use.
ONSETS_S = {"from the start": 0, "at rest": 130, "under load": 430, "on charge": 1270}

# Each lie, with the reasons that may be given for it.
LIES = {
    "current in mA": (lies.Scaled("current", 1000), {"current_reading", "impossible_value"}),
    "current in 10 mA": (lies.Scaled("current", 100), {"current_reading"}),
    "current unsigned, in 10 mA": (lies.Unsigned("current"), {"current_reading"}),
    "current unsigned, in mA": (lies.Unsigned("current", 65.536), {"current_reading"}),
    "probe in 0.1 °C": (lies.Scaled("temps", 10), {"probe_reading", "impossible_value"}),
    "probe in kelvin": (lies.Scaled("temps", offset=273.15), {"impossible_value"}),
    "probe at 85 °C": (lies.ProbeReads(85), {"probe_reading"}),
    "probe at -127 °C": (lies.ProbeReads(-127), {"impossible_value"}),
    "second probe at -30 °C": (lies.ProbeReads(-30, probe=2), {"probe_reading"}),
    "cells in mV": (lies.Scaled("cells", 1000), {"impossible_value"}),
    "a cell at 0 V": (lies.CellReads(1), {"zero_volts"}),
    "a loose tap": (lies.LooseTap(1), {"cell_reading"}),
    "a cell too few": (lies.MissingCell(), {"cell_count"}),
    "all zero": (lies.Zeros(), {"zero_volts"}),
}


def lied_to(lie, onset_s, period_s, design="vacuum", flags=False, extremes=False, seed=0):
    """A profile and the samples of a sound pack that rests, works, rests and charges, and never trips."""
    design = DESIGNS[design]
    work = Discharge(0.6 * design.load_a, for_s=660, pulses=Pulses(design.load_a, 15, 90))
    usage = [Rest(300), work, Rest(200), Charge()]
    sensors = Sensors(fets=flags, connections=flags)
    pack = SimulatedPack(design.name, design, soc=0.7, usage=usage, sensors=sensors, seed=seed)
    told = [replace(lie, during=Span(onset_s, LIE_S))] if lie else []
    device = Device(pack, Firmware(period_s, extremes=extremes), lies=told)
    return Profile(**design.profile()), samples_of(device.samples(onset_s + LIE_S + CLEAR_S))


def samples_of(dicts):
    return [msgspec.convert(sample, Sample) for sample in dicts]


def run(samples, profile=None):
    twin = PackTwin(profile)
    return twin, [event for sample in samples for event in twin.step(sample)]


def faults(events):
    return [event for event in events if event.kind == Kind.SENSOR_FAULT]


def harms(events):
    """What a false reading must not cause: a trip, a mismatch, or any alert but its own."""
    return [
        event
        for event in events
        if event.kind in (Kind.TRIP, Kind.MISMATCH)
        or (event.state == "firing" and event.rule not in ("sensor_fault", "offline"))
    ]


def measured(folder):
    """The name, profile and samples of each pack in a folder of ../shared/runs. No profile is a bench's."""
    for path in sorted((SHARED / "runs" / folder).glob("*.csv*")):
        name = path.name.partition(".")[0]
        keys = tomllib.loads(json.loads((path.parent / f"{name}.json").read_text())["profile"])
        profile = Profile(**keys | {"nominal": False})
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            rows = sorted(({"pack": ""} | row for row in csv.DictReader(file)), key=itemgetter("pack"))
        for pack, own in groupby(rows, itemgetter("pack")):
            yield f"{name} {pack}".strip(), profile, [_sample(row) for row in own]


def _sample(row):
    cells, temps = (
        tuple(float(row[name]) for name in row if name.startswith(kind) and row[name])
        for kind in ("cell", "temp")
    )
    return Sample(float(row["ts"]), cells, float(row["current"]), temps)


T0 = 1_780_000_000.0
DAY_S = 86_400
_LIMITS = {
    "part": "generic", "ov_v": 4.25, "ov_delay_s": 1, "uv_v": 2.7, "uv_release_v": 3.0, "uv_delay_s": 1,
    "charge_oc_a": 6, "discharge_oc_a": 20, "discharge_oc_delay_s": 1, "short_circuit_a": 80,
    "charge_ut_c": 0, "discharge_ut_c": -20, "charge_ot_c": 50, "discharge_ot_c": 70, "temp_delay_s": 2,
}  # fmt: skip


def tool(cells=4, **keys):
    """A 2.5 Ah pack whose limits have no tolerance, so `nominal` changes only what is believed."""
    return Profile(**{"cells": cells, "chemistry": "nmc", "capacity_ah": 2.5, "protector": _LIMITS} | keys)


class Trace:
    """Readings of a plain pack of 30 mΩ cells, with a little noise, which a test then bends."""

    def __init__(self, period_s, cells=4, rest_v=3.9, celsius=25.0):
        self.period_s, self.rest_v, self.celsius, self.samples = period_s, rest_v, celsius, []
        self.ts, self._cells, self._rng = T0, cells, Random(0)

    def add(self, amps, count=1, *, cell_1=None, **told):
        """`amps` really flows. `told` replaces readings, and `cell_1` that of one cell."""
        gauss = self._rng.gauss
        for _ in range(count):
            self.ts += self.period_s
            self.rest_v += 0.8 * amps * self.period_s / 3600 / 2.5
            cells = [round(self.rest_v + 0.03 * amps + gauss(0, 0.001), 3) for _ in range(self._cells)]
            cells[0] = cells[0] if cell_1 is None else cell_1
            readings = {
                "cells": tuple(cells),
                "current": round(amps + gauss(0, 0.003), 3),
                "temps": (round(self.celsius + gauss(0, 0.1), 1),),
            }
            self.samples.append(Sample(self.ts, pack="tool", **readings | told))
        return self

    def hold(self, amps, seconds, **told):
        """For at least four samples."""
        return self.add(amps, max(4, round(seconds / self.period_s)), **told)

    def sleep(self, seconds):
        self.ts += seconds
        return self

    def events(self, **keys):
        return run(self.samples, tool(self._cells, **keys))[1]

    def alarms(self, **keys):
        """The trips and mismatches, each with its date and the time of the sample that raised it."""
        twin = PackTwin(tool(self._cells, **keys))
        return [
            (event.kind, event.protection, round(event.ts - T0, 1), sample.ts - T0)
            for sample in self.samples
            for event in twin.step(sample)
            if event.kind in (Kind.TRIP, Kind.MISMATCH)
        ]


def assert_caught(trace, protection):
    """On the same samples as by a twin that believes every step."""
    alarms = trace.alarms()
    assert protection in {alarm[1] for alarm in alarms}
    assert alarms == trace.alarms(nominal=True)


def assert_only_a_fault(trace, reason, says=""):
    events = trace.events()
    assert harms(events) == []
    assert [fault.reason for fault in faults(events)] == [reason]
    assert says in faults(events)[0].message


def trips(events):
    return {event.protection for event in events if event.kind == Kind.TRIP}
