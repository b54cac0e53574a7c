"""What the packs of a profile have taught each other."""

from fastapi import APIRouter

from services.api.context import Ports
from services.api.errors import documented
from services.api.inputs import NO_QUERY
from services.api.routes.packs import require_profile
from twin.state import FleetReport

router = APIRouter(tags=["fleet"], responses=documented(404))


@router.get("/profiles/{name:path}/learnt", dependencies=[NO_QUERY])
async def get_learnt(backend: Ports, name: str) -> FleetReport:
    """What a new pack of this profile starts from. `packs` is 0 while nothing is learnt."""
    require_profile(name, backend.profiles)
    return await backend.fleet.learnt(name)
