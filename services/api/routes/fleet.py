"""The fleet as a whole, and how the service is set up for it."""

from importlib.metadata import PackageNotFoundError, version
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from services.api.access import CallerRole, Role
from services.api.context import Ports
from services.api.inputs import NO_QUERY, Paging
from services.api.paging import page_in_place
from services.api.ranking import count_by_status
from services.intake.decoder import SourceReport
from services.storage.history import Page
from twin import Profile
from twin.state import ForecastScore

router = APIRouter(tags=["fleet"])

try:
    VERSION = version("packtwin")
except PackageNotFoundError:  # run from a checkout that was never installed
    VERSION = "unknown"


class ForecastQuality(BaseModel):
    """How the fleet's forecasts of one outcome compared with what then happened."""

    target: str = Field(description="A protection, `balance` or `full`.")
    forecasts: int
    mean_error: float = Field(description="Of |p50 − time left| / time left, each capped at 1.")
    coverage: float = Field(description="The share of outcomes between p10 and p90; ideally 0.8.")

    @classmethod
    def of(cls, score: ForecastScore) -> Self:
        return cls(
            target=score.target,
            forecasts=score.forecasts,
            mean_error=round(score.error_sum / score.forecasts, 4),
            coverage=round(score.covered / score.forecasts, 4),
        )


class Fleet(BaseModel):
    packs: int
    online: int
    offline: int
    sleeping: int = Field(description="Those of the offline packs whose silence is their habit.")
    tripped: int
    balancing: int
    alerting: int = Field(description="Packs with an open alert.")
    attention: int = Field(description="Packs that are alerting, tripped, or offline and not sleeping.")
    forecasts: list[ForecastQuality]
    problems: dict[str, str] = Field(description="What is wrong with the service now, by component.")
    publish_url: str = Field(description="The broker that packs publish to.")
    version: str


class ProfileRow(BaseModel):
    name: str
    packs: list[str] = Field(description="Patterns of pack names.")
    cells: int | None
    chemistry: str | None
    capacity_ah: float | None
    end_of_life: float = Field(description="The `soh` that `cycles_left` counts down to.")
    protector: str | None
    charger: str | None

    @classmethod
    def of(cls, name: str, profile: Profile) -> Self:
        return cls(
            name=name,
            packs=list(profile.packs),
            cells=profile.cells,
            chemistry=profile.chemistry,
            capacity_ah=profile.capacity_ah,
            end_of_life=profile.end_of_life,
            protector=profile.protector.part if profile.protector else None,
            charger=profile.charger.part if profile.charger else None,
        )


class Access(BaseModel):
    role: Role


@router.get("/fleet", dependencies=[NO_QUERY])
async def get_fleet(backend: Ports) -> Fleet:
    """Counts of packs, the quality of past forecasts, and any trouble in the service."""
    packs = await backend.fleet.summaries()
    scores = await backend.fleet.forecast_scores()
    return Fleet(
        packs=len(packs),
        **await count_by_status(packs),
        forecasts=[ForecastQuality.of(score) for score in scores if score.forecasts],
        problems=backend.fleet.problems(),
        publish_url=backend.publish_url,
        version=VERSION,
    )


@router.get("/profiles")
async def list_profiles(backend: Ports, query: Annotated[Paging, Query()]) -> Page[ProfileRow]:
    """The configured profiles, in the order in which their patterns are tried."""
    rows = [ProfileRow.of(name, profile) for name, profile in backend.profiles.items()]
    return page_in_place(rows, "profiles", query)


@router.get("/sources")
async def list_sources(backend: Ports, query: Annotated[Paging, Query()]) -> Page[SourceReport]:
    """Each source's counts since the service started, and its recent rejects with their reasons."""
    return page_in_place(await backend.fleet.source_reports(), "sources", query)


@router.get("/access", dependencies=[NO_QUERY])
async def get_access(role: CallerRole) -> Access:
    """What the caller's token allows."""
    return Access(role=role)
