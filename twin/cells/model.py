"""A pack's cells, as estimated from its samples."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np

from twin import tuning
from twin.cells import facts
from twin.cells.chemistry import Chemistry, charged_to
from twin.cells.curves import Curve
from twin.cells.design import Specification, curve_of, design_of, specify
from twin.cells.estimator import estimate, extrapolate
from twin.cells.facts import CellFacts
from twin.cells.kernels import Floats
from twin.cells.readout import Health, read_health
from twin.cells.records import LAYOUT, CellPrior, Filters, fits
from twin.cells.states import COOLING, FIRST_PARAMETER, HEATING, WORKSPACE, Estimate
from twin.cells.trend import Trend
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.profile import Profile

_NO_SIDE_CURRENTS = np.zeros(0)


class FilterMemory(msgspec.Struct, omit_defaults=True):
    """The working state. It is disposable: without it, the filters are rebuilt from `CellFacts`."""

    layout: int = 0
    records: bytearray | None = None
    current_ts: float | None = None  # of the last current, while charge is being counted
    trend: Trend | None = None  # while it is not
    misfits: int = 0  # samples in a row with another number of cells
    too_high: int = 0  # samples in a row with voltages that rule out a guess of LFP


class Projection(NamedTuple):
    """Where the cells would be at a later time, had the last sample's current gone on."""

    cells_v: tuple[float, ...]
    sigma_v: float


class CellModel:
    """Counts charge where the profile has a capacity and the samples a current; otherwise follows voltage."""

    __slots__ = (
        "_cut_off_v", "_described", "_filters", "_guess", "_offered", "_prior", "_profile",
        "charge", "memory", "rate", "soc",
    )  # fmt: skip

    def __init__(
        self,
        profile: Profile,
        cut_off_v: float | None = None,
        known: CellFacts | None = None,
        memory: FilterMemory | None = None,
    ) -> None:
        """`cut_off_v` is the protector's under-voltage level."""
        known, self.memory = known or CellFacts(), memory or FilterMemory()
        self._profile, self._cut_off_v, self._guess = profile, cut_off_v, known.chemistry
        self._described = bool(
            profile.chemistry or profile.capacity_ah or profile.ocv or profile.protector or profile.charger
        )
        self._prior: CellPrior | None = None
        self._offered = False  # the present filters have yet to be shown that
        self.soc = known.soc  # the emptiest cell's
        self.charge = self.rate = 0.0  # since the last sample, and at it; in rated capacities and C
        self._filters: Filters | None = None
        if self.memory.records and self.memory.layout == LAYOUT and fits(self.memory.records):
            self._filters = Filters(design_of(self._specification()), self.memory.records)
        elif known.learnt:
            facts.rebuild(self._start(len(known.learnt.soc), known.learnt.pilot), known.learnt)
        else:
            self._forget()

    def facts(self) -> CellFacts:
        learnt = facts.learnt_from(self._filters.estimate) if self._filters else None
        return CellFacts(self._guess, self.soc, learnt)

    @property
    def estimate(self) -> Estimate | None:
        """`None` while charge is not being counted."""
        return self._filters.estimate if self._filters and self.memory.current_ts is not None else None

    @property
    def health(self) -> Health | None:
        return read_health(self._filters.estimate) if self._filters else None

    @property
    def soh(self) -> float | None:
        health = self.health
        return health.weakest if health and health.is_known else None

    def caveats(self) -> list[str]:
        health = self.health
        if health is None or not health.is_known:
            return []
        caveats = []
        if not health.is_measured:
            caveats.append(
                f"Health is estimated from part of the curve, to about ±{100 * health.sigma:.0f} points."
            )
        if health.held_back > tuning.CAPACITY_MEASURED:
            points = 100 * health.held_back
            caveats.append(
                f"Health is estimated from use in the cold, and may be up to {points:.0f} points higher."
            )
        return caveats

    def parameters(self) -> Floats:
        """The part of the capacity filter's state that says what the cells are like."""
        assert self._filters
        return self._filters.estimate.packs[0].state[FIRST_PARAMETER:]

    def thermal_parameters(self) -> tuple[float | None, float | None]:
        """The thermal filter's heating and cooling, if a probe has been read."""
        thermal = self._filters.estimate.packs[0].thermal if self._filters else None
        if thermal is None or not thermal.noise_k2:
            return None, None
        return float(thermal.state[HEATING]), float(thermal.state[COOLING])

    @property
    def chemistry(self) -> Chemistry:
        return self._profile.chemistry or self._guess or "nmc"

    @property
    def curve(self) -> Curve:
        return curve_of(self.chemistry, self._profile.ocv)

    def suggest(self, chemistry: Chemistry) -> None:
        """Replace a guessed chemistry, and start again from the next sample if it was another."""
        if not (self._profile.chemistry or self._profile.ocv) and self._guess != chemistry:
            self._guess, self.soc = chemistry, None
            self._forget()

    def offer(self, prior: CellPrior | None) -> None:
        """Take in what the fleet has shown at the next sample, unless the pack knows better by now."""
        self._prior, self._offered = prior, True

    def update(self, sample: Sample, side_currents_a: tuple[float, ...] | None) -> None:
        """Take in a sample. Balancing adds `side_currents_a` to the pack's current, cell by cell."""
        self.charge = self.rate = 0.0
        if not self._described or not sample.cells:
            return
        memory, profile, amps = self.memory, self._profile, sample.current
        if profile.chemistry is None:
            self._guess_chemistry(sample)
        if amps is not None and profile.capacity_ah:
            memory.current_ts, memory.trend = sample.ts, None
        elif memory.current_ts is None or sample.ts - memory.current_ts > tuning.CURRENT_LASTS_S:
            self._follow_voltage(sample)
            return
        elif sample.ts - memory.current_ts > tuning.CURRENT_STANDS_IN_S:
            return  # the load may have changed, which the next known current will show

        filters = self._filters or self._start(len(sample.cells), _lowest(sample))
        if len(filters.estimate.cells) != len(sample.cells):
            memory.misfits += 1
            if memory.misfits < tuning.CONVINCING_SAMPLES:
                return
            filters = self._start(len(sample.cells), _lowest(sample))
        memory.misfits = 0
        if self._offered and self._prior:
            self._adopt(filters, self._prior, sample.ts)
        temp_c = hottest_c(sample)
        soc, self.charge, self.rate = estimate.run(
            *filters.estimate,
            np.array(sample.cells, np.float64),
            _NO_SIDE_CURRENTS if side_currents_a is None else np.array(side_currents_a, np.float64),
            float(sample.ts),
            math.nan if amps is None else float(amps),
            math.nan if temp_c is None else float(temp_c),
            WORKSPACE,
        )
        self.soc = soc if soc >= 0 else None

    def project(self, ts: float) -> Projection | None:
        """`None` unless every cell is being followed and `ts` is near enough to say."""
        if (records := self.estimate) is None:
            return None
        cells_v = np.empty(len(records.cells))
        sigma_v = extrapolate.run(*records, float(ts), cells_v)
        return None if math.isnan(sigma_v) else Projection(tuple(cells_v.tolist()), sigma_v)

    def _specification(self) -> Specification:
        profile = self._profile
        return specify(self.chemistry, profile.capacity_ah or 1.0, profile.ocv, self._cut_off_v)

    def _start(self, cell_count: int, pilot: int) -> Filters:
        self._filters = filters = Filters.new(self._specification(), cell_count, pilot)
        self.memory.layout, self.memory.records = LAYOUT, filters.records
        self._offered = True
        return filters

    def _forget(self) -> None:
        self._filters = self.memory.records = self.memory.current_ts = None

    def _adopt(self, filters: Filters, prior: CellPrior, ts: float) -> None:
        """Once only, by a mark in the stored records, so that a restored twin does as the live one did."""
        pack = filters.estimate.packs[0]
        if prior.chemistry == self.chemistry and not pack.taught:
            recent_rate = filters.estimate.cells[pack.pilot].rate2 if ts - pack.ts < tuning.GAP_S else 0.0
            if abs(recent_rate) > tuning.LIGHT_RATE:
                return  # the use that is under way may yet measure the capacity
            health = read_health(filters.estimate)
            knows_as_much = health.is_known and health.sigma < tuning.TEACHER_SLACK * prior.capacity_sigma
            if not (pack.located and (health.is_measured or knows_as_much)):
                filters.adopt(prior)
            pack.taught = True
        self._offered = False

    def _follow_voltage(self, sample: Sample) -> None:
        memory, ts = self.memory, sample.ts
        memory.current_ts = None
        if not (cells_v := _plausible_v(sample)):
            return
        trend = memory.trend
        if trend is None or ts - trend.ts > tuning.GAP_S:
            trend = Trend(ts, ts)
        memory.trend = trend = trend.follow(ts, cells_v, hottest_c(sample))
        self.soc = min(max(self.curve.soc_at(trend.lowest.now), 0.0), 1.0)

    def _guess_chemistry(self, sample: Sample) -> None:
        memory, profile = self.memory, self._profile
        if self._guess == "nmc" or not (cells_v := _plausible_v(sample)):
            return
        if profile.ocv:
            self._guess = charged_to(profile.ocv[-1][1])
        elif self._guess is None and profile.charge_v:
            self.suggest(charged_to(profile.charge_v / len(sample.cells)))
        elif self._guess is None:
            self.suggest(
                "lfp" if tuning.LFP_RESTS_OVER_V < max(cells_v) < tuning.LFP_RESTS_UNDER_V else "nmc"
            )
        else:
            memory.too_high = memory.too_high + 1 if min(cells_v) > tuning.LFP_NEVER_V else 0
            if memory.too_high >= tuning.CONVINCING_SAMPLES:
                self.suggest("nmc")


def _plausible_v(sample: Sample) -> list[float]:
    return [v for v in sample.cells if v and tuning.LOWEST_READING_V < v < tuning.HIGHEST_READING_V]


def _lowest(sample: Sample) -> int:
    """The index of the lowest cell that has been read."""
    cells_v = _plausible_v(sample)
    return sample.cells.index(min(cells_v)) if cells_v else 0


def hottest_c(sample: Sample) -> float | None:
    hottest = None
    for temp_c in sample.temps:
        if temp_c is None or not tuning.LOWEST_READING_C < temp_c < tuning.HIGHEST_READING_C:
            continue
        if hottest is None or temp_c > hottest:
            hottest = temp_c
    return hottest
