"""The forecast for a pack whose charge is counted: sets the ensemble its situation, and reads its answer."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from twin.cells.futures import Estimate
from twin.cells.kernels import Records
from twin.chips.balancing import BalanceRule, Method
from twin.chips.board import Board
from twin.forecast import outlook, scenario
from twin.forecast.draws import NORMAL, UNIFORM
from twin.forecast.ensemble import SUMMARY_COLUMNS, WORKSPACE, foresee
from twin.forecast.load import Load
from twin.forecast.outlook import Prospect
from twin.forecast.scenario import MOST_TRACKS
from twin.forecast.watch import PROTECTIONS, LimitRow, protection_at
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.profile import Profile

_NO_RULE = BalanceRule(Method.BLEED_OVER_LEVEL, False)
_REASONS = {
    scenario.CHARGE_ENDED_FIRST: outlook.CHARGE_ENDS,
    scenario.FELL_TOO_LOW: outlook.TOO_LOW,
    scenario.TRIPPED_FIRST: outlook.TRIPS,
}


def forecast(
    profile: Profile,
    sample: Sample,
    estimate: Estimate,
    loads: Records[Load],
    board: Board,
    limits: Records[LimitRow],
    target_v: float,
    balancing: bool,
) -> list[Prospect]:
    ts, cell_count, capacity_ah = sample.ts, len(estimate.cells), profile.capacity_ah or 1.0
    rule, plan = board.balance_rule, board.charge_plan
    if not 2 <= cell_count <= MOST_TRACKS:
        rule, balancing = None, False
    temps_c = [temp_c for temp_c in sample.temps if temp_c is not None]
    situation = scenario.Situation(
        float(target_v),
        plan is None and profile.charge_v is None,
        plan.stop_a / capacity_ah if plan else 0.0,
        plan.full_current_a / capacity_ah if plan else 0.0,
        plan.trickle_under_v / (1 if plan.per_cell else cell_count) if plan else 0.0,
        0.0 if board.charging_since_ts is None else float(ts - board.charging_since_ts),
        float(max(temps_c) - min(temps_c)) if temps_c else 0.0,
        rule is not None,
        balancing,
    )
    summary = np.empty((scenario.OUTCOMES, SUMMARY_COLUMNS))
    rows = foresee.run(
        *estimate, loads, limits, situation, _typed(rule or _NO_RULE), NORMAL, UNIFORM, *WORKSPACE, summary
    )

    prospects = []
    judged = balancing and rule is not None and None not in sample.cells
    shortfall = Prospect(outlook.BALANCE, 0.0, ts, ts, ts, reason=outlook.NO_PROGRESS) if judged else None
    for index, probability, p10_s, p50_s, p90_s, cell in summary[:rows].tolist():
        outcome, times = int(index), (ts + p10_s, ts + p50_s, ts + p90_s)
        if outcome < PROTECTIONS:
            prospects.append(Prospect(protection_at(outcome).value, probability, *times, int(cell) or None))
        elif outcome == scenario.FULL:
            prospects.append(Prospect(outlook.FULL, probability, *times))
        elif outcome == scenario.BALANCED and probability >= 0.5:
            shortfall = None
            if board.balancing or p50_s > 1:
                prospects.append(Prospect(outlook.BALANCE, probability, *times))
        elif outcome in _REASONS and shortfall and probability > shortfall.probability:
            shortfall = Prospect(outlook.BALANCE, probability, *times, reason=_REASONS[outcome])
    return [*prospects, shortfall] if shortfall else prospects


@lru_cache(maxsize=1024)
def _typed(rule: BalanceRule) -> BalanceRule:
    """A kernel has one signature, so a whole number must not stand where others have a float."""
    return BalanceRule._make(type(usual)(value) for usual, value in zip(_NO_RULE, rule, strict=True))
