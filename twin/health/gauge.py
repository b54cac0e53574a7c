"""Puts a pack's current and voltages on scales that need no profile."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from twin.cells.chemistry import Chemistry

_LEAST_SCALE_A = 2.0
_RELAXATION_S = 120  # cells stay apart for about this long after a load
_OVER_LFP_V = 3.69  # no LFP pack's middle cell gets here
_CONVINCING_SAMPLES = 3


class Curve(NamedTuple):
    """The rough shape of a family's voltage against charge."""

    low_knee_v: float
    high_knee_v: float
    knee_steepness: float  # in multiples of 10 mV for 1 % of charge, which is about NMC's slope
    bands_v: tuple[float, ...]  # edges of the ranges within which a pack can be compared with its past
    flat: bool  # cells that differ in charge may read alike

    def flatten(self, volts: float) -> float:
        """Shrink what lies in a knee, so that a millivolt means about as much charge there as elsewhere."""
        between = min(max(volts, self.low_knee_v), self.high_knee_v)
        return between + (volts - between) / self.knee_steepness


LAYERED_OXIDE = Curve(3.45, float("inf"), 10, (3.45, 3.6, 3.75, 3.9, 4.05, 4.4), flat=False)
LFP = Curve(3.17, 3.38, 20, (3.17, 3.22, 3.26, 3.3, 3.345), flat=True)


class Gauge(msgspec.Struct, gc=False):
    peak_a: float = _LEAST_SCALE_A  # held for two samples, so that no stray one sets it
    recent_a: float = 0.0
    recent_ts: float = 0.0
    samples_over_lfp: int = 0

    def follow_load(self, ts: float, amps: float) -> None:
        amps = abs(amps)
        if amps >= self.recent_a or ts - self.recent_ts > _RELAXATION_S:
            self.recent_a, self.recent_ts = amps, ts

    def follow_peak(self, amps: float, next_a: float) -> None:
        """A current counts as far as it lasted for two samples."""
        self.peak_a = max(self.peak_a, min(abs(amps), abs(next_a)))

    def follow_voltage(self, cells: Iterable[float | None]) -> bool:
        """Whether it needs the next sample too, to be sure."""
        if self.samples_over_lfp < _CONVINCING_SAMPLES:
            known = [volts for volts in cells if volts]
            over = bool(known) and middle(known) > _OVER_LFP_V
            self.samples_over_lfp = self.samples_over_lfp + 1 if over else 0
        return 0 < self.samples_over_lfp < _CONVINCING_SAMPLES

    def curve(self, chemistry: Chemistry | None) -> Curve:
        """With no chemistry given, LFP until the pack shows otherwise: its knees are the wider ones."""
        if chemistry is None:
            return LFP if self.samples_over_lfp < _CONVINCING_SAMPLES else LAYERED_OXIDE
        return LFP if chemistry == "lfp" else LAYERED_OXIDE


def middle(values: Iterable[float]) -> float:
    """The median; of two middle values the higher, so that a pair's weak cell is measured from the other."""
    ordered = sorted(values)
    return ordered[len(ordered) // 2]
