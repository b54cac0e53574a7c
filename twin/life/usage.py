"""Counts how a pack is treated, for the present day and for all the days before it."""

import math

import msgspec

from twin import tuning
from twin.cells.model import CellModel, hottest_c
from twin.sample import Sample

DAY_S = 86_400.0


class Usage(msgspec.Struct, gc=False, omit_defaults=True):
    discharged_ah: float = 0.0
    charged_ah: float = 0.0
    discharges: int = 0
    depth_sum: float = 0.0  # of those discharges
    deepest: float = 0.0
    peak_discharge_a: float = 0.0
    hottest_c: float | None = None
    hot_s: float = 0.0
    flat_s: float = 0.0
    cold_charging_s: float = 0.0

    @property
    def was_used(self) -> bool:
        return self.discharged_ah > 0 or self.charged_ah > 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.discharged_ah + other.discharged_ah,
            self.charged_ah + other.charged_ah,
            self.discharges + other.discharges,
            self.depth_sum + other.depth_sum,
            max(self.deepest, other.deepest),
            max(self.peak_discharge_a, other.peak_discharge_a),
            max((each for each in (self.hottest_c, other.hottest_c) if each is not None), default=None),
            self.hot_s + other.hot_s,
            self.flat_s + other.flat_s,
            self.cold_charging_s + other.cold_charging_s,
        )


class UsageMemory(msgspec.Struct, gc=False, omit_defaults=True):
    since_ts: float
    ts: float  # of the last sample counted
    day_ends_ts: float = -math.inf
    earlier: Usage = msgspec.field(default_factory=Usage)
    today: Usage = msgspec.field(default_factory=Usage)
    unbooked_ah: float = 0.0  # a sensor's noise cancels here, instead of adding up to cycles
    unreviewed: float = 0.0  # rated capacities booked since the ageing record was last brought up to date
    was_flat: bool = False
    # The present discharge, as states of charge:
    top: float = -math.inf
    bottom: float = -math.inf

    @property
    def total(self) -> Usage:
        return self.earlier + self.today

    def begin_day(self, ts: float) -> None:
        self.earlier, self.today, self.day_ends_ts = self.total, Usage(), ts - ts % DAY_S + DAY_S

    def count(self, sample: Sample, cells: CellModel, soc: float, capacity_ah: float) -> float:
        """Take in a sample that `cells` has seen. Gives the rated capacities booked, either way."""
        today, seconds, rate = self.today, sample.ts - self.ts, cells.rate
        self.ts = sample.ts
        if -rate * capacity_ah > today.peak_discharge_a and rate < -tuning.IDLE_RATE:
            today.peak_discharge_a = -rate * capacity_ah
        if sample.temps and (temp_c := hottest_c(sample)) is not None:
            self._count_temperature(sample, temp_c, rate, seconds if seconds <= tuning.GAP_S else 0.0)
        if soc < tuning.FLAT_SOC or self.was_flat:
            # A pack that was left flat and is found so has been flat meanwhile.
            today.flat_s += seconds if self.was_flat and soc < tuning.FLAT_SOC else 0.0
            self.was_flat = soc < tuning.FLAT_SOC and rate < tuning.CHARGING_RATE

        self.unbooked_ah = booked_ah = self.unbooked_ah + cells.charge * capacity_ah
        if abs(booked_ah) < tuning.BOOKED_CHARGE * capacity_ah:
            return 0.0
        self.unbooked_ah = 0.0
        today.charged_ah += max(booked_ah, 0.0)
        today.discharged_ah += max(-booked_ah, 0.0)
        self._follow_depth(soc, soc - booked_ah / capacity_ah)
        return abs(booked_ah) / capacity_ah

    def _count_temperature(self, sample: Sample, temp_c: float, rate: float, seconds: float) -> None:
        today = self.today
        if today.hottest_c is None or temp_c > today.hottest_c:
            today.hottest_c = temp_c
        if temp_c > tuning.HOT_C:
            today.hot_s += seconds
        if rate > tuning.CHARGING_RATE and any(
            each is not None and tuning.LOWEST_READING_C < each < tuning.COLD_CHARGING_C
            for each in sample.temps
        ):
            today.cold_charging_s += seconds

    def _follow_depth(self, soc: float, soc_before: float) -> None:
        """A discharge runs from one recharge to the next, however often it pauses."""
        depth = self.top - self.bottom if self.top > self.bottom else 0.0
        if soc > soc_before and (soc > self.bottom + tuning.LEAST_DEPTH or depth < tuning.LEAST_DEPTH):
            self.top = self.bottom = soc
        elif soc < soc_before:
            if not depth:
                self.top = self.bottom = max(self.top, min(soc_before, 1.0))
            self.bottom = min(self.bottom, soc)
            if (deeper := self.top - self.bottom) >= tuning.LEAST_DEPTH:
                counted = depth >= tuning.LEAST_DEPTH
                self.today.discharges += not counted
                self.today.depth_sum += deeper - depth * counted
                self.today.deepest = max(self.today.deepest, deeper)
