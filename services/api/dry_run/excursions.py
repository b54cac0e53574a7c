"""The times that a pack's readings spent past one of a trial's limits."""

from dataclasses import dataclass
from math import inf

from msgspec.structs import replace

from twin import PackTwin, Sample
from twin.chips.limits import Signal, When
from twin.chips.signals import live_cells, read
from twin.chips.tables import Guard

# The field in which firmware gives a signal's extreme since the last sample, and its sign.
_EXTREMES = {
    Signal.HIGHEST_CELL_V: ("cell_max", 1),
    Signal.LOWEST_CELL_V: ("cell_min", 1),
    Signal.CHARGE_A: ("current_max", 1),
    Signal.DISCHARGE_A: ("current_min", -1),
}


@dataclass
class Excursion:
    """From the last sample inside the limit to the first one back at its release level."""

    start_ts: float
    furthest: float
    end_ts: float = inf

    def holds(self, ts: float) -> bool:
        return self.start_ts <= ts <= self.end_ts

    def may_trip(self, guard: Guard) -> bool:
        lasted_s = self.end_ts - self.start_ts
        return guard.beyond(self.furthest, guard.trip.typical) > 0 and lasted_s >= guard.delay_s.typical


class ExcursionWatch:
    def __init__(self, guard: Guard, rest_a: float) -> None:
        self.guard, self._rest_a = guard, rest_a
        self.excursions: list[Excursion] = []
        self.has_readings = self.has_extremes = False
        self._open: Excursion | None = None
        self._last_ts: float | None = None

    def step(self, sample: Sample, twin: PackTwin) -> None:
        """`twin` has just taken the sample, and knows which of its readings to believe."""
        guard, last_ts = self.guard, self._last_ts or sample.ts
        self._last_ts = sample.ts
        if (value := self._read(sample)) is None:
            return
        extreme = self._extreme(sample)
        self.has_readings = True
        self.has_extremes |= extreme is not None

        reached = value if extreme is None or guard.beyond(extreme, value) < 0 else extreme
        known = self._open.furthest if self._open else guard.trip.typical
        if guard.beyond(reached, known) > 0 and self._is_checked(sample) and self._is_believed(sample, twin):
            if self._open is None:
                self._open = Excursion(last_ts, reached)
                self.excursions.append(self._open)
            self._open.furthest = reached
        if self._open and guard.beyond(value, (guard.release or guard.trip).typical) <= 0:
            self._open.end_ts, self._open = sample.ts, None

    def _read(self, sample: Sample) -> float | None:
        return read(sample, live_cells(sample)).get(self.guard.signal)

    def _extreme(self, sample: Sample) -> float | None:
        name, sign = _EXTREMES.get(self.guard.signal, ("", 0))
        extreme: float | None = getattr(sample, name, None)
        return None if extreme is None else sign * extreme

    def _is_checked(self, sample: Sample) -> bool:
        current_a = sample.current or 0.0
        return {
            When.ALWAYS: True,
            When.CHARGING: bool(sample.charger) or current_a > self._rest_a,
            When.DISCHARGING: current_a < -self._rest_a,
            When.NOT_DISCHARGING: current_a >= -self._rest_a,
        }[self.guard.when]

    def _is_believed(self, sample: Sample, twin: PackTwin) -> bool:
        state = twin.state
        believed = replace(sample, cells=tuple(state.cells), current=state.current, temps=tuple(state.temps))
        return self._read(believed) == self._read(sample)
