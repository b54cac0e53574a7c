"""A twin's present picture of its pack, as the API and `replay --states` show it."""

from typing import Literal

import msgspec
from pydantic import BaseModel

from twin.events import Phase, Protection, Rule, Severity
from twin.timestamps import Timestamp


class LimitState(BaseModel):
    """A threshold, and the band that this pack's real one lies in."""

    protection: Protection
    unit: Literal["V", "A", "°C", "s"]
    level: float
    low: float
    high: float


class ProtectorState(BaseModel):
    part: str
    chg_fet: bool
    dsg_fet: bool
    tripped: list[Protection]
    asleep: bool
    limits: list[LimitState]


class ChargerState(BaseModel):
    part: str
    phase: Phase
    tripped: list[Protection]
    limited_by: Literal["input_voltage", "temperature"] | None = None
    limits: list[LimitState]


class Eta(BaseModel):
    """Seconds from the state's time, given that the thing happens."""

    p10: float
    p50: float
    p90: float


class TripForecast(BaseModel):
    protection: Protection
    cell: int | None
    probability: float
    eta_s: Eta


class BalanceForecast(BaseModel):
    completes: bool
    eta_s: Eta | None
    reason: str | None = None


class FullForecast(BaseModel):
    eta_s: Eta


class Forecast(BaseModel):
    trips: list[TripForecast] = []
    balance: BalanceForecast | None = None
    full: FullForecast | None = None


class ForecastScore(BaseModel):
    """Sums over a pack's past forecasts of one outcome. They add up across a fleet."""

    target: str  # a protection, "balance" or "full"
    forecasts: int
    error_sum: float  # of |p50 - time left| / time left, each capped at 1
    covered: int  # forecasts whose p10 to p90 held the outcome


class Spread(BaseModel):
    p10: float
    p50: float
    p90: float


class CellLife(BaseModel):
    """At 25 °C. A figure is `None` while the twin cannot tell."""

    capacity_ah: float | None
    resistance_mohm: float | None


class Treatment(BaseModel):
    """How the pack has been used since its first sample."""

    discharged_ah: float
    charged_ah: float
    depth_of_discharge: float | None  # the mean of its discharges
    peak_discharge_a: float
    hottest_c: float | None
    hot_s: float
    flat_s: float
    cold_charging_s: float


class PackLife(BaseModel):
    since: Timestamp
    cycles: float  # rated capacities discharged
    cycles_left: Spread | None  # until `soh` stays under the profile's `end_of_life`
    cells: list[CellLife]
    treatment: Treatment


class FleetAgeing(BaseModel):
    packs: int  # that have lived to their end, or most of the way
    life_cycles: Spread
    soh: list[tuple[float, float]]  # against cycles, for a pack of the median life


class FleetReport(BaseModel):
    """What the packs of a profile have shown. A figure is `None` until one of them has measured it."""

    packs: int
    measured_packs: int  # those that have cycled deep enough to show their cells
    left_out: dict[str, str]  # packs that are unlike the rest, with the reason
    ocv: list[tuple[float, float]] | None = None  # state of charge and volts, as a profile takes them
    capacity_ah: Spread | None = None
    resistance_mohm: Spread | None = None
    heat_capacity_j_per_k: float | None = None  # a cell's
    cooling_s: float | None = None  # the thermal time constant
    ageing: FleetAgeing | None = None
    interval_scale: dict[str, float]  # what the model's intervals are stretched by, for each outcome


class FiringAlert(BaseModel):
    id: str
    rule: Rule
    severity: Severity
    since: Timestamp
    cell: int | None = None
    message: str


class PackState(BaseModel):
    type: Literal["state"] = "state"
    pack: str
    profile: str | None
    ts: Timestamp
    online: bool
    sleeping: bool = False  # offline, as is its habit
    cells: list[float | None]
    current: float | None
    temps: list[float | None]
    spread_mv: float | None
    soc: float | None
    soh: float | None
    life: PackLife | None = None  # needs `capacity_ah` and a current
    balancing: list[int]
    protector: ProtectorState | None
    charger: ChargerState | None
    caveats: list[str]  # what the twin has inferred, or does not know
    forecast: Forecast
    alerts: list[FiringAlert]


class PackSummary(msgspec.Struct, frozen=True, gc=False):
    """One row of a fleet overview. A struct, since a fleet's worth is made and sorted at a time."""

    pack: str
    profile: str | None
    ts: float
    online: bool
    current: float | None
    spread_mv: float | None
    soc: float | None
    soh: float | None
    balancing: bool
    tripped: tuple[Protection, ...]
    alerts: tuple[tuple[Rule, Severity], ...]
    next_trip_ts: float | None
    forecast_ts: float | None
    sleeping: bool = False
