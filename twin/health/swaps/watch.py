"""A battery can be changed only during a break in its telemetry. This compares the two sides of each break.

A false swap costs a battery its life record, so each clue allows for all that a charger, a balancer, the
weather or one failing cell could have done meanwhile. Two batteries that are alike therefore pass for one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import msgspec

from twin.cells.model import CellModel
from twin.chips.design import design_of
from twin.events import Event, Kind
from twin.health.swaps import levels, spans
from twin.health.swaps.clue import Clue, mean_c
from twin.health.swaps.levels import Cells
from twin.health.swaps.resistances import Resistances
from twin.health.swaps.spans import Descent
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.sensors import SensorCheck
    from twin.profile import Profile

_QUICKEST_SWAP_S = 15.0
_LATE = 1.5  # times the interval before, which makes a break
_ALWAYS_A_BREAK_S = 150.0
_RESTED_S = 120.0
_LEAST_STEP = 0.3  # of the pack's scale of current
_LONGEST_STEP_S = 61.0
_STEP_SOCS = (0.2, 0.97)  # outside them, a cell's charge decides its sag more than its resistance does
_CONVINCING_SAMPLES = 2


class Break(msgspec.Struct, gc=False, omit_defaults=True):
    """The other side of a break, until the first samples after it have been held against it."""

    ts: float  # of the last sample before it
    most_soc: float
    suspect: int = 0  # samples in a row


class SwapMemory(msgspec.Struct, gc=False, omit_defaults=True):
    break_ts: float = 0.0  # of the first sample after the latest break
    interval_s: float = 0.0
    loaded_ts: float = 0.0
    rested_ts: float = 0.0
    rested_v: Cells = ()
    uneven: int = 0  # rested samples in a row that do not follow from those
    unjudged: Break | None = None
    resistances: Resistances | None = None
    descent: Descent | None = None
    spans: bytes = b""


class SwapWatch:
    __slots__ = ("_is_bench", "_rest_a", "memory")

    def __init__(self, profile: Profile, memory: SwapMemory | None = None) -> None:
        self.memory = memory or SwapMemory()
        self._is_bench, self._rest_a = profile.nominal, design_of(profile).rest_a

    def step(self, sample: Sample, sensors: SensorCheck, model: CellModel) -> Event | None:
        """Follow a screened sample that `model` has not seen yet."""
        memory, last, ts, current = self.memory, sensors.previous, sample.ts, sample.current
        if last is None or current is None or last.current is None:
            return None
        interval_s, cells_v, clue = ts - last.ts, sensors.complete, None
        if interval_s >= _QUICKEST_SWAP_S and (
            interval_s > _LATE * memory.interval_s or interval_s > _ALWAYS_A_BREAK_S
        ):
            self._note_break(sample, last, sensors, model)
        elif abs(current - last.current) > _LEAST_STEP * sensors.scale_a and interval_s < _LONGEST_STEP_S:
            clue = self._judge_step(sample, last, sensors, model)
        memory.interval_s = interval_s
        if not cells_v:
            return None

        if current < -self._rest_a:
            memory.loaded_ts = ts
            clue = self._follow_descent(sample, -current, cells_v, interval_s) or clue
        elif current > self._rest_a:
            memory.loaded_ts, memory.descent, memory.unjudged = ts, None, None
        else:
            memory.descent = None
            if ts - memory.loaded_ts > _RESTED_S:
                clue = self._judge_rest(ts, cells_v, model) or clue
        if memory.unjudged:
            clue = self._judge_return(memory.unjudged, cells_v, model) or clue
        return clue and _event(sample, clue)

    def _note_break(self, sample: Sample, last: Sample, sensors: SensorCheck, model: CellModel) -> None:
        memory, before_v = self.memory, sensors.complete_before
        memory.break_ts, memory.descent, memory.unjudged = sample.ts, None, None
        if before_v and model.soc is not None and self._reads_charge(model) and not sample.clock_fault:
            discharge_c = -(last.current or 0.0) / sensors.scale_a
            memory.unjudged = Break(last.ts, levels.most_soc(model.curve, before_v, discharge_c, model.soc))

    def _reads_charge(self, model: CellModel) -> bool:
        """Whether voltages tell the charge. LFP's do not, and a bench's are made up."""
        return model.soc is not None and model.chemistry != "lfp" and not self._is_bench

    def _judge_return(self, before: Break, cells_v: Cells, model: CellModel) -> Clue | None:
        memory = self.memory
        finding = levels.charge_leap(model.curve, before.most_soc, cells_v, memory.break_ts - before.ts)
        before.suspect += 1
        if finding is None:
            memory.unjudged = None
        return (
            Clue("charge", memory.break_ts, finding)
            if finding and before.suspect >= _CONVINCING_SAMPLES
            else None
        )

    def _judge_rest(self, ts: float, cells_v: Cells, model: CellModel) -> Clue | None:
        memory = self.memory
        is_due = memory.rested_ts < memory.break_ts and self._reads_charge(model)
        if is_due and (
            finding := levels.balance_leap(model.curve, memory.rested_v, cells_v, ts - memory.rested_ts)
        ):
            memory.uneven += 1
            return Clue("balance", memory.break_ts, finding) if memory.uneven >= _CONVINCING_SAMPLES else None
        memory.rested_ts, memory.rested_v, memory.uneven = ts, cells_v, 0
        return None

    def _judge_step(
        self, sample: Sample, last: Sample, sensors: SensorCheck, model: CellModel
    ) -> Clue | None:
        memory, now_a, then_a = self.memory, sample.current or 0.0, last.current or 0.0
        resistances = memory.resistances = memory.resistances or Resistances()
        if max(now_a, then_a) > self._rest_a or not resistances.wants(sample.ts, memory.break_ts):
            return None  # a charger may feed the cells unevenly
        lighter_v, heavier_v = (sensors.complete_before, sensors.complete)[:: 1 if now_a < then_a else -1]
        if not lighter_v or len(lighter_v) != len(heavier_v):
            return None
        emptiest, fullest = (model.curve.soc_at(volts) for volts in (min(lighter_v), max(lighter_v)))
        if emptiest < _STEP_SOCS[0] or (model.chemistry == "lfp" and fullest > _STEP_SOCS[1]):
            return None
        sags_v = [lighter - heavier for lighter, heavier in zip(lighter_v, heavier_v, strict=True)]
        return resistances.add(sample.ts, memory.break_ts, sags_v, abs(now_a - then_a), mean_c(sample))

    def _follow_descent(
        self, sample: Sample, load_a: float, cells_v: Cells, interval_s: float
    ) -> Clue | None:
        memory, volts = self.memory, sum(cells_v) / len(cells_v)
        if volts > spans.START_V:
            memory.descent = Descent(load_a, volts)
        elif descent := memory.descent:
            if not descent.follow(load_a, volts, interval_s):
                memory.descent = None
            elif descent.is_through:
                memory.descent = None
                if (temp_c := mean_c(sample)) is not None:
                    memory.spans, clue = spans.compare(
                        memory.spans, sample.ts, memory.break_ts, descent, temp_c
                    )
                    return clue
        return None


def _event(sample: Sample, clue: Clue) -> Event:
    message = (
        f"Another battery is reporting under this name: {clue.finding}. What was learnt starts afresh; "
        "set pack_from to give each battery its own twin"
    )
    return Event.create(sample.pack, clue.since_ts, Kind.SWAP, message, reason=clue.reason)
