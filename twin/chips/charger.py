"""A charger chip: its guards, and the phases of a charge."""

from typing import Literal

import msgspec

from twin.chips import wording
from twin.chips.guards import GuardMemory, Guards
from twin.chips.limits import Signal
from twin.chips.observer import GRACE_S, Observation
from twin.chips.report import Report
from twin.chips.tables import ChargerDesign, Fet
from twin.events import Kind, Phase, Protection

CHARGING = (Phase.TRICKLE, Phase.CC, Phase.CV)

_CV_WITHIN_V = 0.01  # these three are for each cell
_FALL_BACK_V = 0.05
_OVERCHARGE_V = 0.03
_INPUT_NEAR_V = 0.1
_TAPERED = 0.8  # of the lowest constant current
_LONGEST_TAPER_S = 900.0
_NEARLY_DONE = 2.0  # times the highest stop current

_MESSAGES = {
    Phase.IDLE: "is not charging",
    Phase.TRICKLE: "is trickle charging",
    Phase.CC: "is charging at constant current",
    Phase.CV: "is charging at constant voltage",
    Phase.FULL: "has finished charging",
    Phase.STOPPED: "has been stopped by a protection",
}


class ChargerMemory(msgspec.Struct, gc=False, omit_defaults=True):
    guards: GuardMemory = msgspec.field(default_factory=GuardMemory)
    phase: Phase = Phase.IDLE
    phase_ts: float = 0.0
    started_ts: float | None = None  # of this charge, moved on by the time that it has stood still
    last_ts: float = 0.0
    low_ts: float | None = None  # since when the current has been under the stop current
    stalled_ts: float | None = None  # since when it has been plugged in with no current
    over_ts: float | None = None  # since when it has charged above its target
    unconfirmed: bool = False  # full by the table, but the current has not yet stopped
    overruled: bool = False  # this charge ran on past full
    limited_by: Literal["input_voltage", "temperature"] | None = None

    @property
    def calm(self) -> bool:
        return self.phase is Phase.IDLE and self.guards.calm and self.stalled_ts is None


class Charger:
    __slots__ = ("_design", "_memory", "guards")

    def __init__(self, design: ChargerDesign, memory: ChargerMemory) -> None:
        self._design, self._memory = design, memory
        self.guards = Guards(design, memory.guards, has_fets=False)

    def check_guards(self, seen: Observation, report: Report) -> bool:
        """Returns whether this chip accounts for a charge current that has just stopped."""
        guards, memory = self.guards, self._memory
        self._keep_time(seen)
        detector = guards.detector(seen)
        if seen.fault and self._design.guard(seen.fault):
            guards.take_fault(seen.fault, detector, report)
            seen.fault = None  # and so not the protector's
        standing = list(guards.tripped())
        may_be_cut = seen.stopped is Fet.CHARGE and not standing and seen.plugged is not False
        if may_be_cut and (cause := detector.of_stop(filter(guards.armed, self._design.guards))):
            guards.trip(cause, seen, report)
        explained = guards.blocks(Fet.CHARGE) or memory.phase is Phase.FULL or self._ended_by_itself(seen)
        for guard in list(guards.tripped()):
            guards.follow(guard, seen, report)
            if guard.protection is Protection.CHARGE_TIMEOUT and guard.protection not in memory.guards.trips:
                memory.started_ts, seen.values[Signal.CHARGING_S] = None, 0.0
        guards.check(self._design.guards, detector, report)
        return explained and seen.stopped is Fet.CHARGE

    def _keep_time(self, seen: Observation) -> None:
        memory = self._memory
        if memory.started_ts is not None:
            if seen.last is None:  # it may have been unplugged in the gap
                memory.started_ts, memory.low_ts, memory.over_ts = seen.ts, None, None
            elif memory.phase not in CHARGING:
                memory.started_ts += seen.ts - memory.last_ts
            seen.values[Signal.CHARGING_S] = seen.ts - memory.started_ts
        memory.last_ts = seen.ts

    def follow_phase(self, seen: Observation, report: Report, cut_off: bool) -> None:
        """`cut_off` is whether the protector has opened the charge FET."""
        memory, volts = self._memory, self._volts(seen)
        phase, ts = self._next_phase(seen, volts, cut_off, report)
        if phase is not memory.phase:
            memory.phase, memory.phase_ts = phase, max(ts, memory.phase_ts)
            memory.unconfirmed = phase is Phase.FULL and seen.flow is Fet.CHARGE
            memory.low_ts = None
            message = f"The {self._design.part} {_MESSAGES[phase]}"
            report.add(Kind.CHARGE_PHASE, self._design.part, message, memory.phase_ts, phase=phase)
        if phase in CHARGING:
            memory.started_ts = seen.ts if memory.started_ts is None else memory.started_ts
        elif phase is not Phase.STOPPED:
            memory.started_ts, memory.overruled = None, False
        memory.limited_by = self._limited_by(seen) if phase in CHARGING else None
        self._watch_target(seen, volts, report)

    def _volts(self, seen: Observation) -> float | None:
        known = [volts for volts in seen.cells if volts is not None]
        if len(known) != 2:
            return None
        return min(known) if self._design.per_cell else round(sum(known), 6)

    @property
    def _cells(self) -> int:
        """How many cells the design's voltages span."""
        return 1 if self._design.per_cell else 2

    def _next_phase(
        self, seen: Observation, volts: float | None, cut_off: bool, report: Report
    ) -> tuple[Phase, float]:
        memory, sample = self._memory, seen.sample
        shown = self._design.led.get(sample.led) if sample.led else None
        stalled_ts, memory.stalled_ts = memory.stalled_ts, None
        if not seen.charger:
            return Phase.IDLE, seen.ts
        if cut_off or memory.guards.trips:
            trips = [event.ts for event in report.events if event.kind is Kind.TRIP]
            return Phase.STOPPED, min(trips, default=seen.ts)
        if seen.flow is Fet.CHARGE or (sample.current is None and shown in (None, Phase.CC)):
            return self._while_pushing(seen, volts, report)

        memory.unconfirmed = False
        if shown is Phase.STOPPED or (shown is Phase.FULL and seen.plugged):
            return shown, seen.ts
        if volts is None or (memory.phase is Phase.FULL and volts >= self._recharge_floor_v()):
            return memory.phase, seen.ts
        if self._ended_by_itself(seen):
            if not memory.overruled:
                report.disprove(self._design.part, "charges_past_full", "")
            return Phase.FULL, seen.ts
        if seen.plugged is None:
            in_doubt = seen.stopped is None and memory.phase in CHARGING
            return memory.phase if in_doubt else Phase.IDLE, seen.ts
        memory.stalled_ts = seen.ts if stalled_ts is None else stalled_ts
        if seen.flow is Fet.DISCHARGE or seen.ts - memory.stalled_ts < GRACE_S:
            return memory.phase, seen.ts  # a load may be taking all that the charger gives
        return Phase.FULL if volts >= self._design.recharge_v else Phase.IDLE, seen.ts

    def _recharge_floor_v(self) -> float:
        design = self._design
        return (
            design.recharge_v - (design.target_v.typical - design.target_v.low) - _FALL_BACK_V * self._cells
        )

    def _ended_by_itself(self, seen: Observation) -> bool:
        """Whether the current stopped as it does at the end of a charge."""
        if seen.stopped is not Fet.CHARGE or self._memory.phase is not Phase.CV or seen.last is None:
            return False
        design, volts = self._design, self._volts(seen)
        if volts is None or volts <= design.stop_v - (design.target_v.typical - design.target_v.low):
            return False
        return (seen.last.current or 0.0) <= _NEARLY_DONE * design.stop_a.high

    def _while_pushing(self, seen: Observation, volts: float | None, report: Report) -> tuple[Phase, float]:
        memory, design, current = self._memory, self._design, seen.sample.current
        if volts is None:
            return memory.phase if memory.phase in CHARGING else Phase.CC, seen.ts
        if memory.phase is Phase.FULL and volts >= design.recharge_v:
            if current is None or (memory.unconfirmed and seen.ts - memory.phase_ts < self._grace_s(current)):
                return Phase.FULL, seen.ts
            if memory.unconfirmed:
                memory.overruled = True
                message = (
                    f"{wording.figure(current, 'A')} still flows "
                    f"{wording.duration(seen.ts - memory.phase_ts)} after the charge should have ended"
                )
                report.mismatch(design.part, "charges_past_full", "", message)

        phase = self._charging_phase(seen, volts)
        # Only a current under the whole tolerance is sure to end the charge.
        if phase is not Phase.CV or current is None or current >= design.stop_a.low or memory.overruled:
            memory.low_ts = None
            return phase, seen.ts
        memory.low_ts = seen.ts if memory.low_ts is None else memory.low_ts
        if seen.ts > memory.low_ts and seen.ts >= (test_ts := memory.low_ts + design.stop_after_s):
            if volts > design.stop_v:
                return Phase.FULL, test_ts
            memory.low_ts = test_ts if design.stop_after_s else None
        return phase, seen.ts

    def _grace_s(self, current_a: float) -> float:
        """The datasheets give no lowest stop current, so a taper that is still near it may run on a while."""
        stop_a = self._design.stop_a
        tapering = stop_a.low < stop_a.typical and current_a < stop_a.high
        return _LONGEST_TAPER_S if tapering else GRACE_S

    def _charging_phase(self, seen: Observation, volts: float) -> Phase:
        design, was, sample = self._design, self._memory.phase, seen.sample
        fall_back_v, cv_within_v = _FALL_BACK_V * self._cells, _CV_WITHIN_V * self._cells
        if design.trickle_pin and sample.bat_stat is False and volts < design.recharge_v:
            return Phase.TRICKLE

        shift_v = 0.0
        if design.trickle_per_input_v and sample.vin:
            shift_v = design.trickle_per_input_v * sample.vin - design.trickle_under_v.typical
        typical_v, low_v, high_v = (level + shift_v for level in design.trickle_under_v)
        if design.trickle_pin and sample.bat_stat:
            trickles = False
        elif was in (Phase.CC, Phase.CV):
            trickles = volts < low_v - fall_back_v
        elif low_v <= volts < high_v and sample.current is not None:
            trickles = sample.current < 2 * design.trickle_a[-1][1]
        else:
            trickles = volts < typical_v
        if trickles:
            return Phase.TRICKLE

        lowest_cv_v = design.target_v.low - cv_within_v
        if was is Phase.CV:
            return Phase.CV if volts >= lowest_cv_v - fall_back_v else Phase.CC
        tapered = sample.current is not None and sample.current < _TAPERED * design.current_a.low
        near_v = (
            lowest_cv_v if tapered and not self._limited_by(seen) else design.target_v.typical - cv_within_v
        )
        return Phase.CV if volts >= near_v - 1e-9 else Phase.CC

    def _limited_by(self, seen: Observation) -> Literal["input_voltage", "temperature"] | None:
        design, vin, hottest_c = self._design, seen.sample.vin, seen.values.get(Signal.HOTTEST_C)
        if vin is not None and vin <= design.input_floor_v + _INPUT_NEAR_V:
            return "input_voltage"
        if design.halves_from_c is not None and hottest_c is not None and hottest_c >= design.halves_from_c:
            return "temperature"
        return None

    def _watch_target(self, seen: Observation, volts: float | None, report: Report) -> None:
        memory, design = self._memory, self._design
        if (
            volts is None
            or seen.flow is not Fet.CHARGE
            or volts <= design.target_v.high + _OVERCHARGE_V * self._cells
        ):
            memory.over_ts = None
            if memory.phase is Phase.FULL and volts is not None and volts <= design.target_v.high:
                report.disprove(design.part, "overcharges", "")
            return
        memory.over_ts = seen.ts if memory.over_ts is None else memory.over_ts
        if seen.ts - memory.over_ts >= GRACE_S and not report.stands(design.part, "overcharges", ""):
            message = (
                f"The {design.part} is still charging at {wording.figure(volts, 'V')}, "
                f"over its target of {wording.figure(design.target_v.typical, 'V')}"
            )
            report.mismatch(design.part, "overcharges", "", message)
