"""The commit loop's Prometheus metrics."""

from collections.abc import Iterable

from prometheus_client import Counter, Gauge, Histogram

from twin import Event

messages = Counter("packtwin_messages", "MQTT messages acknowledged")
samples = Counter("packtwin_samples", "Samples taken in")
late_samples = Counter("packtwin_late_samples", "Repeated or late samples, which are left to a rebuild")
rebuilds = Counter("packtwin_rebuilds", "Rebuilds that have ended", ["reason", "state"])
rerun_samples = Counter("packtwin_rerun_samples", "Samples that rebuilds have run through a twin again")
events = Counter("packtwin_events", "Events raised", ["kind"])
stored_samples = Counter("packtwin_stored_samples", "Samples written to the history")
refused_points = Counter("packtwin_refused_points", "Points that the history will never take, and set aside")
twin_failures = Counter("packtwin_twin_failures", "Exceptions raised by a twin")
unreadable_sections = Counter(
    "packtwin_unreadable_sections", "Sections of checkpoints that could not be read", ["section"]
)
over_pack_limit = Counter("packtwin_over_pack_limit", "Inputs refused because limits.packs is reached")
lag = Histogram(
    "packtwin_lag_seconds",
    "From a batch's first message arriving to its commit",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5, 30),
)
backlog = Gauge("packtwin_backlog_samples", "Samples taken in and not yet in the history")
journal_bytes = Gauge("packtwin_journal_bytes", "Size of the batches in the journal")


def count_taken(sample_count: int, raised: Iterable[Event]) -> None:
    samples.inc(sample_count)
    for event in raised:
        events.labels(event.kind.value).inc()
