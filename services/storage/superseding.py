"""`History.supersede` takes a span and what stands in it. A correction knows which events must go."""

from collections.abc import Collection, Iterable

from services.storage.paging import just_after
from twin import Event
from twin.timestamps import to_micros


def span_around(superseded: Collection[Event], standing: Iterable[Event]) -> tuple[float, float, list[Event]]:
    """The shortest span that holds all the `superseded`, and those of the `standing` that are in it."""
    if not superseded:
        return 0.0, 0.0, []
    first_ts, last_ts = min(event.ts for event in superseded), max(event.ts for event in superseded)
    span_us = range(to_micros(first_ts), to_micros(last_ts) + 1)
    return first_ts, just_after(last_ts), [event for event in standing if to_micros(event.ts) in span_us]
