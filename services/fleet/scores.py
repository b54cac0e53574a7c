"""Forecast scores, summed over packs."""

from collections.abc import Iterable

from twin.state import ForecastScore


def add_scores(scores: Iterable[ForecastScore]) -> list[ForecastScore]:
    totals: dict[str, ForecastScore] = {}
    for score in scores:
        if total := totals.get(score.target):
            total.forecasts += score.forecasts
            total.error_sum += score.error_sum
            total.covered += score.covered
        else:
            totals[score.target] = score.model_copy()
    return [totals[target] for target in sorted(totals)]
