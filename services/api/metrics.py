"""The Prometheus metrics that follow from the backend, served with those of the default registry."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from prometheus_client import REGISTRY, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from services.api.paging import SCAN_SLICE
from services.api.ranking import count_by_status
from services.intake.decoder import SourceReport
from services.ports import LiveFleet, Unavailable
from services.slices import in_slices
from twin.state import ForecastScore, PackSummary


@dataclass
class _Collected:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


async def exposition(fleet: LiveFleet, stream_clients: int) -> bytes:
    problems = GaugeMetricFamily("packtwin_problem", "1 for each component at fault.", labels=["component"])
    for component in fleet.problems():
        problems.add_metric([component], 1)
    metrics: list[Metric] = [
        problems,
        GaugeMetricFamily("packtwin_stream_clients", "Open event streams.", stream_clients),
    ]
    # In an outage the remaining metrics matter most, so the scrape goes on without these.
    with suppress(Unavailable):
        metrics += await _pack_metrics(await fleet.summaries())
        metrics += _source_metrics(await fleet.source_reports())
        metrics += _score_metrics(await fleet.forecast_scores())
    return generate_latest(REGISTRY) + generate_latest(_Collected(metrics))


async def _pack_metrics(packs: Sequence[PackSummary]) -> list[Metric]:
    by_status = GaugeMetricFamily("packtwin_packs_by_status", "A pack may have several.", labels=["status"])
    for status, count in (await count_by_status(packs)).items():
        by_status.add_metric([status], count)

    firing: Counter[tuple[str, str]] = Counter()
    ages_s: list[float] = []
    async for piece in in_slices(packs, SCAN_SLICE):
        firing.update(alert for pack in piece for alert in pack.alerts)
        ages_s += [
            pack.ts - pack.forecast_ts for pack in piece if pack.online and pack.forecast_ts is not None
        ]

    alerts = GaugeMetricFamily("packtwin_alerts", "Open alerts.", labels=["rule", "severity"])
    for labels, count in firing.items():
        alerts.add_metric(labels, count)
    age = GaugeMetricFamily(
        "packtwin_forecast_age_seconds", "From an online pack's forecast to its last sample.", labels=["stat"]
    )
    age.add_metric(["mean"], sum(ages_s) / len(ages_s) if ages_s else 0)
    age.add_metric(["max"], max(ages_s, default=0))
    return [GaugeMetricFamily("packtwin_packs", "Known packs.", len(packs)), by_status, alerts, age]


def _source_metrics(reports: Sequence[SourceReport]) -> Iterator[Metric]:
    labels = ["format", "topic"]
    samples = CounterMetricFamily("packtwin_source_samples", "Samples decoded.", labels=labels)
    rejects = CounterMetricFamily("packtwin_rejects", "Messages refused.", labels=labels)
    doubts = CounterMetricFamily("packtwin_doubts", "Doubts about samples that were kept.", labels=labels)
    repeats = CounterMetricFamily("packtwin_repeats", "Messages dropped as redelivered.", labels=labels)
    for report in reports:
        source = [report.format, report.topic]
        samples.add_metric(source, report.samples)
        rejects.add_metric(source, report.rejected)
        doubts.add_metric(source, report.doubted)
        repeats.add_metric(source, report.repeated)
    yield from (samples, rejects, doubts, repeats)


def _score_metrics(scores: Sequence[ForecastScore]) -> Iterator[Metric]:
    error = GaugeMetricFamily("packtwin_forecast_error_ratio", "Mean error in time left.", labels=["target"])
    coverage = GaugeMetricFamily(
        "packtwin_forecast_coverage_ratio", "Outcomes between p10 and p90.", labels=["target"]
    )
    for score in scores:
        if score.forecasts:
            error.add_metric([score.target], score.error_sum / score.forecasts)
            coverage.add_metric([score.target], score.covered / score.forecasts)
    yield from (error, coverage)
