"""Downsampling that keeps extremes: each slice of time becomes two points, holding every low and high."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from services.storage.history import TelemetryPoint

Readings = Mapping[str, float | None]  # by field name: cell1…, current, temp1…, spread_mv, soc
Extremes = Mapping[str, tuple[float, float]]  # the lowest and the highest of each known reading


@dataclass(frozen=True)
class Slices:
    """Equal slices of time, numbered from 0, from a pack's first sample in a query to its last."""

    first_us: int
    last_us: int
    width_us: int

    @classmethod
    def covering(cls, first_us: int, last_us: int, points: int) -> Self:
        return cls(first_us, last_us, (last_us - first_us) // max(points // 2, 1) + 1)

    def number(self, ts_us: int) -> int:
        return (ts_us - self.first_us) // self.width_us

    def times(self, number: int) -> tuple[float, float]:
        """Where a slice's two points are drawn: at its start and its end."""
        start_us = self.first_us + number * self.width_us
        return start_us / 1e6, min(start_us + self.width_us - 1, self.last_us) / 1e6


def outline(slices: Slices, extremes: Mapping[int, Extremes]) -> list[TelemetryPoint]:
    """Two points for each slice that has samples, from their `extremes` by slice number."""
    numbers = sorted(extremes)
    names = {name for readings in extremes.values() for name in readings}
    cells, temps = highest_number("cell", names), highest_number("temp", names)
    points = []
    for index, number in enumerate(numbers):
        before = extremes[numbers[max(index - 1, 0)]]
        after = extremes[numbers[min(index + 1, len(numbers) - 1)]]
        opening, closing = {}, {}
        for name, pair in extremes[number].items():
            # A falling reading has its high first, or a steady discharge would be drawn as a saw.
            falling = sum(after.get(name, pair)) < sum(before.get(name, pair))
            opening[name], closing[name] = reversed(pair) if falling else pair
        opening_ts, closing_ts = slices.times(number)
        points += [_point(opening_ts, opening, cells, temps), _point(closing_ts, closing, cells, temps)]
    return points


def _point(ts: float, readings: Readings, cells: int, temps: int) -> TelemetryPoint:
    return TelemetryPoint(
        ts=ts,
        cells=[readings.get(f"cell{number}") for number in range(1, cells + 1)],
        current=readings.get("current"),
        temps=[readings.get(f"temp{number}") for number in range(1, temps + 1)],
        spread_mv=readings.get("spread_mv"),
        soc=readings.get("soc"),
    )


def highest_number(prefix: str, names: Iterable[str]) -> int:
    """5 for `cell`, if the names go up to `cell5`."""
    suffixes = (name.removeprefix(prefix) for name in names if name.startswith(prefix))
    return max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=0)
