"""Simulated vacuums with a past, in the history and the fleet of a backend in memory."""

from dataclasses import replace

import msgspec

from services.simulator.designs import DESIGNS
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.api import T0
from twin import Profile, Sample

VACUUM = Profile(name="vacuum", **DESIGNS["vacuum"].profile())  # it cuts at 2.7 V, and at 20 A after 1 s
FLAT = [Rest(30), Discharge(6), Rest(120), Charge(for_s=900)]
JAM = [Rest(30), Discharge(6, for_s=60), Discharge(26, for_s=20), Rest(60)]
BOOST = [Rest(30), Discharge(6, for_s=30), Discharge(14, for_s=20), Rest(60)]


def vacuum(usage, name="vacuum-1", soc=0.3, sense_mohm=5, start_ts=T0):
    design = DESIGNS["vacuum"]
    design = replace(design, protector=design.protector | {"sense_mohm": sense_mohm})
    sensors = Sensors(fets=True)
    return SimulatedPack(name, design, start_ts=start_ts, soc=soc, usage=usage, corner=0, sensors=sensors)


def samples_of(pack, duration_s, lies=(), **firmware):
    readings = Device(pack, Firmware(**firmware), lies=lies).samples(duration_s)
    return [msgspec.convert(reading | {"pack": pack.name}, Sample) for reading in readings]


async def store(backend, samples, profile="vacuum"):
    events = [event for sample in samples for event in backend.fleet.step(sample, profile)]
    await backend.history.write([(sample, None) for sample in samples], events)
