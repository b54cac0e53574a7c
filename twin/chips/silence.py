"""A discharge whose telemetry has stopped: a trip that took the pack's power, a switch-off or a lost link."""

from dataclasses import dataclass
from math import exp

from twin.chips import bands, inference
from twin.chips.limits import Signal
from twin.chips.outlook import Outlook, foresee
from twin.chips.signals import CELL_SIGNALS, drift, live_cells, reach, read
from twin.chips.tables import Fet, Guard
from twin.chips.trail import Trail
from twin.sample import Sample

_QUIETS_EVERY_S = 600.0  # under load, the mean time until a user switches off or the link is lost
_QUIETING_CHANCES = (0.002, 0.2)  # the least and the most, in one period
_BRIEF_PERIODS, _BRIEF_S = 4.5, 30.0


@dataclass(frozen=True, slots=True)
class Silence:
    last: Sample  # under load
    trail: Trail
    heard_ts: float  # later than `last`, if a sample with no current came that nothing bore out

    def ts_after(self, seconds: float) -> float:
        return max(self.last.ts + seconds, self.heard_ts)

    def outlook(self, guard: Guard, learnt: bands.Learnt) -> Outlook | None:
        return outlook_of(guard, learnt, self.trail, self.last)

    def is_brief(self, until_ts: float) -> bool:
        """Whether it may be no more than a few lost samples, across which a stop can be judged as usual."""
        return until_ts - self.last.ts <= max(_BRIEF_PERIODS * self.trail.period_s, _BRIEF_S)

    def reading(self, guard: Guard) -> float | None:
        return read(self.last, live_cells(self.last)).get(guard.signal)

    def cell(self, guard: Guard) -> int | None:
        volts = self.reading(guard)
        return self.last.cells.index(volts) + 1 if guard.signal in CELL_SIGNALS and volts else None

    def was_within_reach(self, guard: Guard) -> bool:
        """A current can leap to its limit from anywhere."""
        value = self.reading(guard)
        if value is None or guard.signal is Signal.DISCHARGE_A:
            return True
        return guard.beyond(value, guard.near) > -reach(guard)

    def confidence(self, chance: float) -> float:
        """Bayes' rule between a trip, which had this `chance`, and the other ways of falling silent."""
        least, most = _QUIETING_CHANCES
        quieting = min(max(1 - exp(-self.trail.period_s / _QUIETS_EVERY_S), least), most)
        return inference.posterior(chance, quieting)


def outlook_of(guard: Guard, learnt: bands.Learnt, trail: Trail, last: Sample) -> Outlook | None:
    if Fet.DISCHARGE not in guard.opens:
        return None
    near, far = bands.ends(guard, learnt)
    if wider := guard.sign * drift(guard, read(last, ())):
        near, far = guard.near - wider, guard.far + wider
    return foresee(guard, near, far, trail)
