"""Keeps a pack's forecast fresh, and scores it when the outcome arrives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec

from twin import tuning
from twin.cells.chemistry import USUAL_CHARGE_V, charged_to
from twin.cells.kernels import Records
from twin.cells.model import CellModel
from twin.chips.board import Board
from twin.chips.limits import Signal
from twin.events import Event, Kind, Phase, Protection
from twin.forecast import counted, outlook, uncounted, watch
from twin.forecast.calibration import Calibration
from twin.forecast.habits import LAYOUT, Habits
from twin.forecast.load import CHARGED, NEW_USE, Load, follow_load
from twin.forecast.outlook import Prospect
from twin.forecast.scoring import Scorebook
from twin.sample import Sample
from twin.state import Forecast, ForecastScore, TripForecast

if TYPE_CHECKING:
    from twin.profile import Profile

_NO_FLEET: Mapping[str, Calibration] = {}


class ForecastMemory(msgspec.Struct, omit_defaults=True):
    layout: int = 0
    load: bytearray | None = None  # a `Load` record, which is disposable
    prospects: tuple[Prospect, ...] = ()
    computed_ts: float | None = None
    next_trip_ts: float | None = None
    due_ts: float = -math.inf
    use_since_ts: float = -math.inf
    sample_ts: float | None = None
    step_s: float = 0.0  # before that sample
    balancing_ts: float | None = None  # when the chip was last seen balancing, until that is over


class Forecaster:
    __slots__ = ("_loads", "_profile", "book", "fleet_calibrations", "memory")

    def __init__(
        self,
        profile: Profile,
        memory: ForecastMemory | None = None,
        book: Scorebook | None = None,
        habits: Habits | None = None,
    ) -> None:
        self.memory, self.book = memory or ForecastMemory(), book or Scorebook()
        self.fleet_calibrations: Mapping[str, Calibration] = _NO_FLEET
        self._profile = profile
        self._loads: Records[Load] | None = None
        if self.memory.layout != LAYOUT or len(self.memory.load or b"") != Load.dtype.itemsize:
            self.memory.load = None
            if habits:
                habits.restore(self._load_records()[0], profile.capacity_ah or 1.0)

    def habits(self) -> Habits | None:
        return (
            Habits.of(self._load_records()[0], self._profile.capacity_ah or 1.0) if self.memory.load else None
        )

    @property
    def computed_ts(self) -> float | None:
        return self.memory.computed_ts

    @property
    def next_trip_ts(self) -> float | None:
        """The p50 of the soonest likely trip; cheap to read."""
        return self.memory.next_trip_ts

    def step(self, sample: Sample, cells: CellModel, board: Board, events: list[Event]) -> None:
        """Follow one sample that `cells` and `board` have seen; `events` are those that it caused."""
        if cells.soc is None:
            return
        memory, ts = self.memory, sample.ts
        if memory.sample_ts is None and self._profile.chemistry is None:
            _suggest_chemistry(cells, board)
        step_s = 0.0 if memory.sample_ts is None else ts - memory.sample_ts
        if step_s > tuning.SHORT_GAP_S and step_s > tuning.SILENCE_STEPS * memory.step_s:
            self._settle_cut_off(ts - step_s)
        if events:
            self._settle(events, ts, step_s)
        if board.balancing or memory.balancing_ts is not None:
            self._follow_balancing(board, ts, step_s)
        memory.sample_ts, memory.step_s = ts, step_s

        if (estimate := cells.estimate) is not None:
            loads = self._load_records()
            unplugged, plugged_in = sample.load is False or sample.dsg_fet is False, sample.charger is True
            if change := follow_load.run(loads, estimate.packs, estimate.cells, unplugged, plugged_in):
                memory.due_ts = ts
                if change == NEW_USE:
                    self._begin_use(ts)
                elif change == CHARGED:
                    self.book.settle(outlook.FULL, ts, step_s, self.fleet_calibrations)
        elif (trend := cells.memory.trend) and trend.since_ts > memory.use_since_ts:
            self._begin_use(trend.since_ts)
        if ts >= memory.due_ts:
            self.refresh(sample, cells, board)

    def at(self, ts: float) -> Forecast:
        return outlook.publish(self.memory.prospects, ts)

    def next_trip(self, ts: float) -> TripForecast | None:
        """The soonest trip that is more likely than not."""
        for prospect in self.memory.prospects:
            if prospect.p50_ts == self.memory.next_trip_ts and prospect.is_trip and prospect.likely:
                return prospect.as_trip(ts)
        return None

    def scores(self) -> list[ForecastScore]:
        return self.book.scores()

    def _load_records(self) -> Records[Load]:
        if self._loads is None:
            if self.memory.load is None:
                self.memory.layout, self.memory.load = LAYOUT, bytearray(Load.dtype.itemsize)
            self._loads = Load.over(self.memory.load)
        return self._loads

    def _begin_use(self, ts: float) -> None:
        self.memory.use_since_ts = self.memory.due_ts = ts
        self.book.pending.clear()  # they were forecasts for a use that did not go on

    def _settle_cut_off(self, last_ts: float) -> None:
        """Telemetry that ends just as a trip is due has ended with the trip, which took the pack's power."""
        memory = self.memory
        for prospect in memory.prospects:
            if prospect.is_trip and prospect.likely and prospect.p10_ts < last_ts + memory.step_s:
                outcome_ts = min(max(prospect.p50_ts, last_ts), last_ts + memory.step_s)
                self.book.settle(prospect.target, outcome_ts, memory.step_s, self.fleet_calibrations)

    def _settle(self, events: list[Event], ts: float, step_s: float) -> None:
        memory = self.memory
        for event in events:
            if event.kind is Kind.TRIP and event.protection:
                self.book.settle(event.protection, event.ts, step_s, self.fleet_calibrations)
            elif event.kind is Kind.CHARGE_PHASE and event.phase is Phase.FULL:
                self.book.settle(outlook.FULL, event.ts, step_s, self.fleet_calibrations)
            elif event.kind not in (Kind.RELEASE, Kind.CHARGE_PHASE, Kind.MISMATCH):
                continue
            memory.due_ts = ts

    def _follow_balancing(self, board: Board, ts: float, step_s: float) -> None:
        memory = self.memory
        last_ts = memory.balancing_ts
        if board.balancing:
            memory.balancing_ts = ts
            if last_ts is None:
                memory.due_ts = ts
        elif last_ts == memory.sample_ts and step_s <= tuning.BALANCE_LINGERS_S:
            memory.due_ts = ts
        elif last_ts is not None and ts - last_ts > tuning.BALANCE_LINGERS_S:
            memory.balancing_ts, memory.due_ts = None, ts
            if step_s > tuning.GAP_S or any(prospect.reason for prospect in memory.prospects):
                self.book.pending.pop(outlook.BALANCE, None)  # it stopped short, or ended unseen
            self.book.settle(outlook.BALANCE, last_ts, step_s, self.fleet_calibrations)

    def refresh(self, sample: Sample, cells: CellModel, board: Board) -> None:
        """Make the forecast anew, as `step` does when it is due."""
        memory, ts = self.memory, sample.ts
        memory.prospects = prospects = tuple(
            self.book.calibrated(prospect, ts, self.fleet_calibrations)
            for prospect in self._foresee(sample, cells, board)
        )
        memory.computed_ts = ts
        memory.next_trip_ts = min(
            (each.p50_ts for each in prospects if each.is_trip and each.likely), default=None
        )
        self.book.note(prospects, ts)

        # A young use teaches quickly, and a near outcome needs a fresh answer.
        age_s = ts - memory.use_since_ts
        young_kept_s = tuning.YOUNG_KEPT_S if cells.estimate else tuning.YOUNG_TREND_KEPT_S
        kept_s = min(max(age_s / 2, young_kept_s), tuning.LONGEST_KEPT_S)
        for prospect in prospects:
            if not prospect.reason:
                left_s = prospect.p50_ts - ts
                far_s = 0.0 if prospect.target == outlook.BALANCE else left_s - tuning.NEAR_S
                kept_s = min(kept_s, max(tuning.NEAR_SHARE * left_s, tuning.FAR_SHARE * far_s))
        memory.due_ts = ts + kept_s

    def _foresee(self, sample: Sample, cells: CellModel, board: Board) -> list[Prospect]:
        # A protection that has tripped, or that the pack has been seen to ignore, is not foreseen.
        excluded: tuple[Protection | None, ...] = board.tripped + tuple(
            event.protection for event in board.mismatches
        )
        balancing = self.memory.balancing_ts is not None
        target_v = self._charge_target_v(len(sample.cells), cells, board)
        if (estimate := cells.estimate) is not None:
            limits = watch.tabulate(board.limits, excluded)
            return counted.forecast(
                self._profile, sample, estimate, self._load_records(), board, limits, target_v, balancing
            )
        if (trend := cells.memory.trend) is None:
            return []
        charging_s = sample.ts - (board.charging_since_ts or sample.ts)
        rule = board.balance_rule if balancing else None
        return uncounted.forecast(
            sample, trend, cells.curve, watch.foreseeable(board.limits, excluded), target_v, rule, charging_s
        )

    def _charge_target_v(self, cell_count: int, cells: CellModel, board: Board) -> float:
        """Where the charger holds the average cell."""
        if plan := board.charge_plan:
            return plan.target_v / (1 if plan.per_cell else max(cell_count, 1))
        if self._profile.charge_v:
            return self._profile.charge_v / max(cell_count, 1)
        return USUAL_CHARGE_V[cells.chemistry]


def _suggest_chemistry(cells: CellModel, board: Board) -> None:
    """A chip's over-voltage level tells the chemistry better than one sample's voltages do."""
    for limit in board.limits:
        if limit.signal is Signal.HIGHEST_CELL_V:
            cells.suggest(charged_to(limit.level))
