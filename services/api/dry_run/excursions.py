"""The times that a pack's readings spent past one of a trial's limits, or may have spent there unseen."""

from dataclasses import dataclass
from math import inf

from twin import Sample
from twin.chips.limits import Signal, When
from twin.chips.signals import live_cells, read
from twin.chips.tables import Guard

_SILENT_INTERVALS = 3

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
    seen_s: float = 0.0  # the longest stretch of samples that all lay past the limit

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
        self._past_since_ts: float | None = None

    def goes_further(self, sample: Sample) -> bool:
        """Whether a sample starts an excursion, or deepens the present one."""
        reached, known = self._reached(sample), self._open.furthest if self._open else self.guard.trip.typical
        return reached is not None and self.guard.beyond(reached, known) > 0 and self._is_checked(sample)

    def step(self, sample: Sample) -> None:
        guard, last_ts = self.guard, self._last_ts or sample.ts
        self._last_ts = sample.ts
        if (value := self._read(sample)) is None or (reached := self._reached(sample)) is None:
            return
        self.has_readings = True
        self.has_extremes |= self._extreme(sample) is not None

        if self.goes_further(sample):
            if self._open is None:
                self._open = Excursion(last_ts, reached)
                self.excursions.append(self._open)
            self._open.furthest = reached
        if self._open and guard.beyond(value, guard.trip.typical) > 0:
            self._past_since_ts = self._past_since_ts or sample.ts
            self._open.seen_s = max(self._open.seen_s, sample.ts - self._past_since_ts)
        else:
            self._past_since_ts = None
        if self._open and guard.beyond(value, (guard.release or guard.trip).typical) <= 0:
            self._open.end_ts, self._open = sample.ts, None

    def _reached(self, sample: Sample) -> float | None:
        value, extreme = self._read(sample), self._extreme(sample)
        return value if value is None or extreme is None or self.guard.beyond(extreme, value) < 0 else extreme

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


class SilenceWatch:
    """Finds the discharges whose end no sample shows, as when the microcontroller loses power with them."""

    def __init__(self, rest_a: float) -> None:
        self._rest_a = rest_a
        self.unseen_ends: list[tuple[float, float]] = []  # from the last sample under load to the next
        self._last: Sample | None = None
        self._interval_s = inf

    def step(self, sample: Sample) -> None:
        if self._last:
            interval_s = sample.ts - self._last.ts
            kept_extremes = (sample.current_min or 0.0) < min(sample.current or 0.0, 0.0) - self._rest_a
            if interval_s > _SILENT_INTERVALS * self._interval_s and not kept_extremes:
                self.fall_silent(until_ts=sample.ts)
            self._interval_s = interval_s
        self._last = sample

    def fall_silent(self, until_ts: float = inf) -> None:
        if self._last and (self._last.current or 0.0) < -self._rest_a:
            self.unseen_ends.append((self._last.ts, until_ts))
