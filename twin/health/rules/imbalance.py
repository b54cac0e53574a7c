"""`imbalance`: the cells are further apart than the load and the state of charge explain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec
from pydantic import NonNegativeFloat, PositiveFloat

from twin.events import Event, Rule
from twin.health.checks.usual import DEAD_CELL_V
from twin.health.gauge import Curve, middle
from twin.health.rules.base import AlertRule, Finding, Verdict
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts

_LONGEST_STEP_S = 60  # so that a gap is no evidence, and it takes several samples
_MEMORY_S = 7 * 86_400

# Shares of the pack's scale of current:
_HEAVIEST_LOAD = 2.0
_UNKNOWN_LOAD = 0.35
_AT_REST = 0.1

# Shares of the limit:
_NARROW = 0.6
_EVEN = 0.3

_SAME_LEVEL_V, _SAME_LEVEL_IF_FLAT_V = 0.05, 0.015
_SAME_LOAD = 0.25  # as a share of the load compared with


class Reading(msgspec.Struct, gc=False):
    ts: float
    spread_mv: float  # with the knees flattened
    level_v: float
    load: float  # signed, like the current
    known_cells: int


class Spread(msgspec.Struct, gc=False):
    """Exists from the first sample that is too wide until the alert resolves, or fails to fire."""

    widest: Reading  # for its load
    relapse: bool
    seen_ts: float = 0.0
    wide_s: float = 0.0
    narrow_s: float = 0.0


class Imbalance(AlertRule):
    spread_mv: PositiveFloat = 80  # at rest, between the knees
    load_mv: NonNegativeFloat = 120  # allowed on top of that at 1C
    for_s: PositiveFloat = 300

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        sensors, memory = pack.sensors, pack.memory
        cells = sensors.complete or [volts for volts in sample.cells if volts and volts >= DEAD_CELL_V]
        if not cells:
            return None
        highest, lowest, spread = max(cells), min(cells), memory.spread
        if spread is None and (highest - lowest) * 1000 <= self.spread_mv:
            return None
        if sensors.previous is None or sensors.frozen:
            return None

        curve, step_s = sensors.curve, min(sample.ts - sensors.previous.ts, _LONGEST_STEP_S)
        spread_mv = (curve.flatten(highest) - curve.flatten(lowest)) * 1000
        now = Reading(
            sample.ts, spread_mv, middle(cells), (sample.current or 0.0) / sensors.scale_a, len(cells)
        )
        recent_load = _UNKNOWN_LOAD if sample.current is None else sensors.load
        firing = pack.finding(Rule.IMBALANCE)

        if spread_mv > self._limit_mv(recent_load):
            if spread is None:
                relapse = memory.balanced_ts is not None and now.ts - memory.balanced_ts < _MEMORY_S
                spread = memory.spread = Spread(now, relapse)
            spread.widest = max(spread.widest, now, key=lambda r: r.spread_mv / self._limit_mv(r.load))
            spread.wide_s, spread.narrow_s, spread.seen_ts = spread.wide_s + step_s, 0.0, now.ts
            if not firing and spread.wide_s >= self.for_s:
                return [_finding(sample, highest, lowest, now.level_v)]
        elif spread is not None and not firing and spread_mv <= self.spread_mv:
            spread.wide_s -= step_s
            if spread.wide_s <= 0:
                memory.spread = None
        elif spread is not None and firing and self._disproves(now, spread, curve):
            spread.narrow_s += step_s
            if spread.narrow_s >= self.for_s:
                memory.spread, memory.balanced_ts = None, now.ts
                return ()
        return None

    def _limit_mv(self, load: float) -> float:
        return self.spread_mv + self.load_mv * min(abs(load), _HEAVIEST_LOAD)

    def _disproves(self, now: Reading, spread: Spread, curve: Curve) -> bool:
        """Whether the cells are close where, were they still uneven, it would show.

        A spread shows at some states of charge and loads and hides at others, so that is where it was widest.
        """
        then = spread.widest
        if now.spread_mv > _NARROW * self._limit_mv(now.load) or now.known_cells < then.known_cells:
            return False
        load_slack = max(_AT_REST, _SAME_LOAD * abs(then.load))
        level_slack_v = _SAME_LEVEL_IF_FLAT_V if curve.flat else _SAME_LEVEL_V
        if abs(now.load - then.load) <= load_slack and abs(now.level_v - then.level_v) <= level_slack_v:
            return True
        if not curve.low_knee_v < now.level_v < curve.high_knee_v:
            return False
        if now.ts - spread.seen_ts > _MEMORY_S:
            return now.spread_mv <= _NARROW * self.spread_mv
        # A pack that reads even has most likely been balanced; but it is believed only once.
        as_loaded = abs(now.load) >= abs(then.load) - load_slack
        return now.spread_mv <= _EVEN * self.spread_mv and as_loaded and not (curve.flat or spread.relapse)


def _finding(sample: Sample, highest: float, lowest: float, level_v: float) -> Finding:
    odd_v, side = (lowest, "lowest") if level_v - lowest >= highest - level_v else (highest, "highest")
    cell = sample.cells.index(odd_v) + 1
    message = (
        f"The cells are {(highest - lowest) * 1000:.0f} mV apart; cell {cell} is the {side}, at {odd_v:.3f} V"
    )
    return Finding(message, cell=cell)
