"""Corrects the forecasts of one outcome by how its earlier ones fared, whatever the model has wrong.

Each miss widens the intervals and each hit narrows them a little, so they settle where four in five
hit (adaptive conformal inference). And an error that comes again at the same stage of every use is taken off.

A pack's first forecast has no earlier ones, so it goes by how the first forecasts of its fleet's packs fared.
"""

import math
import struct
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple, Self

import msgspec
import numpy as np

from twin import tuning

_MISSES_WANTED = 0.16  # under one in five, since the widening lags behind a change
_STAGES = 5
_TINY = 1e-6
_ERRORS = struct.Struct(f"<{2 * _STAGES}f")
_NO_ERRORS = bytes(_ERRORS.size)


class Result(NamedTuple):
    """One forecast against its outcome, in seconds from when it was made."""

    waited_s: float  # since the first forecast of that outcome
    p10_s: float
    p50_s: float
    p90_s: float
    left_s: float

    @property
    def miss(self) -> float:
        """The logarithm of the stretch that would just have covered the outcome."""
        if self.left_s > self.p50_s:
            stretch = (self.left_s - self.p50_s) / max(self.p90_s - self.p50_s, _TINY)
        else:
            stretch = math.log(self.p50_s / self.left_s) / max(
                math.log(self.p50_s / (self.p10_s + _TINY)), _TINY
            )
        return math.log(stretch + _TINY)


class Calibration(msgspec.Struct, gc=False, omit_defaults=True):
    outcomes: int = 0
    widening: float = 0.0  # the logarithm of what intervals are stretched by
    errors: bytes = b""  # the mean and the mean square of log(time left / p50), at each stage of the wait
    first_widening: float | None = None  # a fleet's, for a pack's first outcome
    first_needs: bytes = b""  # the widening that each of the pack's forecasts of that outcome needed

    @property
    def is_settled(self) -> bool:
        return self.outcomes >= tuning.TEACHING_OUTCOMES

    @classmethod
    def pooled(cls, calibrations: Sequence[Self]) -> Self:
        settled = [each for each in calibrations if each.is_settled] or calibrations
        errors = zip(*(_ERRORS.unpack(each.errors or _NO_ERRORS) for each in settled), strict=True)
        widening = median(each.widening for each in settled)
        # Those scores are of packs that know themselves, so they narrow a first forecast only in part.
        first = max(widening, tuning.FIRST_NARROWING_SHARE * widening)
        if needs := [np.frombuffer(each.first_needs, "<f2") for each in calibrations if each.first_needs]:
            needed = float(np.quantile(np.concatenate(needs), 1 - _MISSES_WANTED))
            first += (needed - first) * len(needs) / (len(needs) + tuning.FIRST_GUESS_PACKS)
        return cls(0, widening, _ERRORS.pack(*map(median, errors)), first)

    def corrected(
        self, waited_s: float, p10_s: float, p50_s: float, p90_s: float
    ) -> tuple[float, float, float]:
        stretch = math.exp(self.widening if self.outcomes else self.first_widening or 0.0)
        sooner = min(max(p10_s / p50_s, 0.0), 1 - tuning.NARROWEST_INTERVAL)
        later = max(p90_s / p50_s - 1, tuning.NARROWEST_INTERVAL)
        p50_s *= math.exp(self._shift(_stage(waited_s, p50_s)))
        return p50_s * sooner**stretch, p50_s, p50_s * (1 + later * stretch)

    def learn(self, results: Sequence[Result]) -> None:
        """A first outcome was foreseen in ignorance, and says little of the pack's next."""
        # At the very start the load is not yet known, and at the very end the sampling blurs the outcome.
        results = [
            each
            for each in results
            if tuning.CALIBRATED_FROM
            < each.waited_s / (each.waited_s + each.left_s)
            < tuning.CALIBRATED_UNTIL
            and each.p50_s > 0
        ]
        if not results:
            return
        self.outcomes += 1
        if self.outcomes == 1:
            if self.first_widening is not None:
                needs = [_bounded(self.first_widening + each.miss) for each in results]
                self.first_widening, self.first_needs = None, np.array(needs, "<f2").tobytes()
            return
        missed = fmean(not each.p10_s <= each.left_s <= each.p90_s for each in results)
        gain = max(tuning.FIRST_CALIBRATION_GAIN / math.sqrt(self.outcomes), tuning.LEAST_CALIBRATION_GAIN)
        self.widening = _bounded(self.widening + gain * (missed - _MISSES_WANTED))
        self._learn_errors(results)

    def _learn_errors(self, results: Sequence[Result]) -> None:
        errors = list(_ERRORS.unpack(self.errors or _NO_ERRORS))
        for stage in range(_STAGES):
            ratios = [
                each.left_s / each.p50_s for each in results if _stage(each.waited_s, each.p50_s) == stage
            ]
            if ratios:
                error = math.log(fmean(ratios)) + self._shift(stage)  # the model's own, before its correction
                error = min(max(error, -tuning.MOST_SHIFT), tuning.MOST_SHIFT)
                errors[stage] += tuning.SHIFT_GAIN * (error - errors[stage])
                errors[_STAGES + stage] += tuning.SHIFT_GAIN * (error**2 - errors[_STAGES + stage])
        self.errors = _ERRORS.pack(*errors)

    def _shift(self, stage: int) -> float:
        """The mean error, as far as it stands out from its scatter: a random load's is not worth chasing."""
        if not self.errors:
            return 0.0
        errors = _ERRORS.unpack(self.errors)
        mean, square = errors[stage], errors[_STAGES + stage]
        return float(mean**3 / square) if square else 0.0


def _bounded(widening: float) -> float:
    return min(max(widening, -tuning.MOST_WIDENING), tuning.MOST_WIDENING)


def _stage(waited_s: float, left_s: float) -> int:
    return min(int(_STAGES * waited_s / (waited_s + left_s)), _STAGES - 1)
