"""A pack's life record."""

from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query
from pydantic import BaseModel, create_model

from services.api.context import Ports
from services.api.errors import documented
from services.api.inputs import PackName, Paging, TimeRange
from services.api.routes.packs import require_pack
from services.storage.history import Page
from twin.life.day import DayOfUse
from twin.timestamps import Timestamp

router = APIRouter(tags=["packs"], responses=documented(404))

# The struct's own fields, so that one added there is served and documented here.
_FIELDS: dict[str, Any] = {field.name: field.type for field in msgspec.structs.fields(DayOfUse)}
_FIELDS["ts"] = Timestamp
_Day: type[BaseModel] = create_model("DayOfUse", **_FIELDS)


class LifeQuery(Paging, TimeRange):
    pass


@router.get("/packs/{pack:path}/life", response_model=Page[_Day])
async def list_days_of_use(
    backend: Ports, pack: PackName, query: Annotated[LifeQuery, Query()]
) -> Page[dict[str, Any]]:
    """An item for each UTC day on which current flowed, oldest first. `ts` is the day's start."""
    page = await backend.history.life(pack, query.start, query.end, query.limit, query.cursor)
    if not page.items:
        await require_pack(backend, pack)
    return Page(items=[msgspec.structs.asdict(day) for day in page.items], next=page.next)
