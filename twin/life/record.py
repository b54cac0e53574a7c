"""One pack's life record: keeps its usage and its ageing up to date, and gives them out."""

from __future__ import annotations

import math
from statistics import median_high
from typing import TYPE_CHECKING

import numpy as np

from twin import tuning
from twin.cells.model import CellModel
from twin.cells.readout import Health
from twin.life.ageing import AgeingMemory, pack_stages, unpack_fade
from twin.life.day import DayOfUse
from twin.life.lifetime import P90, FleetFade, end_of_life
from twin.life.usage import DAY_S, Usage, UsageMemory
from twin.sample import Sample
from twin.state import CellLife, PackLife, Spread, Treatment

if TYPE_CHECKING:
    from twin.profile import Profile

_MOST_WAITING_DAYS = 2  # for a caller that never collects them


class Life:
    __slots__ = ("_cells", "_profile", "ageing", "days", "fleet_fade", "usage")

    def __init__(
        self, profile: Profile, cells: CellModel, usage: UsageMemory | None, ageing: AgeingMemory | None
    ) -> None:
        self._profile, self._cells = profile, cells
        self.usage, self.ageing = usage, ageing or AgeingMemory()
        self.fleet_fade: FleetFade | None = None
        self.days: tuple[DayOfUse, ...] = ()  # for the history

    def before(self, sample: Sample) -> None:
        """Close the last sample's day if this one is on another, while the cells are as it left them."""
        usage = self.usage
        if usage and sample.ts >= usage.day_ends_ts:
            self.publish_day(sample.pack)
            usage.begin_day(sample.ts)

    def step(self, sample: Sample) -> None:
        """Follow a sample that the cell model has seen."""
        cells, capacity_ah = self._cells, self._profile.capacity_ah
        if cells.memory.current_ts is None or cells.soc is None or not capacity_ah:
            return
        if (usage := self.usage) is None:
            usage = self.usage = UsageMemory(sample.ts, sample.ts)
            usage.begin_day(sample.ts)
        is_first = not usage.today.was_used
        usage.unreviewed += usage.count(sample, cells, cells.soc, capacity_ah)
        paused = usage.unreviewed > tuning.LEAST_DEPTH and abs(cells.rate) < tuning.CHARGING_RATE
        if usage.unreviewed > tuning.REVIEW_EVERY_CHARGE or paused:
            usage.unreviewed = 0.0
            self._review(usage, capacity_ah)
            self.publish_day(sample.pack)
        elif is_first and usage.today.was_used:
            self.publish_day(sample.pack)

    def publish_day(self, pack: str) -> None:
        usage, life = self.usage, self.state()
        if usage is None or life is None or not usage.today.was_used:
            return
        today, soh = usage.today, self._cells.soh
        day = DayOfUse(
            pack,
            usage.day_ends_ts - DAY_S,
            life.cycles,
            None if soh is None else round(soh, 4),
            life.cycles_left.p50 if life.cycles_left else None,
            tuple(cell.capacity_ah for cell in life.cells),
            tuple(cell.resistance_mohm for cell in life.cells),
            round(today.discharged_ah, 4),
            round(today.charged_ah, 4),
            round(today.deepest, 3),
            round(today.peak_discharge_a, 3),
            today.hottest_c,
            round(today.hot_s, 1),
            round(today.flat_s, 1),
            round(today.cold_charging_s, 1),
        )
        self.days = (*(each for each in self.days if each.ts != day.ts), day)[-_MOST_WAITING_DAYS:]

    def state(self) -> PackLife | None:
        usage, health, capacity_ah = self.usage, self._cells.health, self._profile.capacity_ah
        if usage is None or health is None or not capacity_ah:
            return None
        total = usage.total
        cycles = total.discharged_ah / capacity_ah
        return PackLife(
            since=usage.since_ts,
            cycles=round(cycles, 2),
            cycles_left=self._cycles_left(cycles),
            cells=_cell_lives(health, capacity_ah),
            treatment=Treatment(
                discharged_ah=round(total.discharged_ah, 3),
                charged_ah=round(total.charged_ah, 3),
                depth_of_discharge=round(total.depth_sum / total.discharges, 3) if total.discharges else None,
                peak_discharge_a=round(total.peak_discharge_a, 3),
                hottest_c=total.hottest_c,
                hot_s=round(total.hot_s),
                flat_s=round(total.flat_s),
                cold_charging_s=round(total.cold_charging_s),
            ),
        )

    def lessons(self) -> tuple[bytes, bytes]:
        """The stages, with the present last, and the fade. A pack with one bad cell teaches neither."""
        ageing, health = self.ageing, self._cells.health
        if health is None or self.usage is None:
            return b"", b""
        capacities = [cell.capacity for cell in health.cells]
        if health.weakest < (1 - tuning.UNEVEN_CAPACITY) * median_high(capacities):
            return b"", b""
        if not (_is_settled(health, self.usage.total) and self.usage.total.deepest > tuning.TEACHING_DEPTH):
            return ageing.stages, ageing.fade
        return ageing.stages + pack_stages(np.r_[health.weakest, self._cells.parameters()]), ageing.fade

    def _cycles_left(self, cycles: float) -> Spread | None:
        if (ends := self.ageing.end_cycles) is None:
            return None
        p10, p50, p90 = (round(max(end - cycles, 0.0), 1) for end in ends)
        return Spread(p10=p10, p50=p50, p90=p90)

    def _review(self, usage: UsageMemory, capacity_ah: float) -> None:
        ageing, health, total = self.ageing, self._cells.health, usage.total
        if health is None or not _is_settled(health, total):  # or the first measurement would pass for ageing
            return
        has_news = ageing.note_health(total.discharged_ah / capacity_ah, health.weakest)
        if has_news or not ageing.end_cycles:
            ageing.end_cycles = self._end_cycles(health)
        if total.deepest > tuning.TEACHING_DEPTH:
            has_news |= not ageing.stages
            if total.discharges >= tuning.SETTLED_DISCHARGES:
                ageing.note_stage(health.weakest, self._cells.parameters())
        ageing.lessons += has_news

    def _end_cycles(self, health: Health) -> tuple[float, float, float] | None:
        """A health that is known only roughly may pass the end of life sooner or later than it seems to."""
        fade, end_soh, fleet = unpack_fade(self.ageing.fade), self._profile.end_of_life, self.fleet_fade
        ends = end_of_life(fade, end_soh, fleet)
        doubt = P90 * math.sqrt(max(health.sigma**2 - tuning.CAPACITY_MEASURED**2, 0.0))
        if ends is None or not (doubt or health.held_back):
            return ends
        soonest = end_of_life(fade, end_soh + doubt, fleet) or ends
        latest = end_of_life(fade, end_soh - doubt - health.held_back, fleet) or ends
        return min(soonest[0], ends[0]), ends[1], max(latest[2], ends[2])


def _is_settled(health: Health, total: Usage) -> bool:
    """A pack whose charger stops early never shows the top of its curve, but deep cycles fix all the rest."""
    is_cycled = total.deepest > tuning.SETTLING_DEPTH and total.discharges >= tuning.SETTLED_DISCHARGES
    return health.is_measured or (health.is_known and is_cycled)


def _cell_lives(health: Health, capacity_ah: float) -> list[CellLife]:
    return [
        CellLife(
            capacity_ah=round(cell.capacity * capacity_ah, 4)
            if health.is_known and cell.ratio_sigma < tuning.CAPACITY_KNOWN
            else None,
            resistance_mohm=round(1000 * cell.r_dc / capacity_ah, 2)
            if cell.r_dc_sigma < tuning.RESISTANCE_KNOWN * cell.r_dc
            else None,
        )
        for cell in health.cells
    ]
