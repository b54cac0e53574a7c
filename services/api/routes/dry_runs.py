"""What other profile keys would have made of stored samples."""

import asyncio
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Any, cast

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field

from services.api.access import require_admin
from services.api.context import Ports
from services.api.dry_run.report import DryRun
from services.api.dry_run.runner import DryRunner, Question
from services.api.dry_run.trial_profile import changed
from services.api.errors import documented
from services.api.inputs import NO_QUERY, PackName, TimeRange
from services.api.routes.packs import check_profile, require_pack, require_profile
from services.ports import Backend
from twin import Profile

router = APIRouter(
    tags=["rebuilds"], dependencies=[Depends(require_admin), NO_QUERY], responses=documented(400, 404, 413)
)


class Trial(TimeRange):
    profile: str | None = Field(None, description="A configured profile to try. By default, the present one.")
    changes: dict[str, Any] = Field(
        {},
        description="Keys to change in it; `null` removes one.",
        examples=[{"protector": {"part": "HTL6305AAL", "sense_mohm": 2}}],
    )


async def _trial(body: Trial | None = None) -> Trial:
    return body or Trial()


Asked = Annotated[Trial, Depends(_trial)]


@router.post("/packs/{pack:path}/dry-run")
async def dry_run_pack(request: Request, backend: Ports, pack: PackName, trial: Asked) -> DryRun:
    """Compare a pack's trips with those that another part or other keys would have given. Changes nothing."""
    await require_pack(backend, pack)
    return await _answer(request, backend, [pack], await _present_profile(backend, pack), trial)


@router.post("/profiles/{name:path}/dry-run")
async def dry_run_profile(request: Request, backend: Ports, name: str, trial: Asked) -> DryRun:
    """The same, summed over the packs that are now under the profile."""
    present = require_profile(name, backend.profiles)
    packs = [pack.pack for pack in await backend.fleet.summaries() if pack.profile == name]
    return await _answer(request, backend, packs, present, trial)


async def _present_profile(backend: Backend, pack: str) -> Profile:
    if state := await backend.fleet.state(pack):
        return backend.profiles.get(state.profile or "", Profile())
    matching = (p for p in backend.profiles.values() if any(fnmatchcase(pack, glob) for glob in p.packs))
    return next(matching, Profile())


async def _answer(
    request: Request, backend: Backend, packs: Sequence[str], present: Profile, trial: Trial
) -> DryRun:
    """The work stops if the caller leaves, which frees the runner for the next."""
    check_profile(trial.profile, backend.profiles)
    tried = changed(backend.profiles[trial.profile] if trial.profile else present, trial.changes)
    runner = cast(DryRunner, request.app.state.dry_runner)
    running = asyncio.create_task(runner.run(Question(packs, present, tried, trial.start, trial.end)))
    leaving = asyncio.create_task(_until_disconnected(request))
    try:
        await asyncio.wait((running, leaving), return_when=asyncio.FIRST_COMPLETED)
        if not running.done():
            raise HTTPException(400, "The connection closed before the answer was ready.")
        return running.result()
    finally:
        running.cancel()
        leaving.cancel()


async def _until_disconnected(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
