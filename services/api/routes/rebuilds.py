"""Examining stored samples again, and the progress of that."""

from collections import Counter
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from services.api.access import require_admin
from services.api.context import Ports
from services.api.errors import documented
from services.api.inputs import Input, PackName, Paging, Time
from services.api.paging import SCAN_SLICE, Order, select_page
from services.api.routes.packs import check_profile, no_such_pack, require_profile
from services.errors import UserError
from services.ports import Rebuild
from services.slices import in_slices
from services.storage.history import Page

router = APIRouter(tags=["rebuilds"])
_changes = APIRouter(dependencies=[Depends(require_admin)], responses=documented(400, 404, 413))

_RANKS = {"failed": 0, "running": 1, "waiting": 2, "done": 3}
_ORDER = Order[Rebuild]("rebuilds", lambda rebuild: (_RANKS[rebuild.state], 0, rebuild.pack))


class Span(Input):
    start: Time | None = Field(None, description="ISO 8601, or relative: `-7d`. By default, all there is.")


async def _start(query: Annotated[Span, Query()], body: Span | None = None) -> float | None:
    if body is None or body.start is None:
        return query.start
    if query.start is not None:
        raise UserError("start is given in both the body and the query.")
    return body.start


Start = Annotated[float | None, Depends(_start)]


class Queued(BaseModel):
    packs: int


class RebuildQuery(Paging):
    pack: str | None = None
    profile: str | None = None
    reason: Literal["request", "late_data"] | None = None


class Totals(BaseModel):
    """Of the rebuilds that match, on all pages."""

    waiting: int = 0
    running: int = 0
    done: int = 0
    failed: int = 0
    progress: float = Field(description="From 0 to 1, with each pack as an equal share.")
    late_samples: int = Field(0, description="Stored, but not examined yet.")
    late_packs: int = Field(0, description="The packs that have those.")
    added: int = 0
    superseded: int = 0


class RebuildPage(Page[Rebuild]):
    totals: Totals


@_changes.post("/packs/{pack:path}/rebuild", status_code=202)
async def rebuild_pack(backend: Ports, pack: PackName, start: Start) -> Rebuild:
    """Examine a pack's stored samples again under its present profile, and supersede the span's events."""
    if (rebuild := await backend.fleet.rebuild(pack, start)) is None:
        raise no_such_pack(pack)
    return rebuild


@_changes.post("/profiles/{name:path}/rebuild", status_code=202)
async def rebuild_profile(backend: Ports, name: str, start: Start) -> Queued:
    """The same for each pack that is now under the profile."""
    require_profile(name, backend.profiles)
    return Queued(packs=await backend.fleet.rebuild_profile(name, start))


@router.get("/rebuilds")
async def list_rebuilds(backend: Ports, query: Annotated[RebuildQuery, Query()]) -> RebuildPage:
    """Each pack's latest rebuild: the failed first, then the running, the waiting and the done."""
    matching = [
        rebuild
        async for some in in_slices(await backend.fleet.rebuilds(query.pack), SCAN_SLICE)
        for rebuild in some
        if query.profile in (None, rebuild.profile) and query.reason in (None, rebuild.reason)
    ]
    if not matching:
        check_profile(query.profile, backend.profiles)
    page = await select_page(matching, _ORDER, query)
    return RebuildPage(items=page.items, next=page.next, totals=await _totals(matching))


router.include_router(_changes)


async def _totals(rebuilds: list[Rebuild]) -> Totals:
    sums: Counter[str] = Counter()
    progress = 0.0
    async for some in in_slices(rebuilds, SCAN_SLICE):
        for rebuild in some:
            sums[rebuild.state] += 1
            sums["late_samples"] += rebuild.late_samples
            sums["late_packs"] += rebuild.late_samples > 0
            sums["added"] += rebuild.added
            sums["superseded"] += rebuild.superseded
            progress += 1 if rebuild.state in ("done", "failed") else rebuild.progress
    return Totals(progress=round(progress / len(rebuilds), 4) if rebuilds else 1, **sums)
