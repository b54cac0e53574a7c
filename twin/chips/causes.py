"""Which guard has tripped, and when. `guards.py` tells where each of these findings fits in."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from twin.chips import bands, inference
from twin.chips.limits import Signal, When
from twin.chips.observer import Observation
from twin.chips.signals import CELL_SIGNALS, noise, reach
from twin.chips.silence import Silence, outlook_of
from twin.chips.tables import UNLISTED, Fet, Guard
from twin.events import Evidence, Protection
from twin.sample import Sample

_CLOCK_S = 1e-6  # Unix times hold no finer difference
SURE = 0.8  # the confidence from which an inferred trip narrows a band, and awaits no further evidence
_LIKELY = 0.5  # that from which it is told at all
_CONCEIVABLE = 0.002  # a chance within one period: about that of a jam
_WITNESSED = 0.95  # the confidence in a trip whose level the firmware saw passed
_STALL_RATIO = 8  # the most that a jammed motor draws, over its running current
_RARE = 0.15  # a chance of a switch-off
_UNWATCHED_REACH = 1.4  # a signal has had longer to recover from a trip that came before the samples


class Approach(msgspec.Struct, gc=False, omit_defaults=True):
    """A signal's stay inside a guard's tolerance, or beyond it."""

    entered_ts: float  # of the last sample outside
    window_ts: float
    mildest: float  # since `window_ts`
    past_ts: float | None = None  # since when it has been past the threshold


class Cause(NamedTuple):
    guard: Guard
    evidence: Evidence
    ts: float
    cell: int | None
    confidence: float | None = None
    passed: float | None = None  # a value that the pack's real threshold lies short of
    silence: Silence | None = None  # that began with it
    named: bool = False  # by the firmware

    def precedence(self) -> tuple[float, float]:
        return round(self.ts, 6), -self.guard.trip.typical


def _likeliest(causes: list[Cause]) -> Cause | None:
    if sure := [cause for cause in causes if (cause.confidence or 0) >= SURE]:
        return min(sure, key=lambda cause: cause.guard.precedence())
    return max(causes, key=lambda cause: cause.confidence or 0, default=None)


def of_silence(
    guards: Iterable[Guard], silence: Silence, approaches: dict[Protection, Approach], learnt: bands.Learnt
) -> Cause | None:
    """The guard that ended the telemetry, if by the course before it that is likelier than not."""
    causes, last = [], silence.last
    for guard in guards:
        approach = approaches.get(guard.protection)
        longest_stay_s = last.ts + silence.trail.period_s - (approach.entered_ts if approach else last.ts)
        if longest_stay_s < guard.delay_s.low or not (outlook := silence.outlook(guard, learnt)):
            continue
        if (confidence := silence.confidence(outlook.chance)) > _LIKELY:
            ts, cell = silence.ts_after(outlook.after_s), silence.cell(guard)
            causes.append(Cause(guard, Evidence.INFERRED, ts, cell, confidence, silence=silence))
    return _likeliest(causes)


@dataclass(slots=True)
class Detector:
    """Looks for causes in one observation."""

    seen: Observation
    approaches: dict[Protection, Approach]
    learnt: bands.Learnt
    discharging: bool
    has_fets: bool

    def follow(self, guard: Guard, armed: bool) -> Cause | None:
        """Keep a guard's delay running. It trips on the second sample past its threshold at the soonest."""
        seen, value = self.seen, self.seen.values.get(guard.signal)
        if value is None or not armed or guard.beyond(value, guard.near) <= 0 or not self._checks(guard):
            self.approaches.pop(guard.protection, None)
            return None
        approach = self.approaches.get(guard.protection)
        if approach is None:
            entered_ts = seen.last.ts if seen.last else seen.ts
            approach = self.approaches[guard.protection] = Approach(entered_ts, seen.ts, value)
        conducts = seen.flow in guard.opens or (self.has_fets and bool(seen.reported(guard.opens[0])))
        self._learn_from(guard, approach, value, conducts)

        # The pack is the best witness of its own threshold. Only without one is the typical figure used.
        stalled = not conducts and (seen.sample.current is None or any(map(seen.wants, guard.opens)))
        level = (
            bands.band(guard, self.learnt).typical if stalled else guard.far + guard.sign * seen.drift(guard)
        )
        if guard.beyond(value, level) <= 0:
            approach.past_ts = None
            return None
        if guard.signal is Signal.CHARGING_S:
            earliest_ts = seen.last.ts if seen.last else seen.ts
            return Cause(guard, Evidence.MEASURED, max(seen.ts - (value - level), earliest_ts), None)
        if approach.past_ts is None:
            approach.past_ts = seen.ts
            return None
        due_ts = approach.past_ts + (guard.delay_s.high if conducts else guard.delay_s.typical)
        if seen.ts < due_ts - _CLOCK_S:
            return None
        ts = min(approach.past_ts + guard.delay_s.typical, seen.ts)
        return Cause(guard, Evidence.MEASURED, ts, seen.blamed_cell(guard.signal))

    def _checks(self, guard: Guard) -> bool:
        if guard.when is When.ALWAYS:
            return True
        if guard.when is When.CHARGING:
            return self.seen.charger
        return self.discharging == (guard.when is When.DISCHARGING)

    def _learn_from(self, guard: Guard, approach: Approach, value: float, conducts: bool) -> None:
        seen = self.seen
        if guard.beyond(value, approach.mildest) < 0:
            approach.mildest = value
        if conducts and seen.ts - approach.window_ts <= guard.delay_s.high:
            return
        if conducts and not seen.drift(guard):
            bands.survived(guard, self.learnt, approach.mildest)
        approach.window_ts, approach.mildest = seen.ts, value

    def of_stop(self, guards: Iterable[Guard]) -> Cause | None:
        """The guard that cut a current which has just stopped, if that is likelier than a switch-off."""
        causes = [
            cause for guard in guards if self.seen.stopped in guard.opens and (cause := self._cut_by(guard))
        ]
        measured = [cause for cause in causes if cause.evidence is Evidence.MEASURED]
        if measured:
            return min(measured, key=Cause.precedence)
        return _likeliest(causes)

    def _cut_by(self, guard: Guard) -> Cause | None:
        seen, last = self.seen, self.seen.last
        path = inference.course(guard, seen)
        if last is None or path is None or not self._checked_before(guard):
            return None
        if guard.signal in CELL_SIGNALS and not seen.rebounded:
            return None
        approach = self.approaches.get(guard.protection)
        if seen.stopped_ts - (approach.entered_ts if approach else last.ts) < guard.delay_s.low - _CLOCK_S:
            return None
        passed = path.end + guard.sign * 2 * path.sigma if path.steady and not seen.drift(guard) else None

        past_ts = (
            approach.past_ts if approach and approach.past_ts else self._first_seen_past(guard, path, last)
        )
        if past_ts is not None and past_ts + guard.delay_s.low <= seen.stopped_ts + _CLOCK_S:
            ts = min(max(past_ts + guard.delay_s.typical, last.ts), seen.stopped_ts)
            return Cause(guard, Evidence.MEASURED, ts, path.cell, passed=passed)

        near, far = bands.ends(guard, self.learnt)
        if drift := guard.sign * seen.drift(guard):  # nothing learnt applies, but the last sample conducted
            near, far = guard.near - drift, guard.far + drift
            near = path.start if guard.beyond(path.start, near) > 0 else near
        confidence = inference.confidence(guard, path, near, far, seen)
        if confidence <= _LIKELY:
            return None
        ts = inference.crossing_ts(guard, path, bands.band(guard, self.learnt).typical, seen)
        return Cause(
            guard, Evidence.INFERRED, ts, path.cell, confidence, passed if confidence >= SURE else None
        )

    def _first_seen_past(self, guard: Guard, path: inference.Course, last: Sample) -> float | None:
        """Which sample beside a stop was past the typical level, unless the pack is known to bear that."""
        seen, level = self.seen, guard.trip.typical
        survived, _ = bands.ends(guard, self.learnt)
        if guard.beyond(path.start, level) > 0:
            if guard.protection not in self.learnt and not seen.drift(guard):
                return last.ts
            at_its_furthest = guard.signal in CELL_SIGNALS and guard.beyond(path.start, survived) > -noise(
                guard
            )
            if at_its_furthest and inference.switch_off_chance(seen) < _RARE:
                return last.ts
        now = seen.values.get(guard.signal)
        if now is None or guard.signal is Signal.CHARGING_S or guard.signal in CELL_SIGNALS:
            return None
        borne = guard.protection in self.learnt and guard.beyond(now, survived) <= noise(guard)
        return seen.stopped_ts if guard.beyond(now, level) > 0 and not borne else None

    def _checked_before(self, guard: Guard) -> bool:
        """Whether the guard was checked while the current that has now stopped still flowed."""
        current = (self.seen.last and self.seen.last.current) or 0.0
        return guard.when is When.ALWAYS or (guard.when is When.DISCHARGING) == (current < 0)

    def of_return(self, guards: Iterable[Guard]) -> Cause | None:
        """The guard that began a silence which is now over, by the course before it and by this sample."""
        seen, silence = self.seen, self.seen.silence
        assert silence is not None
        suspects = [guard for guard in guards if Fet.DISCHARGE in guard.opens and not self._works_on(guard)]
        if seen.flow is not Fet.DISCHARGE and (passed := [g for g in suspects if self._extreme_passed(g)]):
            guard = min(passed, key=Guard.precedence)
            return self._dated(Cause(guard, Evidence.INFERRED, seen.ts, silence.cell(guard), _WITNESSED))
        return of_silence(suspects, silence, self.approaches, self.learnt)

    def _works_on(self, guard: Guard) -> bool:
        """Whether the pack is back at work and still near a limit, as it would be after a lost link."""
        value = self.seen.values.get(guard.signal)
        at_work = self.seen.flow is Fet.DISCHARGE and value is not None
        return at_work and guard.beyond(value or 0.0, guard.near) > -reach(guard)

    def _extreme_passed(self, guard: Guard) -> bool:
        extreme = self.seen.extremes.get(guard.signal)
        near, _ = bands.ends(guard, self.learnt)
        return extreme is not None and guard.beyond(extreme, near) >= 0

    def of_fault(self, guard: Guard) -> Cause:
        """The trip that the firmware names."""
        seen, path = self.seen, inference.course(guard, self.seen)
        ts, cell = seen.ts, path.cell if path else seen.blamed_cell(guard.signal)
        if path and seen.stopped in guard.opens and guard.beyond(path.end, guard.near) > 0:
            ts = inference.crossing_ts(guard, path, bands.band(guard, self.learnt).typical, seen)
        return self._dated(Cause(guard, Evidence.REPORTED, ts, cell, named=True))

    def _dated(self, cause: Cause) -> Cause:
        """A trip that shows after a silence began it, unless its signal was then far from the limit."""
        guard, silence = cause.guard, self.seen.silence
        if silence is None or Fet.DISCHARGE not in guard.opens:
            return cause
        outlook = None if guard is UNLISTED[guard.protection] else silence.outlook(guard, self.learnt)
        if outlook and outlook.chance < _CONCEIVABLE and not silence.was_within_reach(guard):
            return cause
        after_s = outlook.after_s if outlook else silence.trail.period_s / 2
        return cause._replace(ts=silence.ts_after(after_s), cell=silence.cell(guard), silence=silence)

    def of_open_fet(self, guards: Iterable[Guard]) -> Cause | None:
        """The likeliest of `guards` to have opened a FET. If a surge is as likely as any, the unknown one."""
        seen, guards = self.seen, list(guards)
        may_be_surge = any(map(self._could_stall, guards))
        if may_be_surge:
            guards = [guard for guard in guards if guard.signal is Signal.DISCHARGE_A or self._was_due(guard)]
        ranked = [(*found, guard) for guard in guards if (found := self._distance(guard))]
        # Of levels that were reached the quickest acts; otherwise the lowest current level is nearest.
        ranked.sort(key=lambda row: (row[0], (row[2].near,) if row[0] else row[2].precedence()))
        if ranked and ranked[0][0] <= (1 if seen.last else _UNWATCHED_REACH):
            _, cell, guard = ranked[0]
        elif may_be_surge:
            cell, guard = None, UNLISTED[Protection.UNKNOWN]
        else:
            return None
        return self._dated(Cause(guard, Evidence.REPORTED, seen.ts, cell))

    def _could_stall(self, guard: Guard) -> bool:
        """Whether the load could have passed a current limit between samples, if it jammed."""
        seen = self.seen
        if guard.signal is not Signal.DISCHARGE_A or Signal.DISCHARGE_A in seen.extremes:
            return False
        running_a = max(seen.peak_a, seen.trail.peak_a if seen.trail else 0.0)
        return _STALL_RATIO * running_a >= guard.near or self._may_have_surged(guard)

    def _was_due(self, guard: Guard) -> bool:
        """Whether a signal was at its limit or heading there, and not merely in the neighbourhood."""
        seen, value = self.seen, self.seen.values.get(guard.signal)
        level = guard.release.typical if guard.release and guard.signal in CELL_SIGNALS else guard.near
        if self._extreme_passed(guard) or (value is not None and guard.beyond(value, level) >= 0):
            return True
        before = seen.silence.last if seen.silence else seen.last
        outlook = seen.trail and before and outlook_of(guard, self.learnt, seen.trail, before)
        return bool(outlook and outlook.chance >= _CONCEIVABLE)

    def _distance(self, guard: Guard) -> tuple[float, int | None] | None:
        """How near a signal came to a guard's tolerance, from 0 inside it to 1 at the end of its reach."""
        seen = self.seen
        candidates = []
        if (value := seen.values.get(guard.signal)) is not None and self._checks(guard):
            candidates.append((value, seen.blamed_cell(guard.signal)))
        if (path := inference.course(guard, seen)) and self._checked_before(guard):
            candidates += [(path.start, path.cell), (path.end, path.cell)]
        if (extreme := seen.extremes.get(guard.signal)) is not None:
            candidates.append((extreme, path.cell if path else seen.blamed_cell(guard.signal)))
        if seen.silence and (before := seen.silence.reading(guard)) is not None:
            candidates.append((before, seen.silence.cell(guard)))
        if not candidates:
            return None
        value, cell = max(candidates, key=lambda candidate: guard.sign * candidate[0])
        distance = max(-guard.beyond(value, guard.near) / reach(guard), 0.0)
        if guard.signal is Signal.DISCHARGE_A and extreme is None and self._may_have_surged(guard):
            distance = min(distance, 1.0)
        return distance, cell

    def _may_have_surged(self, guard: Guard) -> bool:
        """Whether a load could have passed a current limit for a moment between samples."""
        seen, last = self.seen, self.seen.last
        was_attached = last is not None and (last.load or -(last.current or 0.0) > seen.rest_a)
        just_attached = seen.load and not was_attached and seen.flow is None
        return just_attached or seen.peak_a >= guard.near - reach(guard)
