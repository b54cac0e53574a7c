"""What people do with a pack: one activity after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from random import Random

from services.simulator.designs import Design

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S


@dataclass(frozen=True, slots=True)
class Rest:
    for_s: float = inf


@dataclass(frozen=True, slots=True)
class Pulses:
    amps: float
    on_s: float
    every_s: float


@dataclass(frozen=True, slots=True)
class Discharge:
    """Draw current until the time is up, the charge is down to `until_soc`, or the product dies."""

    amps: float
    for_s: float = inf
    until_soc: float = -inf
    pulses: Pulses | None = None
    linger_s: float = 20.0  # how long the switch stays on after the protector has cut the current

    def demand(self, elapsed_s: float) -> tuple[float, float]:
        """The current wanted now, and for how much longer."""
        if self.pulses is None:
            return self.amps, inf
        # The nudge keeps rounding from leaving the time just short of an edge.
        to_end_s = self.pulses.every_s - (elapsed_s + 1e-4) % self.pulses.every_s
        if to_end_s <= self.pulses.on_s:
            return self.pulses.amps, to_end_s + 1e-4
        return self.amps, to_end_s - self.pulses.on_s + 1e-4


@dataclass(frozen=True, slots=True)
class Charge:
    """Stay plugged in until the time is up, or for `linger_s` after charging has first ended."""

    for_s: float = inf
    linger_s: float = 600.0
    vin: float = 5.0  # what a charger chip is fed
    amps: float | None = None  # a mains charger's current, if not half the capacity an hour
    cell_v: float = 4.2  # a mains charger's voltage, for each cell


Activity = Rest | Discharge | Charge


def daily_use(design: Design, rng: Random, soc: float = 1.0) -> Iterator[Activity]:
    """Endless rounds of use, rest and charging. One discharge in four runs until the product dies."""
    while True:
        amps = design.load_a * rng.uniform(0.7, 1.2)
        pulses = None
        if rng.random() < 0.4:
            pulses = Pulses(amps * 1.6, on_s=rng.uniform(3, 12), every_s=rng.uniform(25, 70))
        if soc > 0.7 and rng.random() < 0.5:
            yield Discharge(amps, until_soc=rng.uniform(0.5, 0.65), pulses=pulses)
            yield Rest(rng.uniform(0.1, 1) * _HOUR_S)
        until_soc = -inf if rng.random() < 0.25 else rng.uniform(0.2, 0.45)
        yield Discharge(amps, until_soc=until_soc, pulses=pulses, linger_s=rng.uniform(5, 60))
        yield Rest(rng.uniform(0.1, 1.5) * _HOUR_S)
        yield Charge(linger_s=rng.uniform(0.2, 2) * _HOUR_S)
        yield Rest(rng.uniform(0.5, 6) * _HOUR_S)
        soc = 1.0


def occasional_use(design: Design, rng: Random, flat_share: float = 0.3) -> Iterator[Activity]:
    """A tool's endless life: a run, a wait of two minutes to three days, the dock, and days on the shelf.

    `flat_share` of the runs go on until the product dies. The others are switched off, some nearly empty.
    """
    while True:
        until_soc = -inf if rng.random() < flat_share else rng.uniform(0.05, 0.7)
        yield Discharge(design.load_a * rng.uniform(0.7, 1.4), until_soc=until_soc, linger_s=0)
        yield Rest(120 * (3 * _DAY_S / 120) ** rng.random())
        yield Charge(linger_s=rng.uniform(0.1, 1) * _HOUR_S)
        yield Rest(rng.uniform(0.3, 4) * _DAY_S)
