"""Whether the pack has cut over a false reading. Its chip may share the faulty probe or wire."""

from typing import Self

import msgspec

from twin.health.checks.bounds import Bounds
from twin.health.checks.case import Case
from twin.sample import Sample

CHARGE, DISCHARGE = 1, 2  # ways, as bits of a mask

# How long after a reading went false a cut is still laid to it, if current has flowed on meanwhile:
_STOP_WITHIN_S = 10.0  # a bare stop, which may as well be a switch-off
_BLOCK_WITHIN_S = 120.0  # one that the pack's flags show


class CutWatch(msgspec.Struct, gc=False, omit_defaults=True):
    since_ts: float
    flowing: int = 0  # the way of a current that has flowed since before then
    ruled_out: int = 0  # ways that were blocked already, or have conducted since
    cut: int = 0

    @classmethod
    def start(cls, case: Case) -> Self:
        sample, before, bounds = case.raw, case.linked, case.bounds
        if before is None:
            return cls(sample.ts, ruled_out=_starved(sample, bounds))
        return cls(sample.ts, flow(before, bounds), blocked(before, bounds))

    def follow(self, case: Case) -> bool:
        """Whether a cut stands."""
        sample, bounds = case.believed, case.bounds
        age_s, way = sample.ts - self.since_ts, flow(sample, bounds)
        closed = CHARGE * bool(sample.chg_fet) | DISCHARGE * bool(sample.dsg_fet)
        stopped = 0
        if way != self.flowing or age_s > _STOP_WITHIN_S:
            if not way and sample.current is not None and case.linked:
                stopped = self.flowing & ~_detached(sample)
            self.flowing = 0
        if age_s > _BLOCK_WITHIN_S:
            self.ruled_out |= closed if sample.current is None else way
        self.cut = (self.cut | stopped | blocked(sample, bounds)) & ~(self.ruled_out | way | closed)
        return bool(self.cut)


def flow(sample: Sample, bounds: Bounds) -> int:
    amps = sample.current or 0.0
    return CHARGE if amps > bounds.rest_a else DISCHARGE if amps < -bounds.rest_a else 0


def blocked(sample: Sample, bounds: Bounds) -> int:
    """The ways in which the pack shows that it will not conduct."""
    return opened(sample) | _starved(sample, bounds)


def opened(sample: Sample) -> int:
    return CHARGE * (sample.chg_fet is False) | DISCHARGE * (sample.dsg_fet is False)


def _starved(sample: Sample, bounds: Bounds) -> int:
    """A load or a charger that is attached and gets no current. A full pack takes none anyway."""
    if sample.current is None or flow(sample, bounds):
        return 0
    full = any(volts is not None and volts > bounds.levels.topped_up_v for volts in sample.cells)
    return CHARGE * bool(sample.charger and not full) | DISCHARGE * bool(sample.load)


def _detached(sample: Sample) -> int:
    return CHARGE * (sample.charger is False) | DISCHARGE * (sample.load is False)
