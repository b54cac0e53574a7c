"""`trip`: a protection has acted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec

from twin.events import Event, Kind, Protection, Severity
from twin.health.rules.base import AlertRule, Finding, Verdict
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts

_DANGEROUS = {
    Protection.SHORT_CIRCUIT,
    Protection.OPEN_WIRE,
    Protection.ZERO_VOLT_INHIBIT,
    Protection.CHARGE_OVER_TEMP,
    Protection.DISCHARGE_OVER_TEMP,
}
_CHATTER_S = 600  # a protection that trips again within this time keeps its alert open between trips


class LastTrip(msgspec.Struct, gc=False):
    finding: Finding
    ts: float
    chattering: bool


class Trip(AlertRule):
    def is_idle(self, pack: Alerts) -> bool:
        return not pack.memory.last_trips

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        trips, ts = pack.memory.last_trips, sample.ts
        for event in events:
            if event.kind is Kind.TRIP and (protection := event.protection):
                severity = _severity(protection, pack.settings.routine)
                finding = Finding(event.message, severity, protection.value, event.cell, protection)
                trips[protection] = LastTrip(
                    finding, ts, chattering=protection in trips and ts - trips[protection].ts < _CHATTER_S
                )
        if not trips:
            return None
        findings = []
        for protection, trip in list(trips.items()):
            recent = ts - trip.ts < _CHATTER_S
            # A trip may be over by the sample that reveals it.
            if protection in pack.board.tripped or trip.ts == ts or (recent and trip.chattering):
                findings.append(trip.finding)
            elif not recent:
                del trips[protection]
        return findings

    def check_link(self, pack: Alerts, change: Event) -> Verdict:
        """No sample may come for days to resolve a trip that is over already."""
        trips = pack.memory.last_trips
        return [trip.finding for protection, trip in trips.items() if protection in pack.board.tripped]


def _severity(protection: Protection, routine: Sequence[Protection]) -> Severity:
    if protection in routine:
        return "info"
    return "critical" if protection in _DANGEROUS else "warning"
