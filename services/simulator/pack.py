"""One simulated pack: cells, chips, a user and sensors, stepped finely enough to act between samples."""

from collections.abc import Iterable, Iterator, Sequence
from math import exp, inf
from random import Random
from typing import Any

from services.simulator.cell import Cell
from services.simulator.chargers import CHARGERS, Charger, MainsCharger
from services.simulator.designs import Design
from services.simulator.faults import (
    DeadBalancingResistor,
    Fault,
    HighResistance,
    LostCapacity,
    SelfDischarge,
    ShortedFet,
)
from services.simulator.protectors import OV, PROTECTORS, UV, Pins, Protector
from services.simulator.sensors import Sensors
from services.simulator.tolerance import Tolerance
from services.simulator.truth import Fact
from services.simulator.usage import Activity, Charge, Discharge, Rest, daily_use

JsonSample = dict[str, Any]

_COOLING_S = 900.0
_HEAT_CAPACITY_J_PER_K_AH = 20.0
_RESTING_STEP_S, _WORKING_STEP_S, _FINE_STEP_S = 30.0, 4.0, 0.25


class SimulatedPack:
    """The same arguments and calls always give the same samples.

    `soc` is one state of charge, or one for each cell. Without `usage` the pack is in daily use for ever;
    after the last activity given, it rests. `corner` is as in `Tolerance`.
    """

    def __init__(
        self,
        name: str,
        design: Design,
        *,
        seed: int = 0,
        start_ts: float = 1_780_000_000.0,
        soc: float | Sequence[float] = 0.95,
        usage: Iterable[Activity] | None = None,
        faults: Iterable[Fault] = (),
        sensors: Sensors | None = None,
        corner: float | None = None,
        ambient_c: float = 23.0,
    ) -> None:
        self.name, self.design, self.sensors = name, design, sensors or Sensors()
        self.ts = start_ts
        self.ambient_c = self.temp_c = ambient_c
        self.truth: list[Fact] = []
        self.last_cut_ts = -inf  # the latest instant at which the discharge FET was open

        # A stream for each purpose, so that sampling more often changes neither the pack nor its user.
        build, habits, self._noise = (Random(f"{seed}/{name}/{use}") for use in ("build", "user", "noise"))
        socs = soc if isinstance(soc, Sequence) else [soc] * design.cells
        if len(socs) != design.cells:
            raise ValueError(f"a {design.name} has {design.cells} cells, not {len(socs)}")
        wear = build.random()
        capacity_ah, ohm = design.capacity_ah * (1 - 0.08 * wear), design.cell_ohm * (1 + 0.25 * wear)
        self.cells = [Cell(design.chemistry, capacity_ah, ohm, cell_soc, build) for cell_soc in socs]

        real = Tolerance(build, corner)
        self.protector: Protector | None = None
        if design.protector:
            self.protector = PROTECTORS[design.protector["part"]](design.protector, real, self.truth)
        self.charger: Charger = MainsCharger(design.capacity_ah / 2)
        if design.charger:
            self.charger = CHARGERS[design.charger["part"]](design.charger, real, self.truth)

        self._shorted_fets: set[str] = set()
        self._dead_resistors: set[int] = set()
        for fault in faults:
            self.inject(fault)

        self._usage = iter(daily_use(design, habits, min(socs)) if usage is None else usage)
        self._begin_next_activity()
        self._settle()

    @property
    def soc(self) -> float:
        """The true state of charge of the emptiest cell."""
        return min(cell.soc for cell in self.cells)

    def inject(self, fault: Fault) -> None:
        if isinstance(fault, ShortedFet):
            self._shorted_fets.add(fault.fet)
            return
        if not 1 <= fault.cell <= len(self.cells):
            raise ValueError(f"a {self.design.name} has no cell {fault.cell}")
        cell = self.cells[fault.cell - 1]
        match fault:
            case DeadBalancingResistor():
                self._dead_resistors.add(fault.cell)
            case SelfDischarge():
                cell.leak_a = cell.capacity_ah * fault.share_per_day / 24
            case LostCapacity():
                cell.capacity_ah *= 1 - fault.share
            case HighResistance():
                cell.ohm_at_25c *= fault.factor

    def samples(self, duration_s: float, period_s: float = 10.0) -> Iterator[JsonSample]:
        """Run on for `duration_s`, with a sample at the end of each period."""
        start_ts = self.ts
        for count in range(1, int(duration_s / period_s + 1e-9) + 1):
            yield self.sample_at(start_ts + count * period_s)

    def sample_at(self, ts: float) -> JsonSample:
        self.run_until(ts)
        pins, sensors, noise = self.pins, self.sensors, self._noise.gauss
        sample: JsonSample = {
            "ts": round(self.ts, 6),
            "cells": [round(noise(volts, sensors.noise_v), 3) for volts in pins.cells_v],
            "current": round(noise(pins.current_a, sensors.noise_a), 3),
            "temps": [round(noise(self.temp_c, sensors.noise_c), 1)],
        }
        if sensors.connections:
            sample |= {"load": pins.load, "charger": pins.charger}
            if self.design.charger and isinstance(self.activity, Charge):
                sample["vin"] = round(noise(self.activity.vin, 5 * sensors.noise_v), 2)
        if sensors.fets and self.protector:
            sample["chg_fet"], sample["dsg_fet"] = self.protector.gates(pins)
        if sensors.balancing:
            bled = self.protector.balancing if self.protector else ()
            sample["balancing"] = sorted({*bled, *self.charger.balancing})
        return sample

    def run_until(self, ts: float) -> None:
        while self.ts < ts:
            self.step(ts)

    def step(self, until_ts: float) -> None:
        """Advance a little: never past `until_ts`, nor past an act of the user or of the protector."""
        deadline_ts = self.protector.next_deadline_ts if self.protector else inf
        step_end_ts = min(until_ts, deadline_ts, self._activity_end_ts, self.ts + self._longest_step_s())
        self._integrate(step_end_ts - self.ts)
        self.ts = step_end_ts
        self._follow_user()
        self._settle()

    def _longest_step_s(self) -> float:
        pins = self.pins
        if not pins.current_a:
            return min(_RESTING_STEP_S, self._demand_lasts_s)
        near_limit = self.protector is not None and (
            min(pins.cells_v) < self.protector.limits[UV].level + 0.15
            if pins.current_a < 0
            else max(pins.cells_v) > self.protector.limits[OV].level - 0.005
        )
        return min(_FINE_STEP_S if near_limit else _WORKING_STEP_S, self._demand_lasts_s)

    def _integrate(self, seconds: float) -> None:
        heat_w = 0.0
        for cell, current_a in zip(self.cells, self._cells_a, strict=True):
            heat_w += cell.advance(current_a, seconds, self.temp_c)
        heat_capacity = _HEAT_CAPACITY_J_PER_K_AH * self.design.capacity_ah * self.design.cells
        settled_c = self.ambient_c + heat_w * _COOLING_S / heat_capacity
        self.temp_c += (settled_c - self.temp_c) * (1 - exp(-seconds / _COOLING_S))

    def _begin_next_activity(self) -> None:
        self.activity = next(self._usage, Rest())
        self._activity_start_ts = self.ts
        self._activity_end_ts = self.ts + self.activity.for_s

    def _follow_user(self) -> None:
        activity, pins = self.activity, self.pins
        leaves_in_s = inf
        if isinstance(activity, Discharge):
            flat = sum(pins.cells_v) < self.design.cutoff_cell_v * self.design.cells
            if flat or self.soc <= activity.until_soc:
                leaves_in_s = 0.0
            elif not pins.current_a and not self._conducts("discharge"):
                leaves_in_s = activity.linger_s
        elif isinstance(activity, Charge) and not pins.current_a:
            leaves_in_s = activity.linger_s
        self._activity_end_ts = min(self._activity_end_ts, self.ts + leaves_in_s)
        if self.ts >= self._activity_end_ts:
            self._begin_next_activity()

    def _conducts(self, fet: str) -> bool:
        if self.protector is None or fet in self._shorted_fets:
            return True
        return self.protector.allows_charge if fet == "charge" else self.protector.allows_discharge

    def _settle(self) -> None:
        """Let the chips react to the present instant, and the currents to the chips."""
        self._solve_currents()
        if self.protector:
            facts = len(self.truth)
            self.protector.react(self.ts, self.pins)
            if len(self.truth) > facts:
                self._solve_currents()
                self.protector.react(self.ts, self.pins)
                self._solve_currents()

    def _solve_currents(self) -> None:
        activity, cells = self.activity, self.cells
        plug = activity if isinstance(activity, Charge) else None
        delivers = self._conducts("discharge")
        if not delivers:
            self.last_cut_ts = self.ts
        current_a, self._demand_lasts_s = 0.0, inf
        if isinstance(activity, Discharge):
            demand_a, self._demand_lasts_s = activity.demand(self.ts - self._activity_start_ts)
            current_a = -demand_a if delivers else 0.0
        cells_a = [current_a] * len(cells)
        if output := self.charger.drive(self.ts, plug, cells, self.temp_c, self._conducts("charge")):
            current_a, cells_a = output.current_a, list(output.cells_a)

        # Chips pause their bleeding to measure, so it does not show in these voltages.
        cells_v = [cell.volts(amps) for cell, amps in zip(cells, cells_a, strict=True)]
        for chip in (self.protector, self.charger):
            if chip:
                for number in chip.balancing:
                    cells_a[number - 1] -= chip.bleed_a(
                        cells_v[number - 1], number not in self._dead_resistors
                    )
        self._cells_a = cells_a
        self.pins = Pins(cells_v, current_a, self.temp_c, isinstance(activity, Discharge), plug is not None)
