"""Packs as they are now."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from fastapi import APIRouter, Depends, HTTPException, Query
from msgspec.structs import asdict
from pydantic import BaseModel, Field

from services.api.access import require_admin
from services.api.context import Ports
from services.api.errors import documented, quoted, suggestion
from services.api.inputs import NO_QUERY, Input, PackName, Paging
from services.api.paging import select_page
from services.api.ranking import HAS_STATUS, Sort, Status, attention, pack_order
from services.errors import UserError
from services.ports import Backend
from services.slices import in_slices
from services.storage.history import Page
from twin import PackState, Profile, Protection
from twin.events import Rule, Severity
from twin.state import PackSummary
from twin.timestamps import Timestamp

router = APIRouter(tags=["packs"])


class PackQuery(Paging):
    q: str | None = Field(None, description="Part of the pack's name, in any letter case.")
    profile: str | None = None
    status: Status | None = None
    sort: Sort = Field("pack", description="A leading `-` reverses it. Unknown readings come last.")


class AlertTag(BaseModel):
    rule: Rule
    severity: Severity


class PackRow(BaseModel):
    pack: str
    profile: str | None
    ts: Timestamp
    online: bool
    sleeping: bool = Field(description="Offline, as is its habit.")
    attention: Severity | None = Field(
        description="Its gravest alert; `warning` or more if cut off or lost, but not if run flat or asleep."
    )
    current: float | None
    spread_mv: float | None
    soc: float | None
    soh: float | None
    balancing: bool
    tripped: list[Protection]
    alerts: list[AlertTag]
    next_trip_ts: Timestamp | None

    @classmethod
    def of(cls, pack: PackSummary) -> Self:
        alerts = [AlertTag(rule=rule, severity=severity) for rule, severity in pack.alerts]
        return cls.model_validate(asdict(pack) | {"attention": attention(pack), "alerts": alerts})


class PackPage(Page[PackRow]):
    total: int = Field(description="Packs that match, on all pages.")


class Assignment(Input):
    profile: str | None = Field(description="`null` puts the pack back under the profiles' patterns.")


@router.get("/packs")
async def list_packs(backend: Ports, query: Annotated[PackQuery, Query()]) -> PackPage:
    """Search and sort the fleet. A row is at most two seconds old."""
    text, profile = (query.q or "").casefold(), query.profile
    has_status = HAS_STATUS[query.status] if query.status else None

    def matches(pack: PackSummary) -> bool:
        return (
            (not text or text in pack.pack.casefold())
            and (profile is None or pack.profile == profile)
            and (has_status is None or has_status(pack))
        )

    page = await select_page(await backend.fleet.summaries(), pack_order(query.sort), query, matches)
    if not page.total:
        check_profile(profile, backend.profiles)
    rows = [PackRow.of(pack) async for some in in_slices(page.items, 200) for pack in some]
    return PackPage(items=rows, next=page.next, total=page.total)


@router.put(
    "/packs/{pack:path}/profile",
    status_code=204,
    dependencies=[Depends(require_admin), NO_QUERY],
    responses=documented(400, 404, 413),
)
async def assign_profile(backend: Ports, pack: PackName, body: Assignment) -> None:
    """Put a pack under a profile, at once and across restarts."""
    check_profile(body.profile, backend.profiles)
    if await backend.fleet.state(pack) is None:
        raise no_such_pack(pack)
    await backend.fleet.assign(pack, body.profile)


@router.get("/packs/{pack:path}", dependencies=[NO_QUERY], responses=documented(404))
async def get_pack(backend: Ports, pack: PackName) -> PackState:
    """The twin's state after the pack's last sample."""
    if (state := await backend.fleet.state(pack)) is None:
        raise no_such_pack(pack)
    return state


async def require_pack(backend: Backend, pack: str) -> None:
    """A pack is known by its twin or, if it was only imported, by its history."""
    if await backend.fleet.state(pack) is not None:
        return
    for read in (backend.history.samples, backend.history.life):
        if (await read(pack, None, None, 1)).items:
            return
    raise no_such_pack(pack)


def no_such_pack(pack: str) -> HTTPException:
    return HTTPException(404, f"No pack named {quoted(pack)} has reported.")


def check_profile(name: str | None, configured: Collection[str]) -> None:
    if name is not None and name not in configured:
        raise UserError(f"There is no profile {quoted(name)}; {suggestion(name, configured)}")


def require_profile(name: str, configured: Mapping[str, Profile]) -> Profile:
    """The profile that a path names."""
    try:
        check_profile(name, configured)
    except UserError as error:
        raise HTTPException(404, str(error)) from None
    return configured[name]
