"""What a twin reports, and the vocabulary that it reports in."""

from enum import StrEnum
from hashlib import blake2b
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from twin.sample import Sample
from twin.timestamps import Timestamp, to_micros


class Kind(StrEnum):
    TRIP = "trip"
    RELEASE = "release"
    SLEEP = "sleep"
    WAKE = "wake"
    BALANCE_START = "balance_start"
    BALANCE_END = "balance_end"
    CHARGE_PHASE = "charge_phase"
    MISMATCH = "mismatch"
    SENSOR_FAULT = "sensor_fault"
    OFFLINE = "offline"
    ONLINE = "online"
    ALERT = "alert"
    SWAP = "swap"


class Protection(StrEnum):
    OVER_VOLTAGE = "over_voltage"
    UNDER_VOLTAGE = "under_voltage"
    DISCHARGE_OVER_CURRENT_1 = "discharge_over_current_1"
    DISCHARGE_OVER_CURRENT_2 = "discharge_over_current_2"
    SHORT_CIRCUIT = "short_circuit"
    CHARGE_OVER_CURRENT = "charge_over_current"
    CHARGE_OVER_TEMP = "charge_over_temp"
    CHARGE_UNDER_TEMP = "charge_under_temp"
    DISCHARGE_OVER_TEMP = "discharge_over_temp"
    DISCHARGE_UNDER_TEMP = "discharge_under_temp"
    ZERO_VOLT_INHIBIT = "zero_volt_inhibit"
    OPEN_WIRE = "open_wire"
    INPUT_OVER_VOLTAGE = "input_over_voltage"
    DIE_OVER_TEMP = "die_over_temp"
    CHARGE_TIMEOUT = "charge_timeout"
    UNKNOWN = "unknown"  # the discharge was cut, and the readings cannot tell by which protection


class Evidence(StrEnum):
    MEASURED = "measured"  # samples stayed past the threshold for the chip's delay
    REPORTED = "reported"  # the pack said that a FET opened, or named the fault
    INFERRED = "inferred"  # the current or the telemetry stopped as the threshold was about to be crossed


class Phase(StrEnum):
    IDLE = "idle"
    TRICKLE = "trickle"
    CC = "cc"
    CV = "cv"
    FULL = "full"
    STOPPED = "stopped"


class Rule(StrEnum):
    IMBALANCE = "imbalance"
    WEAK_CELL = "weak_cell"
    TRIP = "trip"
    TRIP_SOON = "trip_soon"
    REPEATED_TRIPS = "repeated_trips"
    MISMATCH = "mismatch"
    SENSOR_FAULT = "sensor_fault"
    OFFLINE = "offline"


Severity = Literal["info", "warning", "critical"]


class Readings(BaseModel):
    """What the pack read just before an event."""

    model_config = ConfigDict(frozen=True)

    ts: Timestamp
    cells: tuple[float | None, ...]
    current: float | None = None
    temps: tuple[float | None, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> Self:
        return cls(ts=sample.ts, cells=sample.cells, current=sample.current, temps=sample.temps)


class Event(BaseModel):
    """Something that happened to a pack. Fields that do not apply to its kind are `None`."""

    model_config = ConfigDict(frozen=True)

    type: Literal["event"] = "event"
    id: str
    pack: str
    ts: Timestamp
    kind: Kind
    message: str
    profile: str | None = None
    protection: Protection | None = None
    cell: int | None = None
    part: str | None = None
    evidence: Evidence | None = None
    confidence: float | None = None
    before: Readings | None = None
    phase: Phase | None = None
    reason: str | None = None
    rule: Rule | None = None
    state: Literal["firing", "resolved"] | None = None
    severity: Severity | None = None
    alert_id: str | None = None

    @classmethod
    def create(cls, pack: str, ts: float, kind: Kind, message: str, **details: Any) -> Self:
        """Make an event whose id follows from what happened, so that a repeat of it is harmless."""
        identity = (pack, to_micros(ts), kind, *(details.get(name) for name in _IDENTIFYING))
        digest = blake2b("\0".join(map(str, identity)).encode(), digest_size=10).hexdigest()
        return cls(id=digest, pack=pack, ts=ts, kind=kind, message=message, **details)

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


# Stored ids depend on this list: wording and estimates stay out of it, and it never changes.
_IDENTIFYING = ("protection", "cell", "part", "phase", "reason", "rule", "state")
