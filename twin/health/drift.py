"""A slow record of how each cell differs from the middle cell of its pack.

A cell that holds less charge reads low by an amount that depends on the pack's state of charge, and one with
more resistance by an amount that depends on the load. So resistance is measured apart, from steps in the
current, and taken out; and what is left is compared only within one band of voltage.
"""

import struct
from bisect import bisect_right
from collections.abc import Sequence

import msgspec

from twin.health.gauge import Curve, middle

DAY_S = 86_400
RESISTANCE = 0  # the key of its series; the bands of voltage count from 1

_LEAST_OHMS = 1e-5
_BASELINE_S = 30 * DAY_S
_FIRST_READINGS = 4  # are averaged into the first baseline
_LIGHT_LOAD = 0.2  # a sample at this share of 1C weighs half as much as one at rest
_READING_SAMPLES = 8  # at the least, so that no one of them decides
_READING_STEPS_V = 0.4  # the middle cell's answers to load steps, summed


class Series(msgspec.Struct, gc=False):
    """One figure for each cell: averaged into readings, and set against where it stood before."""

    sums_packed: bytes  # a third of the size of a list
    weight: float = 0.0  # 1 makes a reading
    ts_sum: float = 0.0
    readings: int = 0
    latest_packed: bytes = b""
    latest_ts: float = 0.0
    baseline_packed: bytes = b""  # follows `latest` by weeks, so that plain ageing is no drift
    baseline_ts: float = 0.0

    @property
    def latest(self) -> tuple[float, ...]:
        return _unpack(self.latest_packed)

    def add(self, ts: float, values: Sequence[float], weight: float) -> None:
        pairs = zip(_unpack(self.sums_packed), values, strict=True)
        self.sums_packed = _pack([total + weight * value for total, value in pairs])
        self.weight += weight
        self.ts_sum += weight * ts

    def read(self) -> bool:
        """Make what has been added the latest reading, if it is enough."""
        if self.weight < 1:
            return False
        reading, ts = (
            _pack([total / self.weight for total in _unpack(self.sums_packed)]),
            self.ts_sum / self.weight,
        )
        if self.readings == 0:
            self.baseline_packed, self.baseline_ts = reading, ts
        else:
            share = min((ts - self.latest_ts) / _BASELINE_S, 1.0)
            if self.readings <= _FIRST_READINGS:
                share = max(share, 1 / self.readings)
            pairs = zip(_unpack(self.baseline_packed), self.latest, strict=True)
            self.baseline_packed = _pack([old + share * (new - old) for old, new in pairs])
            self.baseline_ts += share * (self.latest_ts - self.baseline_ts)
        self.latest_packed, self.latest_ts, self.readings = reading, ts, self.readings + 1
        self.sums_packed, self.weight, self.ts_sum = bytes(len(reading)), 0.0, 0.0
        return True

    def growth(self, index: int) -> float:
        return self.latest[index] - _unpack(self.baseline_packed)[index]

    @property
    def days(self) -> float:
        """The time that `growth` took."""
        return (self.latest_ts - self.baseline_ts) / DAY_S


class Drift(msgspec.Struct):
    """A band's series is in mV under the middle cell; resistance is in shares over the middle cell's."""

    cells: int
    flat: bool  # which curve the bands belong to
    series: dict[int, Series] = {}
    ohms: float = 0.0  # the middle cell's
    largest_step_v: float = 0.0  # the middle cell's

    def add_level(self, ts: float, cells: Sequence[float], amps: float, load: float, curve: Curve) -> None:
        """Take in a steady sample."""
        if sag_v := self.ohms * amps:
            extra = self.series[RESISTANCE].latest or (0.0,) * self.cells
            cells = [volts - sag_v * (1 + share) for volts, share in zip(cells, extra, strict=True)]
        level_v = middle(cells)
        band = bisect_right(curve.bands_v, level_v)
        if 0 < band < len(curve.bands_v):
            if min(cells) < curve.low_knee_v or max(cells) > curve.high_knee_v:
                cells = [curve.flatten(volts) for volts in cells]
            weight = 1 / (1 + (load / _LIGHT_LOAD) ** 2) / _READING_SAMPLES
            self._add(band, ts, [(level_v - volts) * 1000 for volts in cells], weight)

    def add_step(self, ts: float, lighter: Sequence[float], heavier: Sequence[float], step_a: float) -> None:
        """Take in the cells on either side of a step in the current."""
        ohms = [(after - before) / step_a for before, after in zip(lighter, heavier, strict=True)]
        if min(ohms) < _LEAST_OHMS:  # the cells were not read at one moment, or the current's sign is wrong
            return
        middle_ohms = -middle(-own for own in ohms)  # of two middle values, the lower
        self.ohms += (middle_ohms - self.ohms) * (0.1 if self.ohms else 1)
        self.largest_step_v = max(self.largest_step_v, self.ohms * abs(step_a))
        weight = min(middle_ohms * abs(step_a) / _READING_STEPS_V, 1 / _READING_SAMPLES)
        self._add(RESISTANCE, ts, [own / middle_ohms - 1 for own in ohms], weight)

    def _add(self, key: int, ts: float, values: Sequence[float], weight: float) -> None:
        if key not in self.series:
            self.series[key] = Series(_pack([0.0] * self.cells))
        self.series[key].add(ts, values, weight)


def _pack(values: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(values)}f", *values)


def _unpack(packed: bytes) -> tuple[float, ...]:
    return struct.unpack(f"<{len(packed) // 4}f", packed)
