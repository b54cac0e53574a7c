"""From telemetry to what a chip senses at its pins: a load, a charger, and a current that stops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec

from twin.chips.limits import Signal
from twin.chips.signals import CELL_SIGNALS, CURRENT_SIGNALS, Values, drift, extremes, live_cells, read
from twin.chips.tables import UNLISTED, Fet, Guard
from twin.chips.trail import Trail
from twin.events import Protection
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.cells.model import CellModel
    from twin.chips.design import BoardDesign
    from twin.chips.silence import Silence

GRACE_S = 10.0  # how long a pack may contradict its twin before the twin gives way
GAP_S = 150.0  # a longer silence is a gap, unless the pack always reports so seldom
_GAP_INTERVALS = 3
_REBOUND_V = 0.002
_OVER_INRUSH = 1.05
POWERED_V = 3.5  # a charger chip's input


class ObserverMemory(msgspec.Struct, gc=False, omit_defaults=True):
    last: Sample | None = None
    earlier: Sample | None = None  # the one before `last`
    doubted: Sample | None = None  # came after `last`, with no current but with cells that had not rebounded
    load: bool = False
    charger: bool = False
    peak_a: float = 0.0  # the highest current of this discharge
    inrush_a: float = 0.0  # the highest extreme with which a load has started, and then run
    trail: Trail | None = None  # up to `last`, during a discharge
    gap: tuple[float, float] | None = None  # the latest, from and to
    dead_since_ts: float | None = None  # a cell has read nothing since, with current flowing
    sensor_dead: bool = False  # so the fault is in the telemetry's wire, not the chip's

    @property
    def calm(self) -> bool:
        return self.doubted is None and self.dead_since_ts is None and not self.sensor_dead


@dataclass(slots=True)
class Observation:
    """One sample, as the chips would have sensed it."""

    sample: Sample
    ts: float
    cells: tuple[float | None, ...]
    values: Values
    model: CellModel
    last: Sample | None  # None at first, and after a gap
    earlier: Sample | None
    peak_a: float
    rest_a: float
    flow: Fet | None  # the switch that the current needs
    extremes: Values  # since the last sample, as far as they are news
    trail: Trail | None  # up to the last sample
    fault: Protection | None = None  # that the firmware newly blames
    silence: Silence | None = None  # that began under load, and has ended with this sample
    stopped: Fet | None = None  # the same for a current that has just stopped
    stopped_ts: float = 0.0  # of the first sample without it
    rebounded: bool = False  # the cells moved as it stopped
    load: bool = False
    charger: bool = False
    plugged: bool | None = None  # `charger`, where the sample shows it

    def drift(self, guard: Guard) -> float:
        return drift(guard, self.values)

    def blamed_cell(self, signal: Signal) -> int | None:
        if signal in CELL_SIGNALS and signal in self.values:
            return self.cells.index(self.values[signal]) + 1
        if signal is Signal.DEAD_CELLS and None in self.cells:
            return self.cells.index(None) + 1
        return None

    def reported(self, fet: Fet) -> bool | None:
        """Whether the pack says that a FET conducts."""
        return self.sample.chg_fet if fet is Fet.CHARGE else self.sample.dsg_fet

    def wants(self, fet: Fet) -> bool:
        """Whether something is attached that would send current through a FET."""
        return self.charger if fet is Fet.CHARGE else self.load


class Observer:
    __slots__ = ("_design", "_memory")

    def __init__(self, design: BoardDesign, memory: ObserverMemory) -> None:
        self._design, self._memory = design, memory

    def observe(
        self, sample: Sample, model: CellModel, blocked: set[Fet], cells_lost: bool, silence: Silence | None
    ) -> Observation:
        """`blocked` are the directions in which no current could flow, whatever is attached."""
        memory, flow, previous = self._memory, self._flow(sample), self._memory.last
        if self._follows_gap(sample):
            assert memory.last is not None
            memory.gap = (memory.last.ts, sample.ts)
            memory.last = memory.earlier = None
            memory.load, memory.peak_a = False, 0.0
        cells, dead_cells = (live_cells(sample), None) if cells_lost else self._screen_cells(sample, flow)
        values = read(sample, cells)
        if dead_cells is not None:
            values[Signal.DEAD_CELLS] = dead_cells
        memory.peak_a = max(memory.peak_a, values.get(Signal.DISCHARGE_A, 0.0))

        seen = Observation(
            sample,
            sample.ts,
            cells,
            values,
            model,
            memory.last,
            memory.earlier,
            memory.peak_a,
            self._design.rest_a,
            flow,
            self._extremes(sample, flow),
            memory.trail,
        )
        seen.fault, seen.silence = self._new_fault(seen, previous), silence
        ended = self._follow_stop(seen, blocked)
        seen.plugged = self._plugged(sample, flow)
        seen.charger = memory.charger = self._attached(
            seen, seen.plugged, Fet.CHARGE, ended, memory.charger and Fet.CHARGE in blocked
        )
        seen.load = memory.load = self._attached(
            seen, sample.load, Fet.DISCHARGE, ended, memory.load and Fet.DISCHARGE in blocked
        )
        return seen

    def _extremes(self, sample: Sample, flow: Fet | None) -> Values:
        """A motor starts with a surge too brief to trip, so one no higher than that says nothing."""
        memory, furthest = self._memory, extremes(sample)
        surge_a = furthest.get(Signal.DISCHARGE_A, 0.0)
        starts = flow is Fet.DISCHARGE and (memory.last is None or self._flow(memory.last) is not flow)
        if starts and not sample.fault and sample.current and surge_a > -sample.current * _OVER_INRUSH:
            memory.inrush_a = max(memory.inrush_a, surge_a)
        if 0 < surge_a <= memory.inrush_a * _OVER_INRUSH and sample.dsg_fet is not False:
            return {}
        return furthest

    def _new_fault(self, seen: Observation, previous: Sample | None) -> Protection | None:
        """Firmware may repeat a fault until the next, so a repeat counts only with a fresh sign of it."""
        sample = seen.sample
        if sample.fault is None or sample.fault not in UNLISTED:
            return None
        protection = Protection(sample.fault)
        if previous is None or previous.fault != sample.fault:
            return protection
        guard = self._design.protector and self._design.protector.guard(protection)
        if not guard or (extreme := seen.extremes.get(guard.signal)) is None:
            return None
        before = extremes(previous).get(guard.signal, extreme)
        is_fresh = guard.signal in CURRENT_SIGNALS or guard.beyond(before, guard.near) < 0
        return protection if is_fresh and guard.beyond(extreme, guard.near) >= 0 else None

    def _follow_stop(self, seen: Observation, blocked: set[Fet]) -> Fet | None:
        """The way of a current that now reads zero. A stop that nothing bears out takes two samples."""
        memory, sample = self._memory, seen.sample
        last, doubted, memory.doubted = seen.last, memory.doubted, None
        ended = self._flow(last) if last and seen.flow is None and sample.current is not None else None
        if last and ended:
            seen.rebounded = any(_rebounded(before, sample, ended) for before in (last, doubted) if before)
            if not (seen.rebounded or doubted or seen.silence or ended in blocked):
                memory.doubted = sample
                return ended
            seen.stopped, seen.stopped_ts, memory.peak_a = ended, (doubted or sample).ts, 0.0
        memory.earlier, memory.last = last, sample
        return ended

    def _flow(self, sample: Sample) -> Fet | None:
        if sample.current is None or abs(sample.current) <= self._design.rest_a:
            return None
        return Fet.CHARGE if sample.current > 0 else Fet.DISCHARGE

    def _follows_gap(self, sample: Sample) -> bool:
        last, earlier = self._memory.last, self._memory.earlier
        if last is None or (silence_s := sample.ts - last.ts) <= GAP_S:
            return False
        if silence_s > self._design.offline_after_s:
            return True
        return earlier is not None and silence_s > _GAP_INTERVALS * (last.ts - earlier.ts)

    def _screen_cells(self, sample: Sample, flow: Fet | None) -> tuple[tuple[float | None, ...], int | None]:
        """The cell readings that the chips share, and how many wires may be open."""
        memory, live = self._memory, live_cells(sample)
        dead = live.count(None)
        if not dead:
            memory.dead_since_ts, memory.sensor_dead = None, False
            return live, 0
        if flow is None:
            memory.dead_since_ts = None
        elif memory.dead_since_ts is None:
            memory.dead_since_ts = sample.ts
        elif sample.ts - memory.dead_since_ts >= GRACE_S:
            memory.sensor_dead = True

        both_open = sample.chg_fet is False and sample.dsg_fet is False
        if flow or (memory.sensor_dead and not both_open):
            return live, None
        if not self._design.detects_open_wire or dead == len(live):
            return sample.cells, None
        stopped = sample.current is not None and not (sample.chg_fet or sample.dsg_fet)
        return live, dead if both_open or stopped else None

    def _plugged(self, sample: Sample, flow: Fet | None) -> bool | None:
        if flow is Fet.CHARGE:
            return True
        if sample.charger is not None:
            return sample.charger
        if sample.vin is not None:
            return sample.vin > POWERED_V
        charger = self._design.charger
        if charger and sample.led and charger.led.get(sample.led) and sample.led != "off":
            return True
        return True if sample.b0_sat or sample.b1_sat or sample.bat_stat else None

    @staticmethod
    def _attached(seen: Observation, flag: bool | None, fet: Fet, ended: Fet | None, held_off: bool) -> bool:
        """With no flag, what was attached is taken to stay for as long as an open FET would hide it."""
        if seen.flow is not None and (seen.flow is fet or flag is None):
            return seen.flow is fet
        if flag is not None:
            return flag
        return ended is fet or (held_off and not seen.reported(fet))


def _rebounded(before: Sample, after: Sample, ended: Fet) -> bool:
    sign = 1 if ended is Fet.DISCHARGE else -1
    pairs = zip(live_cells(before), live_cells(after), strict=False)
    moves = [sign * (now - then) for then, now in pairs if then is not None and now is not None]
    return bool(moves) and min(max(moves), sum(moves)) > _REBOUND_V
