"""A protector: its guards, its sleep, and the two FETs that they share."""

import msgspec

from twin.chips import wording
from twin.chips.causes import SURE, Detector, of_silence
from twin.chips.guards import GuardMemory, Guards, Trip, drives, has_surely_ended, open_path
from twin.chips.limits import Signal
from twin.chips.observer import GRACE_S, Observation
from twin.chips.report import Report
from twin.chips.signals import reach
from twin.chips.silence import Silence
from twin.chips.tables import BOTH_FETS, Fet, Guard, ProtectorDesign
from twin.events import Evidence, Kind, Protection
from twin.sample import Sample

_UNDER_VOLTAGE = Protection.UNDER_VOLTAGE
_CHARGED_V = 3.25  # an LFP cell that was emptied does not rest this high
_WATCHED_ASLEEP = (_UNDER_VOLTAGE, Protection.ZERO_VOLT_INHIBIT)


class ProtectorMemory(msgspec.Struct, gc=False, omit_defaults=True):
    guards: GuardMemory = msgspec.field(default_factory=GuardMemory)
    asleep: bool = False
    drowsy_ts: float | None = None  # since when it has been counting towards sleep
    open_fets: tuple[Fet, ...] = ()
    unexplained: dict[Fet, float] = {}  # since when each has been open, with no trip behind it

    @property
    def calm(self) -> bool:
        return self.guards.calm and not (self.open_fets or self.unexplained)


class Protector:
    __slots__ = ("_design", "_memory", "guards")

    def __init__(self, design: ProtectorDesign, memory: ProtectorMemory) -> None:
        self._design, self._memory = design, memory
        self.guards = Guards(design, memory.guards, has_fets=True)

    @property
    def calm(self) -> bool:
        return self._memory.calm

    def step(self, seen: Observation, report: Report, stop_explained: bool) -> None:
        guards, memory = self.guards, self._memory
        detector = guards.detector(seen)
        if seen.fault:
            guards.take_fault(seen.fault, detector, report)
        if seen.silence and not guards.blocks(Fet.DISCHARGE):
            self._explain_return(detector, report)
        if guards.blocks(Fet.DISCHARGE):
            # The silence and a stop are accounted for, even if this sample ends the trip.
            stop_explained |= seen.stopped is Fet.DISCHARGE
            seen.silence = None
        self._wake(seen, report)
        standing = list(guards.tripped())
        if not (stop_explained or memory.asleep):
            self._explain_stop(detector, report)
        self._follow(standing, seen, report)
        guards.check(self._watched(), detector, report)
        for fet in BOTH_FETS:
            self._follow_flag(fet, detector, report)
        self._follow([guard for guard in guards.tripped() if guard not in standing], seen, report)
        self._doze(seen.ts, seen.charger, report)
        memory.open_fets = tuple(fet for fet in BOTH_FETS if self._is_open(fet, seen))

    def follow_faults(self, seen: Observation, report: Report) -> None:
        """All that a pack with no protector in its profile can show: what its firmware says."""
        if seen.fault:
            self.guards.take_fault(seen.fault, self.guards.detector(seen), report)
        self._follow(list(self.guards.tripped()), seen, report)

    def fall_silent(self, silence: Silence, until_ts: float, report: Report) -> None:
        """Tell of a trip that has surely ended the telemetry, without waiting for the pack to return."""
        guards, memory = self.guards, self._memory
        if guards.blocks(Fet.DISCHARGE):
            return
        suspects = filter(guards.armed, self._design.guards)
        cause = of_silence(suspects, silence, memory.guards.approaches, memory.guards.learnt)
        if cause and (cause.confidence or 0) >= SURE:
            guards.trip_in_silence(cause._replace(ts=min(cause.ts, until_ts)), report)
            memory.open_fets = tuple(fet for fet in BOTH_FETS if fet in memory.open_fets + cause.guard.opens)
            self._doze(until_ts, False, report)

    def _explain_return(self, detector: Detector, report: Report) -> None:
        seen = detector.seen
        if self._forced_open(Fet.DISCHARGE, seen.sample):
            return
        if cause := detector.of_return(filter(self.guards.armed, self._design.guards)):
            if seen.reported(Fet.DISCHARGE) is False:
                cause = cause._replace(evidence=Evidence.REPORTED, confidence=None)
            self.guards.trip(cause, seen, report)

    def _watched(self) -> tuple[Guard, ...]:
        guards = self._design.guards
        return tuple(g for g in guards if g.protection in _WATCHED_ASLEEP) if self._memory.asleep else guards

    def _follow(self, tripped: list[Guard], seen: Observation, report: Report) -> None:
        asleep = self._memory.asleep
        for guard in tripped:
            if not asleep or guard.protection in _WATCHED_ASLEEP:
                self.guards.follow(guard, seen, report, latched=asleep and guard.protection is _UNDER_VOLTAGE)
        if asleep and _UNDER_VOLTAGE not in self._memory.guards.trips:
            self._set_awake("the pack conducts again", report)

    def _forced_open(self, fet: Fet, sample: Sample) -> bool:
        return self._design.control_pins and (sample.cctl if fet is Fet.CHARGE else sample.dctl) is False

    def _explain_stop(self, detector: Detector, report: Report) -> None:
        seen = detector.seen
        if (
            seen.stopped is None
            or self.guards.blocks(seen.stopped)
            or self._forced_open(seen.stopped, seen.sample)
        ):
            return
        cause = detector.of_stop(filter(self.guards.armed, self._design.guards))
        if cause is None:
            return
        conducts = seen.reported(seen.stopped)
        if cause.evidence is Evidence.INFERRED and conducts is False:
            cause = cause._replace(evidence=Evidence.REPORTED, confidence=None)
        # A FET that is reported closed was never opened, unless the trip can be over already.
        trip = Trip(cause.ts, cause.evidence)
        if not conducts or open_path(self._design, cause.guard, trip, seen):
            self.guards.trip(cause, seen, report)

    def _follow_flag(self, fet: Fet, detector: Detector, report: Report) -> None:
        """Account for a FET that the pack reports open, or that a control pin forces open."""
        seen, memory, part = detector.seen, self._memory, self._design.part
        forced, flowing = self._forced_open(fet, seen.sample), seen.flow is fet
        if seen.reported(fet):
            report.disprove(part, "no_cause", fet)
        if not (forced or seen.reported(fet) is False) or self.guards.blocks(fet) or (forced and not flowing):
            memory.unexplained.pop(fet, None)
            return
        failed = report.stands(part, "fet_conducts", fet)
        if not (forced or failed or report.stands(part, "no_cause", fet)):
            suspects = (guard for guard in self._design.guards if self._may_hold(guard, fet, seen))
            if cause := detector.of_open_fet(suspects):
                self.guards.trip(cause, seen, report)
                memory.unexplained.pop(fet, None)
                return

        open_s = seen.ts - memory.unexplained.setdefault(fet, seen.ts)
        if failed or report.stands(part, "no_cause", fet):
            return
        if flowing and open_s >= GRACE_S:
            how = "forced open by its control pin" if forced else "reported open"
            message = f"Current flows through the {fet} FET, which is {how}: it may be shorted"
            report.mismatch(part, "fet_conducts", fet, message)
        elif not flowing and open_s > 0:
            message = (
                f"The {fet} FET is open, but no limit of {wording.chip_name(part)} is near: "
                "look for a surge between samples, a failed FET or protector, or a wrong profile"
            )
            report.mismatch(part, "no_cause", fet, message)

    def _may_hold(self, guard: Guard, fet: Fet, seen: Observation) -> bool:
        if fet not in guard.opens or not self.guards.armed(guard):
            return False
        if guard.protection is _UNDER_VOLTAGE and self._design.sleep_after_s is not None and not seen.charger:
            return True
        return not any(map(seen.reported, guard.opens)) and not has_surely_ended(guard, seen)

    def _doze(self, ts: float, charger: bool, report: Report) -> None:
        memory, design = self._memory, self._design
        trips = memory.guards.trips
        if design.sleep_after_s is None or memory.asleep:
            return
        if _UNDER_VOLTAGE not in trips or charger or not design.awake_in.isdisjoint(trips):
            memory.drowsy_ts = None
            return
        if memory.drowsy_ts is None:
            just_tripped = any(event.protection is _UNDER_VOLTAGE for event in report.events)
            memory.drowsy_ts = trips[_UNDER_VOLTAGE].ts if just_tripped else ts
        if ts >= (due_ts := memory.drowsy_ts + design.sleep_after_s) - 1e-6:
            memory.asleep, memory.drowsy_ts = True, None
            memory.guards.approaches.clear()
            message = f"{wording.chip_name(design.part)} powered down; only a charger wakes it"
            report.add(Kind.SLEEP, design.part, wording.sentence(message), min(due_ts, ts))

    def _wake(self, seen: Observation, report: Report) -> None:
        if self._memory.asleep and seen.charger:
            self._set_awake("charger present", report)
        elif (guard := self._design.guard(_UNDER_VOLTAGE)) and self._was_charged_unseen(guard, seen):
            if self._memory.asleep:
                self._set_awake("the pack was charged meanwhile", report)
            self.guards.release(guard, "the pack was charged meanwhile", report)

    def _was_charged_unseen(self, guard: Guard, seen: Observation) -> bool:
        """Whether the cells have risen further than rest could take them, while a charger could be missed."""
        trip, lowest_v = self._memory.guards.trips.get(_UNDER_VOLTAGE), seen.values.get(Signal.LOWEST_CELL_V)
        if trip is None or lowest_v is None or guard.release is None or seen.reported(Fet.DISCHARGE) is False:
            return False
        blind = trip.unwatched or (seen.sample.current is None and seen.plugged is None)
        return blind and not seen.charger and lowest_v > max(guard.release.typical + reach(guard), _CHARGED_V)

    def _set_awake(self, why: str, report: Report) -> None:
        self._memory.asleep, part = False, self._design.part
        report.add(Kind.WAKE, part, wording.sentence(f"{wording.chip_name(part)} woke: {why}"))

    def _is_open(self, fet: Fet, seen: Observation) -> bool:
        if self._forced_open(fet, seen.sample) or seen.reported(fet) is False:
            return seen.flow is not fet or self.guards.blocks(fet) or self._forced_open(fet, seen.sample)
        if not self._memory.guards.trips:
            return False
        other_way = drives(self._design, seen, Fet.CHARGE if fet is Fet.DISCHARGE else Fet.DISCHARGE)
        return any(
            fet in guard.opens and not (guard.yields and other_way)
            for guard in self.guards.tripped()
            if not self._memory.asleep or guard.protection in _WATCHED_ASLEEP
        )
