"""How a cell wears: lithium, active material and resistance along a drawn trajectory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import exp
from random import Random

import numpy as np
from numpy.typing import NDArray

from benchmarks.lives.cell import Cell, Condition
from benchmarks.lives.makes import Make

END_OF_LIFE = 0.8
_WEARS = np.linspace(0, 0.45, 10)  # wear is the share of its lithium that a cell has lost
_TYPICAL_WEAR = 0.15  # at the end of life

Shape = Callable[[float], float]  # from the share of its life used to the share of its end-of-life wear


def linear(age: float) -> float:
    return age


def square_root(age: float) -> float:
    return float(age**0.5)


def knee(age: float) -> float:
    """Settles, fades slowly for two thirds of its life, and then ever faster."""
    return float(0.15 * (1 - exp(-10 * age)) + 0.35 * age + 0.5 * age**4)


@dataclass(frozen=True)
class Ageing:
    """What the cells of a fleet have in common. Growth is from new to about the end of life."""

    shape: Shape = linear
    life_cycles: float = 45.0
    series_ohm_ah: float = 0.03
    series_growth: float = 0.8
    kinetics_growth: float = 0.6
    negative_share: float = 0.5  # active material lost, over lithium lost
    positive_share: float = 0.4


class Specimen:
    """One cell of a fleet, whose health is rated at `c_rate` down to `empty_v`."""

    def __init__(self, make: Make, ageing: Ageing, c_rate: float, empty_v: float, rng: Random) -> None:
        self._make, self._ageing, self._c_rate, self._empty_v = make, ageing, c_rate, empty_v
        self._life_cycles = ageing.life_cycles * rng.uniform(0.85, 1.15)
        self._size = rng.gauss(1, 0.012)
        self._series_ohm_ah = ageing.series_ohm_ah * rng.lognormvariate(0, 0.1)
        self._growth = rng.lognormvariate(0, 0.15)

    def condition(self, wear: float) -> Condition:
        ageing, grown = self._ageing, self._growth * wear / _TYPICAL_WEAR
        return Condition(
            size=self._size,
            lithium=1 - wear,
            negative=1 - ageing.negative_share * wear,
            positive=1 - ageing.positive_share * wear,
            kinetics=1 / (1 + ageing.kinetics_growth * grown),
            series_ohm_ah=self._series_ohm_ah * (1 + ageing.series_growth * grown),
        )

    def health(self, wear: float) -> float:
        return float(np.interp(wear, _WEARS, self._healths))

    def wear_at(self, health: float) -> float:
        return float(np.interp(-health, -self._healths, _WEARS))

    def wear_after(self, cycles: float) -> float:
        return self.wear_at(END_OF_LIFE) * self._ageing.shape(cycles / self._life_cycles)

    @cached_property
    def _healths(self) -> NDArray[np.float64]:
        cells = ((Cell(self._make, condition), condition) for condition in map(self.condition, _WEARS))
        return np.array([cell.health(condition, self._c_rate, self._empty_v) for cell, condition in cells])
