"""A pack's past samples."""

from collections.abc import Sequence
from typing import Annotated, Self

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from msgspec.structs import asdict
from pydantic import Field, model_validator

from services.api.context import Ports, Settings
from services.api.errors import documented
from services.api.export import CSV_CONTENT, PAGE_ROWS, csv_download
from services.api.inputs import MAX_POINTS, MIN_POINTS, PackName, Paging, TimeRange
from services.api.routes.packs import require_pack
from services.api.times import LATEST_TS
from services.errors import UserError
from services.storage.history import History, Page, Telemetry, TelemetryPoint
from twin.timestamps import to_iso, to_micros

router = APIRouter(tags=["packs"], responses=documented(404))

_DAY_S = 86400

# The export's columns after the probes. Scripts read them by position: add at the end only.
_LATER_COLUMNS = (
    "charger", "load", "chg_fet", "dsg_fet", "balancing", "vin", "die_temp",
    "cctl", "dctl", "bat_stat", "b0_sat", "b1_sat", "led", "clock_fault", "cell_count", "temp_count",
    "fault", "current_min", "current_max", "cell_min", "cell_max", "clock_cause",
)  # fmt: skip


class TelemetryQuery(Paging, TimeRange):
    points: int | None = Field(
        None,
        ge=MIN_POINTS,
        le=MAX_POINTS,
        description="Downsample the whole range to one page of at most this many points, keeping extremes.",
    )

    @model_validator(mode="after")
    def _check_one_page(self) -> Self:
        if self.points is not None and self.cursor is not None:
            raise ValueError("points gives a single page, so it takes no cursor.")
        return self


@router.get("/packs/{pack:path}/telemetry")
async def list_telemetry(
    backend: Ports, settings: Settings, pack: PackName, query: Annotated[TelemetryQuery, Query()]
) -> Page[TelemetryPoint]:
    """Samples as they arrived, oldest first."""
    if query.points is None:
        stored = await backend.history.samples(pack, query.start, query.end, query.limit, query.cursor)
        page = Page[TelemetryPoint](items=[TelemetryPoint.of(*row) for row in stored.items], next=stored.next)
    else:
        start, end = await _scan_range(backend.history, pack, query, settings.max_span_days)
        page = Page(items=await backend.history.telemetry_outline(pack, start, end, query.points))
    if not page.items:
        await require_pack(backend, pack)
    return page


@router.get("/packs/{pack:path}/telemetry.csv", response_class=StreamingResponse, responses=CSV_CONTENT)
async def export_telemetry(
    backend: Ports, settings: Settings, pack: PackName, query: Annotated[TimeRange, Query()]
) -> StreamingResponse:
    """Every sample in the range, whole, as a log that `packtwin replay` reads."""
    await require_pack(backend, pack)
    start, end = await _scan_range(backend.history, pack, query, settings.max_span_days)
    # The header must fit the widest sample, and an outline holds every reading that occurs.
    outline = await backend.history.telemetry_outline(pack, start, end, MIN_POINTS)
    cells = max((len(point.cells) for point in outline), default=0)
    temps = max((len(point.temps) for point in outline), default=0)

    def to_row(row: Telemetry) -> list[object]:
        sample, _ = row
        fields = asdict(sample) | {"cell_count": len(sample.cells), "temp_count": len(sample.temps)}
        return [
            to_iso(to_micros(sample.ts) / 1e6),
            pack,
            *_padded(sample.cells, cells),
            sample.current,
            *_padded(sample.temps, temps),
            *(fields[name] for name in _LATER_COLUMNS),
        ]

    return await csv_download(
        "telemetry.csv",
        ["ts", "pack", *_numbered("cell", cells), "current", *_numbered("temp", temps), *_LATER_COLUMNS],
        lambda cursor: backend.history.samples(pack, start, end, PAGE_ROWS, cursor),
        to_row,
    )


async def _scan_range(history: History, pack: str, asked: TimeRange, max_days: float) -> tuple[float, float]:
    """Both ends of the range. The limit is on the samples that it spans, so an open end is no fault."""
    start, end = asked.start or 0, LATEST_TS if asked.end is None else asked.end
    if end - start > max_days * _DAY_S and (first := await _first_ts(history, pack, start, end)) is not None:
        limit_ts = first + max_days * _DAY_S
        if limit_ts < end and await _first_ts(history, pack, limit_ts, end) is not None:
            raise UserError(
                f"One request may scan {max_days:g} days of telemetry (api.max_span_days), "
                f"so give a later start, or an end up to {to_iso(limit_ts)}."
            )
    return start, end


async def _first_ts(history: History, pack: str, start: float, end: float) -> float | None:
    page = await history.samples(pack, start, end, 1)
    return next((sample.ts for sample, _ in page.items), None)


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}{number}" for number in range(1, count + 1)]


def _padded(readings: Sequence[float | None], width: int) -> list[float | None]:
    return [*readings, *[None] * width][:width]
