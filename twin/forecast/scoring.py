"""Keeps a few of a pack's forecasts until their outcome arrives, scores them, and calibrates the next by that.

Each miss widens that outcome's intervals and each hit narrows them a quarter as much, so they settle where
four in five hit, whatever the model has wrong (adaptive conformal inference).
"""

import math
from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from twin import tuning
from twin.forecast.outlook import Prospect
from twin.state import ForecastScore

_MOST_KEPT = 8
_FIRST_SPACING = 1 / 32  # of the wait
_MISSES_WANTED = 0.2


class Pending(msgspec.Struct, array_like=True):
    """Forecasts of one outcome, spread evenly over the wait: (made, p10, p50, p90), as Unix times."""

    spacing_s: float
    forecasts: list[tuple[float, float, float, float]]


class Tally(msgspec.Struct, array_like=True, gc=False):
    forecasts: int = 0
    error_sum: float = 0.0
    covered: int = 0
    outcomes: int = 0
    widening: float = 0.0  # the logarithm of what intervals are stretched by

    def calibrate(self, coverage: float, fleet_widening: float) -> None:
        """A first outcome was foreseen in ignorance, and says little of the next: those start as the fleet's."""
        self.outcomes += 1
        if self.outcomes == 1:
            self.widening = fleet_widening
            return
        gain = max(tuning.FIRST_CALIBRATION_GAIN / math.sqrt(self.outcomes), tuning.LEAST_CALIBRATION_GAIN)
        widening = self.widening + gain * (1 - coverage - _MISSES_WANTED)
        self.widening = min(max(widening, -tuning.MOST_WIDENING), tuning.MOST_WIDENING)


class Scorebook(msgspec.Struct, omit_defaults=True):
    pending: dict[str, Pending] = {}
    tallies: dict[str, Tally] = {}

    def calibrated(self, prospect: Prospect, ts: float, fleet: Mapping[str, float]) -> Prospect:
        """A fleet's scores are of packs that know themselves, so they never narrow a pack's first forecasts."""
        tally = self.tallies.get(prospect.target)
        widening = tally.widening if tally and tally.outcomes else max(fleet.get(prospect.target, 0.0), 0.0)
        if (left_s := prospect.p50_ts - ts) <= 0:
            return prospect
        stretch = math.exp(widening)
        sooner = min((prospect.p10_ts - ts) / left_s, 1 - tuning.NARROWEST_INTERVAL)
        later = max((prospect.p90_ts - ts) / left_s - 1, tuning.NARROWEST_INTERVAL)
        p10_ts, p90_ts = ts + left_s * max(sooner, 0.0) ** stretch, ts + left_s * (1 + later * stretch)
        return replace(prospect, p10_ts=p10_ts, p90_ts=p90_ts)

    def note(self, prospects: tuple[Prospect, ...], ts: float) -> None:
        """Keep the forecasts that were more likely than not."""
        for prospect in prospects:
            if not prospect.likely or prospect.reason:
                continue
            made = (ts, prospect.p10_ts, prospect.p50_ts, prospect.p90_ts)
            if (pending := self.pending.get(prospect.target)) is None:
                self.pending[prospect.target] = Pending(
                    max((prospect.p50_ts - ts) * _FIRST_SPACING, 1.0), [made]
                )
            elif ts - pending.forecasts[-1][0] >= pending.spacing_s:
                pending.forecasts.append(made)
                if len(pending.forecasts) > _MOST_KEPT:
                    del pending.forecasts[1::2]
                    pending.spacing_s = (ts - pending.forecasts[0][0]) / (len(pending.forecasts) - 1)

    def settle(self, target: str, outcome_ts: float, slack_s: float, fleet: Mapping[str, float]) -> None:
        """Score the forecasts of `target`, whose time is known to within `slack_s`."""
        if (pending := self.pending.pop(target, None)) is None:
            return
        hits = []
        for made_ts, p10_ts, p50_ts, p90_ts in pending.forecasts:
            if (left_s := outcome_ts - made_ts) > slack_s:
                tally = self.tallies.setdefault(target, Tally())
                tally.forecasts += 1
                tally.error_sum += min(abs(p50_ts - outcome_ts) / left_s, 1.0)
                tally.covered += p10_ts - slack_s <= outcome_ts <= p90_ts + slack_s
                hits.append(p10_ts <= outcome_ts <= p90_ts)
        if hits:
            self.tallies[target].calibrate(sum(hits) / len(hits), fleet.get(target, 0.0))

    def widening(self) -> dict[str, float]:
        """For the outcomes that have been scored often enough to teach."""
        tallies = sorted(self.tallies.items())
        return {
            target: tally.widening for target, tally in tallies if tally.outcomes >= tuning.TEACHING_OUTCOMES
        }

    def scores(self) -> list[ForecastScore]:
        return [
            ForecastScore(
                target=target, forecasts=tally.forecasts, error_sum=tally.error_sum, covered=tally.covered
            )
            for target, tally in sorted(self.tallies.items())
        ]
