"""Loads: each draws one discharge, as C-rates and how long they last. The cut-off ends it."""

from collections.abc import Callable, Iterator
from random import Random

Load = Callable[[Random], Iterator[tuple[float, float]]]
_LONG_S = 20 * 3600.0


def steady(*c_rates: float) -> Load:
    """One of the rates, for the whole discharge."""

    def draw(rng: Random) -> Iterator[tuple[float, float]]:
        yield rng.choice(c_rates), _LONG_S

    return draw


def random_walk(low: float, high: float, every_s: float) -> Load:
    def draw(rng: Random) -> Iterator[tuple[float, float]]:
        while True:
            yield rng.uniform(low, high), every_s

    return draw


def pulsed(base: float, peak: float, off_s: float, on_s: float) -> Load:
    def draw(rng: Random) -> Iterator[tuple[float, float]]:
        yield base, round(off_s * rng.uniform(0.5, 1.5))
        while True:
            yield peak, on_s
            yield base, off_s

    return draw
