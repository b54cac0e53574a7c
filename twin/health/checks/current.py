"""A current must move the voltage. Only one beyond all that the cells have borne out is put to that test.

Monitors often read the cells less often than the current, so the verdict waits, and the chips with it. They
get the held samples whole if the cells answer late or the pack cuts, and otherwise without their current.
"""

from math import inf

import msgspec
from msgspec.structs import replace

from twin.health.checks import sag
from twin.health.checks.bounds import Bounds
from twin.health.checks.case import Case, Cause
from twin.health.checks.cut import CHARGE, DISCHARGE, blocked, flow
from twin.health.checks.sag import VISIBLE_V, Cells
from twin.sample import Sample

MAX_A = 3000.0
_WINDOW = 1.25  # times the heaviest current that was believed
_STEP_WITHIN_S = 150.0
_FAINT_V = 0.002  # is asked of a current that would trip a chip
_LEARNS_FROM_V, _LEARNS_OVER_C = 0.01, 10.0

# In C. With no step to judge it by, a heavy current must show in the level of the cells, or in their trend.
HEAVY_RATE = 5.0
_HEAVY_UNLIMITED_DISCHARGE_RATE = 30.0
_ABSURD_RATE = 125.0

_COMPLAINS_AFTER_S, _WAITS_S = 10.0, 30.0
_MOST_HELD = 8
_WRAPS_A = (65.536, 655.36, 6553.6)  # 16 bits of 1, 10 or 100 mA
_SCALES = {1000: "mA", 100: "10 mA", 10: "0.1 A"}


class CurrentDoubt(msgspec.Struct, gc=False, omit_defaults=True):
    cause: Cause
    message: str
    before: Sample  # the last that was believed; or the doubt's first, if there was no step
    since_ts: float
    latest_a: float
    held: list[Sample] | None = None  # until the verdict
    untried: bool = False  # nothing speaks against it yet, so a wait with no news clears it

    @property
    def stepped(self) -> bool:
        return self.before.ts < self.since_ts


class CurrentWatch(msgspec.Struct, gc=False, omit_defaults=True):
    shown_ohm: float | None = None  # the least that a cell has shown in a step to a new peak
    lied: Cause | None = None  # until a step bears the sensor out again
    doubt: CurrentDoubt | None = None

    def check(self, case: Case, earlier_cells: Cells) -> list[Sample] | None:
        """Gives the held samples that the chips may now have; or `None` if this one must wait too."""
        amps = case.believed.current
        released: list[Sample] = []
        if doubt := self.doubt:
            lasts = amps is None or (not case.usual.holds_current(amps) and _is_like(amps, doubt.latest_a))
            if doubt.held is not None and self._is_real(case, doubt, lasts):
                self.doubt, released = None, doubt.held
                self.believe(case, doubt.latest_a)
                if lasts and abs(amps or 0.0) <= min(_WINDOW * abs(doubt.latest_a), MAX_A):
                    return released
            else:
                released = self._go_on_doubting(case, doubt, lasts)
        if self.doubt is None and amps is not None and not case.usual.holds_current(amps):
            self.doubt = self._judge(case, amps, earlier_cells)
            if self.doubt is None:
                self.believe(case, amps)
        if (doubt := self.doubt) is None:
            return released

        waited = case.raw.ts - doubt.since_ts >= _COMPLAINS_AFTER_S and not doubt.untried
        if amps is not None and (doubt.held is None or waited or _is_absurd(amps, case.bounds)):
            case.complain(doubt.cause, doubt.message)
        case.believed = _without_current(case.believed)
        if doubt.held is None:
            self.lied = doubt.cause
        if (
            doubt.held is None or case.bounds.limit_a(doubt.latest_a) == inf
        ):  # no trip can hang on the verdict
            case.sensed = _without_current(case.sensed)
            return released
        doubt.held += released
        return None

    def hold(self, sensed: Sample) -> None:
        assert self.doubt and self.doubt.held is not None
        self.doubt.held.append(sensed)
        if len(self.doubt.held) > _MOST_HELD:
            del self.doubt.held[_MOST_HELD // 2]

    def believe(self, case: Case, amps: float) -> None:
        """Widen the usual range, but not past a chip's limit, where a false current would be a trip."""
        usual, bounds = case.usual, case.bounds
        edge_a = 0.0 if self.lied else min(_WINDOW * abs(amps), bounds.limit_a(amps), MAX_A)
        usual.lowest_a = min(usual.lowest_a, -bounds.rest_a, -edge_a * (amps < 0))
        usual.highest_a = max(usual.highest_a, bounds.rest_a, edge_a * (amps > 0))

    def _judge(self, case: Case, amps: float, earlier_cells: Cells) -> CurrentDoubt | None:
        sample, before, bounds, untried = case.believed, case.previous, case.bounds, False
        if not abs(amps) <= MAX_A:
            hint = "; the firmware seems to send mA" if abs(amps) / 1000 < HEAVY_RATE * bounds.size_ah else ""
            message = f"An impossible value: the current reads {amps:g} A{hint}"
            cause = self.lied or Cause.IMPOSSIBLE_VALUE  # one lie is one fault
            return CurrentDoubt(cause, message, _without_current(sample), sample.ts, amps)
        if bounds.bench:
            return None

        if before and before.current is not None and sample.ts - before.ts <= _STEP_WITHIN_S:
            if self._step_shows(case, before, amps, earlier_cells):
                return None
            what = f"did not follow its step from {before.current:g} A"
        else:
            heavy = abs(amps) >= self._heavy_a(bounds, amps)
            untried = not heavy and before is None and abs(amps) > bounds.limit_a(amps)
            if not (heavy or untried) or self._level_shows(case, amps):
                return None
            before, what = sample, "do not show it"
        why = _likely_cause(amps, before.current, bounds)
        message = f"The current reads {amps:g} A, but the cells {what}: {why}"
        held: list[Sample] | None = None if self.lied and _is_absurd(amps, bounds) else []
        return CurrentDoubt(
            self.lied or Cause.CURRENT_READING, message, before, sample.ts, amps, held, untried
        )

    def _heavy_a(self, bounds: Bounds, amps: float) -> float:
        if (limit_a := bounds.limit_a(amps)) == inf:
            return bounds.size_ah * (HEAVY_RATE if amps > 0 else _HEAVY_UNLIMITED_DISCHARGE_RATE)
        return limit_a if self.lied else max(limit_a, HEAVY_RATE * bounds.size_ah)

    def _level_shows(self, case: Case, amps: float) -> bool:
        cells, needed_v = case.believed.cells, sag.least_ohm(case.bounds, self.shown_ohm) * abs(amps)
        if (loaded_v := sag.past_knee_v(cells, amps, case.bounds)) is None:
            return True
        if amps < 0 and case.previous:  # a pack may be charged unseen, but is seldom emptied so
            loaded_v = max(loaded_v, sag.move_v(case.previous.cells, cells, amps) or 0.0)
        return loaded_v >= needed_v

    def _step_shows(self, case: Case, before: Sample, amps: float, earlier_cells: Cells) -> bool:
        sample, bounds, step_a = case.believed, case.bounds, amps - (before.current or 0.0)
        if not step_a or (move_v := sag.move_v(before.cells, sample.cells, step_a)) is None:
            return True
        needed_v = sag.least_ohm(bounds, self.shown_ohm) * abs(step_a)
        if move_v >= max(needed_v, _LEARNS_FROM_V) and abs(step_a) > bounds.rest_a:
            self.lied = None
            if all(celsius is None or celsius > _LEARNS_OVER_C for celsius in sample.temps):
                self.shown_ohm = min(self.shown_ohm or inf, move_v / abs(step_a))
            return True

        if self.lied and abs(amps) > bounds.limit_a(amps) / 2 and abs(step_a) > abs(amps) / 10:
            needed_v = max(needed_v, VISIBLE_V)
        if needed_v < (_FAINT_V if abs(amps) > bounds.limit_a(amps) else VISIBLE_V):
            return True
        if -move_v >= max(needed_v, VISIBLE_V) and not (self.lied or _wrap_a(amps)):
            return True  # a wrong sign, which has a check of its own
        # The cells may have been read a sample ahead of the current, or between samples.
        others_v = sag.move_v(earlier_cells, sample.cells, step_a), sag.extreme_move_v(before, sample, step_a)
        return max([move_v, *filter(None, others_v)]) >= needed_v

    def _is_real(self, case: Case, doubt: CurrentDoubt, lasts: bool) -> bool:
        """`lasts` is whether the reading is still much the same."""
        doubt.untried = doubt.untried and not self._is_belied(case, doubt)
        was_cut = not (lasts or self.lied) and _was_cut(case, doubt)
        return was_cut or self._shows_late(case, doubt) or (doubt.untried and not _waits(case, doubt, lasts))

    def _go_on_doubting(self, case: Case, doubt: CurrentDoubt, lasts: bool) -> list[Sample]:
        """Gives the held samples once the wait is over."""
        released = []
        if doubt.held is not None and not _waits(case, doubt, lasts):
            released, doubt.held, self.lied = list(map(_without_current, doubt.held)), None, doubt.cause
            case.complain(doubt.cause, doubt.message)
        if not lasts:  # every current is judged from now on, until a step bears the sensor out
            self.doubt, case.usual.lowest_a, case.usual.highest_a = None, 0.0, 0.0
        elif case.believed.current is not None:
            doubt.latest_a = case.believed.current
        return released

    def _is_belied(self, case: Case, doubt: CurrentDoubt) -> bool:
        """Whether the reading has taken a step that the cells would have to show."""
        step_a = (case.believed.current or 0.0) - (doubt.before.current or 0.0)
        needed_v = sag.least_ohm(case.bounds, self.shown_ohm) * abs(step_a)
        return case.believed.current is not None and not needed_v < _FAINT_V

    def _shows_late(self, case: Case, doubt: CurrentDoubt) -> bool:
        """Whether the cells have by now answered a step, and the charge that it would have moved."""
        sample, before, bounds, amps = case.believed, doubt.before, case.bounds, case.believed.current
        if case.linked is None:
            return False
        currents_a = [doubt.latest_a]
        if amps is not None and abs(amps) <= MAX_A and (_is_like(amps, doubt.latest_a) or not doubt.stepped):
            currents_a.append(amps)
        for amps in currents_a:
            step_a = amps - (before.current or 0.0)
            needed_v = sag.least_ohm(bounds, self.shown_ohm) * abs(step_a)
            way = step_a if needed_v >= _FAINT_V else amps
            if way * amps > 0:
                moved = abs(amps) * (sample.ts - doubt.since_ts) / 3600 / bounds.size_ah
                needed_v += bounds.levels.least_slope_v * moved
            if (sag.move_v(before.cells, sample.cells, way) or 0.0) >= max(needed_v, VISIBLE_V):
                return True
        return False


def _waits(case: Case, doubt: CurrentDoubt, lasts: bool) -> bool:
    return lasts and case.raw.ts - doubt.since_ts < _WAITS_S


def _is_absurd(amps: float, bounds: Bounds) -> bool:
    return not abs(amps) < _ABSURD_RATE * bounds.size_ah


def _is_like(amps: float, other_a: float) -> bool:
    """Whether a reading is the same lie going on."""
    if not (abs(amps) <= MAX_A and abs(other_a) <= MAX_A):
        return not abs(amps) <= MAX_A / 10
    return amps * other_a > 0 and abs(amps) > abs(other_a) / 2


def _was_cut(case: Case, doubt: CurrentDoubt) -> bool:
    """A false current ends at a switch-off too, so a bare stop counts only if a real one led up to it."""
    sample, bounds = case.believed, case.bounds
    if flow(sample, bounds) or case.linked is None:
        return False
    way = CHARGE if doubt.latest_a > 0 else DISCHARGE
    closed, attached = (sample.chg_fet, sample.charger) if way == CHARGE else (sample.dsg_fet, sample.load)
    if sample.fault or closed:
        return bool(sample.fault)
    led_up = doubt.stepped and flow(doubt.before, bounds) == way and not _is_absurd(doubt.latest_a, bounds)
    return bool(way & blocked(sample, bounds)) or (led_up and attached is not False)


def _wrap_a(amps: float) -> float | None:
    return next((wrap_a for wrap_a in _WRAPS_A if wrap_a / 2 < amps < wrap_a), None)


def _likely_cause(amps: float, before_a: float | None, bounds: Bounds) -> str:
    ratio = amps / before_a if before_a and abs(before_a) > bounds.rest_a else 0.0
    for factor, unit in _SCALES.items():
        if 0.8 < ratio / factor < 1.25:
            return f"the firmware seems to send {unit}"
    if (wrap_a := _wrap_a(amps)) and wrap_a - amps < min(HEAVY_RATE * bounds.size_ah, wrap_a / 4):
        return f"it is likely {amps - wrap_a:.1f} A, read as an unsigned number"
    if _is_absurd(amps, bounds) or float(amps).is_integer():
        return "the firmware likely sends a smaller unit, such as mA"
    return "the sensor or its scale is likely at fault, unless the cells' readings are stale"


def _without_current(sample: Sample) -> Sample:
    return replace(sample, current=None, current_min=None, current_max=None)
