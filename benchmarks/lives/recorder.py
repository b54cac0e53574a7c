"""Works a cell, and keeps what a pack's sensors would have sent."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, inf
from random import Random
from typing import NamedTuple

from benchmarks.lives.cell import Cell, Condition, Step, Trace

_OVERSHOOT_V = 0.003  # so that the last reading before a cut is past the limit


@dataclass(frozen=True)
class Sensors:
    """Each pack draws its own errors, of half to all of the size given, and of either sign."""

    period_s: int = 30
    has_probe: bool = True
    offset_c_rate: float = 0.0
    gain_error: float = 0.0
    offset_v: float = 0.0
    step_v: float = 0.001
    dies_at_cut: bool = False  # nothing is sent from the last tick before a cut until the next charge


class Row(NamedTuple):
    ts: int
    volts: float
    amps: float
    temp_c: float | None


@dataclass(frozen=True)
class Discharge:
    start_ts: int
    end_ts: int
    rows: list[Row]
    drawn_ah: float
    was_cut: bool


class Recorder:
    def __init__(self, cell: Cell, sensors: Sensors, start_ts: int, rng: Random) -> None:
        self.rows: list[Row] = []
        self.ts = self._settled_ts = start_ts
        self._cell, self._sensors, self._rng = cell, sensors, rng
        self._offset_a, self._gain_error, self._offset_v = (
            size * rng.uniform(0.5, 1) * rng.choice((-1, 1))
            for size in (sensors.offset_c_rate * cell.make.rated_ah, sensors.gain_error, sensors.offset_v)
        )

    def sleep(self, for_s: float, condition: Condition, ambient_c: float) -> None:
        """Fall silent, and wake fully rested."""
        self.ts = self._settled_ts = self.ts + round(for_s)
        self._cell.settle(condition, ambient_c)

    def run(self, step: Step, logged: bool = True) -> Trace:
        period_s = self._sensors.period_s
        trace = self._cell.run(step, period_s)
        was_cut = trace.limited and step.c_rate < 0
        for seconds, volts, amps, temp_c in zip(*trace[:4], strict=True):
            self.ts = self._settled_ts + ceil(seconds - 1e-3)
            on_tick = abs(seconds - period_s * round(seconds / period_s)) < 1e-3
            if logged and (on_tick or (was_cut and not self._sensors.dies_at_cut)):
                if self.rows and self.rows[-1].ts == self.ts:
                    self.rows.pop()
                self.rows.append(self._read(volts, amps, temp_c))
        return trace

    def discharge(
        self,
        load: Iterable[tuple[float, float]],
        limit_v: float,
        at_most_ah: float = inf,
        logged: bool = True,
    ) -> Discharge:
        start_ts, first, drawn_ah, was_cut = self.ts, len(self.rows), 0.0, False
        for c_rate, for_s in load:
            left_s = 3600 * (at_most_ah - drawn_ah) / (c_rate * self._cell.make.rated_ah)
            if left_s < 2:
                break
            trace = self.run(Step(-c_rate, round(min(for_s, left_s)), cut_v=limit_v - _OVERSHOOT_V), logged)
            drawn_ah -= trace.charge_ah
            if was_cut := trace.limited:
                break
        return Discharge(start_ts, self.ts, self.rows[first:], drawn_ah, was_cut)

    def _read(self, volts: float, amps: float, temp_c: float) -> Row:
        sensors, noisy = self._sensors, self._rng.gauss
        steps = round(noisy(volts + self._offset_v, 0.0007) / sensors.step_v)
        read_a = noisy(amps * (1 + self._gain_error) + self._offset_a, 0.001 * self._cell.make.rated_ah)
        read_c = round(float(noisy(temp_c, 0.1)), 1) if sensors.has_probe else None
        return Row(self.ts, round(steps * sensors.step_v, 3), round(float(read_a), 3), read_c)
