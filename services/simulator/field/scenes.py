"""Stick vacuums that each open with one of the field's troubles, and are named for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from math import inf
from random import Random
from typing import Any

from services.simulator.designs import DESIGNS
from services.simulator.faults import HighResistance
from services.simulator.field.clocks import Uptime, WallClock
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.field.lies import ProbeReads
from services.simulator.field.span import Span
from services.simulator.field.uplink import Uplink
from services.simulator.pack import JsonSample, SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Activity, Charge, Discharge, Rest, occasional_use

STICK = replace(DESIGNS["vacuum"], name="stick", offline_after_s=20)  # so that a silence soon shows

_HOUR_S, _DAY_S = 3600.0, 86400.0
_RUN_S = 1800.0  # longer than a full pack lasts
_JAM = Discharge(26, for_s=1.8)

Scene = tuple[Device, list[JsonSample]]  # a device, and what it has sent before its present time


@dataclass(frozen=True)
class _Stage:
    name: str
    start_ts: float
    seed: int

    def pack(self, ago_s: float, opening: Iterable[Activity], **options: Any) -> SimulatedPack:
        usage = chain(opening, occasional_use(STICK, Random(f"{self.seed}/{self.name}")))
        options.setdefault("seed", self.seed)
        return SimulatedPack(self.name, STICK, start_ts=self.start_ts - ago_s, usage=usage, **options)

    def flat_run(self, ago_s: float, docks_in_s: float) -> SimulatedPack:
        """It runs until its protector cuts, and is left lying with its switch on."""
        return self.pack(ago_s, [Discharge(6, for_s=ago_s + docks_in_s, linger_s=inf), Charge()])


def _cut(stage: _Stage) -> Scene:
    return Device(stage.flat_run(3 * _HOUR_S, docks_in_s=40), Firmware(supply="switch")), []


def _asleep(stage: _Stage) -> Scene:
    outing: list[Activity] = [Discharge(6, for_s=600), Rest(900), Charge(), Rest(2 * _DAY_S)]
    pack = stage.pack(3 * _DAY_S, outing * 2)
    return Device(pack, Firmware(period_s=15, sleeps_after_s=120)), []


def _late(stage: _Stage) -> Scene:
    uplink = Uplink(only_on_dock=True, buffer="flash", live_first=True, order="newest_first")
    return Device(stage.flat_run(_RUN_S, docks_in_s=55), uplink=uplink), []


def _timer(stage: _Stage) -> Scene:
    pack = stage.pack(600, [Discharge(6, for_s=300), _JAM, Rest(370), Charge()])
    uplink = Uplink(only_on_dock=True, buffer="ram")
    return Device(pack, Firmware(fault=True, extremes=True), uplink=uplink, clock=Uptime()), []


def _stall(stage: _Stage) -> Scene:
    held_on = Discharge(26, linger_s=20)
    pack = stage.pack(
        300, [Discharge(6, for_s=385), held_on, Rest(600), Charge()], sensors=Sensors(fets=True)
    )
    return Device(pack), []


def _clock(stage: _Stage) -> Scene:
    pack = stage.pack(300, [Discharge(4, until_soc=0.2), Rest(600), Charge()])
    return Device(pack, clock=WallClock(ahead_s=8 * _HOUR_S, during=Span(310, for_s=120))), []


def _probe(stage: _Stage) -> Scene:
    return Device(stage.pack(600, [Rest(300), Charge()], soc=0.3), lies=[ProbeReads(-30, probe=2)]), []


def _swap(stage: _Stage) -> Scene:
    device = Device(stage.pack(1500, [Rest(60), Discharge(6, for_s=900), Rest()]))
    past = device.samples(1000)
    device.remove()
    past += device.samples(30)
    worn = [HighResistance(cell, 1.5) for cell in range(1, STICK.cells + 1)]
    usage: list[Activity] = [Rest(60), Discharge(4, until_soc=0.3), Rest(600), Charge()]
    device.insert(stage.pack(470, usage, seed=stage.seed + 1, faults=worn))
    return device, past


SCENES: dict[str, Callable[[_Stage], Scene]] = {
    "stick-cut": _cut,
    "stick-asleep": _asleep,
    "stick-late": _late,
    "stick-timer": _timer,
    "stick-stall": _stall,
    "stick-clock": _clock,
    "stick-probe": _probe,
    "stick-swap": _swap,
}


def staged(name: str, start_ts: float, seed: int) -> Scene:
    """One of `SCENES`, run up to `start_ts`."""
    device, past = SCENES[name](_Stage(name, start_ts, seed))
    return device, past + device.samples(start_ts - device.ts)
