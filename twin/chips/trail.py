"""The end of a discharge, kept so that its next interval can be foreseen if no sample follows."""

from math import nan
from statistics import median_high
from struct import Struct
from typing import NamedTuple

import msgspec

from twin.chips.signals import DEAD_CELL_V
from twin.sample import Sample

_ROW = Struct("<4f")  # as tuples of floats, the rows would take a tenth of a twin
_KEPT_BYTES = 12 * _ROW.size
_IDLE_S = 120.0  # without a load, after which a discharge is over
_STEP_SHARE = 0.1  # of the peak current: a smaller change is no step in the load
_OHM_STEPS, _RISE_STEPS = 4, 16  # how many steps the running means span
_USUAL_PERIOD_S = 10.0  # until a second sample shows it
_PERIOD_ROWS = 5
_JITTER = 0.2
_SILENT_PERIODS = 2.5  # one lost sample is no silence
_LEAST_SILENCE_S = 2.0


class Row(NamedTuple):
    """A reading is NaN where it is unknown."""

    interval_s: float  # since the row before
    load_a: float  # positive while discharging
    lowest_v: float
    hottest_c: float


class Trail(msgspec.Struct, gc=False, omit_defaults=True):
    loaded_ts: float  # of the last sample under load
    packed: bytes = b""
    period_s: float = _USUAL_PERIOD_S
    # Of the whole discharge:
    samples: int = 0
    peak_a: float = 0.0
    rises: int = 0  # steps up in the load, after the first
    rise_a: float = 0.0  # their usual size
    ohm: float = 0.0  # the lowest cell's sag, from one sample to the next, for each amp of a step

    @property
    def rows(self) -> list[Row]:
        return [Row(*row) for row in _ROW.iter_unpack(self.packed)]

    def is_silence(self, interval_s: float, longest_period_s: float) -> bool:
        """Whether samples that were due in this time have not come."""
        if self.samples == 1:
            return interval_s > longest_period_s
        return interval_s > _SILENT_PERIODS * self.period_s and interval_s > _LEAST_SILENCE_S

    def add(self, sample: Sample, load_a: float, last: Sample | None) -> None:
        if load_a > self.peak_a:
            self.peak_a = load_a
        lowest_v = _lowest_v(sample)
        if last and last.current is not None and abs(load_a + last.current) > _STEP_SHARE * self.peak_a:
            self._note_step(load_a + last.current, _lowest_v(last) - lowest_v)
        interval_s = sample.ts - last.ts if last and self.samples else 0.0
        self.packed = (self.packed + _ROW.pack(interval_s, load_a, lowest_v, _hottest_c(sample)))[
            -_KEPT_BYTES:
        ]
        self.samples += 1
        if self.samples == 2 or (interval_s and abs(interval_s - self.period_s) > _JITTER * self.period_s):
            intervals_s = [row.interval_s for row in self.rows[-_PERIOD_ROWS:] if row.interval_s]
            self.period_s = median_high(intervals_s or [interval_s])

    def _note_step(self, step_a: float, sag_v: float) -> None:
        if (ohm := sag_v / step_a) > 0:
            self.ohm += (ohm - self.ohm) / (_OHM_STEPS if self.ohm else 1)
        if step_a > 0 and self.samples:
            self.rises += 1
            self.rise_a += (step_a - self.rise_a) / min(self.rises, _RISE_STEPS)


def extended(trail: Trail | None, sample: Sample, last: Sample | None, rest_a: float) -> Trail | None:
    """The trail with `sample` at its end, or None while no discharge is under way."""
    if (current := sample.current) is None:
        return trail
    if current < -rest_a:
        trail = trail or Trail(sample.ts)
        trail.loaded_ts = sample.ts
    elif trail is None or sample.ts - trail.loaded_ts > _IDLE_S:
        return None
    trail.add(sample, -current, last)
    return trail


def _lowest_v(sample: Sample) -> float:
    lowest_v = nan
    for volts in sample.cells:
        if volts is not None and not volts >= lowest_v and volts >= DEAD_CELL_V:
            lowest_v = volts
    return lowest_v


def _hottest_c(sample: Sample) -> float:
    hottest_c = nan
    for celsius in sample.temps:
        if celsius is not None and not celsius <= hottest_c:
            hottest_c = celsius
    return hottest_c
