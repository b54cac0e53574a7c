"""Past events: search, summaries, export and detail."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field, WrapSerializer

from services.api.context import Ports
from services.api.errors import documented, quoted
from services.api.export import CSV_CONTENT, PAGE_ROWS, csv_download
from services.api.inputs import MAX_POINTS, MIN_POINTS, EventMatch, Input, Paging, TimeRange
from services.api.paging import Order, select_page
from services.storage.history import EventCount, EventFilter, Grouping, Page, SupersededEvent, TelemetryPoint
from twin import Event

router = APIRouter(tags=["events"])

# Scripts read these by position: add at the end only.
_CSV_COLUMNS = (
    "ts", "pack", "profile", "kind", "protection", "cell", "message", "evidence", "confidence",
    "part", "phase", "reason", "rule", "state", "severity", "alert_id", "id", "superseded",
)  # fmt: skip


class EventSearch(TimeRange, EventMatch):
    superseded: bool = Field(False, description="Take superseded events too.")

    def to_filter(self) -> EventFilter:
        return EventFilter(**self.model_dump(include=set(EventSearch.model_fields)))


class EventQuery(Paging, EventSearch):
    pass


class SummaryQuery(Paging, EventSearch):
    by: Grouping = "protection"


class DetailQuery(Input):
    window_s: float = Field(600, ge=1, le=86400, description="Seconds of telemetry on each side.")
    points: int = Field(
        500, ge=MIN_POINTS, le=MAX_POINTS, description="More samples are downsampled to this."
    )


SparseEvent = Annotated[
    Event | SupersededEvent,
    WrapSerializer(
        lambda event, dump: {name: value for name, value in dump(event).items() if value is not None}
    ),
]


class EventPage(BaseModel):
    items: list[SparseEvent]
    next: str | None


class Summary(Page[EventCount]):
    by: Grouping
    total: int = Field(description="Events in all groups, on all pages.")


class EventDetail(BaseModel):
    event: SparseEvent
    telemetry: list[TelemetryPoint]


@router.get("/events")
async def list_events(backend: Ports, query: Annotated[EventQuery, Query()]) -> EventPage:
    """Events that match every given filter, newest first."""
    page = await backend.history.events(query.to_filter(), query.limit, query.cursor)
    return EventPage(items=page.items, next=page.next)


@router.get("/events.csv", response_class=StreamingResponse, responses=CSV_CONTENT)
async def export_events(backend: Ports, query: Annotated[EventSearch, Query()]) -> StreamingResponse:
    """Every event that matches, newest first."""
    where = query.to_filter()
    return await csv_download(
        "events.csv", _CSV_COLUMNS, lambda cursor: backend.history.events(where, PAGE_ROWS, cursor), _csv_row
    )


@router.get("/events/summary")
async def summarise_events(backend: Ports, query: Annotated[SummaryQuery, Query()]) -> Summary:
    """Counts of the events that match: days (UTC) in order, other groups with the largest first."""
    counts = await backend.history.count_events(query.to_filter(), query.by)
    weight = 0 if query.by == "day" else -1
    order = Order[EventCount](query.by, lambda group: (0, weight * group.count, group.key))
    page = await select_page(counts, order, query)
    return Summary(items=page.items, next=page.next, by=query.by, total=sum(group.count for group in counts))


@router.get("/events/{event_id}", responses=documented(404))
async def get_event(backend: Ports, event_id: str, query: Annotated[DetailQuery, Query()]) -> EventDetail:
    """An event with its pack's telemetry before and after it. A superseded one is found too."""
    if (event := await backend.history.event(event_id)) is None:
        raise HTTPException(404, f"No stored event has the id {quoted(event_id)}.")
    start, end = event.ts - query.window_s, event.ts + query.window_s
    telemetry = await backend.history.telemetry_outline(event.pack, start, end, query.points)
    return EventDetail(event=event, telemetry=telemetry)


def _csv_row(event: Event) -> list[object]:
    fields = event.model_dump(mode="json")
    return [fields.get(column) for column in _CSV_COLUMNS]
