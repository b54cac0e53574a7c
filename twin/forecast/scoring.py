"""Keeps a few of a pack's forecasts until their outcome arrives, and scores them then."""

import struct
from collections.abc import Mapping
from itertools import starmap

import msgspec
from msgspec.structs import replace

from twin.forecast.calibration import Calibration, Result
from twin.forecast.outlook import Prospect
from twin.state import ForecastScore

_MOST_KEPT = 8
_FORECAST = struct.Struct("<4d")
_FIRST_SPACING = 1 / 32  # of the wait
_UNCALIBRATED = Calibration()


class Pending(msgspec.Struct, array_like=True):
    """Forecasts of one outcome, spread evenly over the wait: (made, p10, p50, p90), as Unix times."""

    spacing_s: float
    packed: bytes  # as a list they would take a twentieth of a twin

    @property
    def forecasts(self) -> list[tuple[float, ...]]:
        return list(_FORECAST.iter_unpack(self.packed))

    def add(self, made: bytes, ts: float) -> None:
        """Once there are too many, every other one goes."""
        self.packed += made
        if len(self.packed) > _MOST_KEPT * _FORECAST.size:
            kept = self.forecasts[::2]
            self.packed = b"".join(starmap(_FORECAST.pack, kept))
            self.spacing_s = (ts - kept[0][0]) / (len(kept) - 1)


class Tally(msgspec.Struct, array_like=True, gc=False):
    forecasts: int = 0
    error_sum: float = 0.0
    covered: int = 0


class Scorebook(msgspec.Struct, omit_defaults=True):
    pending: dict[str, Pending] = {}
    tallies: dict[str, Tally] = {}
    calibrations: dict[str, Calibration] = {}

    def calibrated(self, prospect: Prospect, ts: float, fleet: Mapping[str, Calibration]) -> Prospect:
        target = prospect.target
        if prospect.p50_ts <= ts:
            return prospect
        waited_s = ts - self.pending[target].forecasts[0][0] if target in self.pending else 0.0
        p10_s, p50_s, p90_s = self._calibration(target, fleet).corrected(
            waited_s,
            prospect.p10_ts - ts,
            prospect.p50_ts - ts,
            prospect.p90_ts - ts,
        )
        return replace(prospect, p10_ts=ts + p10_s, p50_ts=ts + p50_s, p90_ts=ts + p90_s)

    def note(self, prospects: tuple[Prospect, ...], ts: float) -> None:
        """Keep the forecasts that were more likely than not."""
        for prospect in prospects:
            if not prospect.likely or prospect.reason:
                continue
            made = _FORECAST.pack(ts, prospect.p10_ts, prospect.p50_ts, prospect.p90_ts)
            if (pending := self.pending.get(prospect.target)) is None:
                self.pending[prospect.target] = Pending(
                    max((prospect.p50_ts - ts) * _FIRST_SPACING, 1.0), made
                )
            elif ts - pending.forecasts[-1][0] >= pending.spacing_s:
                pending.add(made, ts)

    def settle(
        self, target: str, outcome_ts: float, slack_s: float, fleet: Mapping[str, Calibration]
    ) -> None:
        """Score the forecasts of `target`, whose time is known to within `slack_s`."""
        if (pending := self.pending.pop(target, None)) is None:
            return
        results, first_ts = [], pending.forecasts[0][0]
        for made_ts, p10_ts, p50_ts, p90_ts in pending.forecasts:
            if (left_s := outcome_ts - made_ts) > slack_s:
                tally = self.tallies.setdefault(target, Tally())
                tally.forecasts += 1
                tally.error_sum += min(abs(p50_ts - outcome_ts) / left_s, 1.0)
                tally.covered += p10_ts - slack_s <= outcome_ts <= p90_ts + slack_s
                results.append(
                    Result(made_ts - first_ts, p10_ts - made_ts, p50_ts - made_ts, p90_ts - made_ts, left_s)
                )
        self.calibrations[target] = calibration = replace(self._calibration(target, fleet))
        calibration.learn(results)

    def _calibration(self, target: str, fleet: Mapping[str, Calibration]) -> Calibration:
        return self.calibrations.get(target) or fleet.get(target, _UNCALIBRATED)

    def lessons(self) -> dict[str, Calibration]:
        """Those of the outcomes whose scores can teach."""
        scored = sorted(self.calibrations.items())
        return {str(target): each for target, each in scored if each.is_settled or each.first_needs}

    def scores(self) -> list[ForecastScore]:
        return [
            ForecastScore(
                target=target, forecasts=tally.forecasts, error_sum=tally.error_sum, covered=tally.covered
            )
            for target, tally in sorted(self.tallies.items())
        ]
