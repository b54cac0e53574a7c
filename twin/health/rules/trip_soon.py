"""`trip_soon`: a trip is forecast within minutes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec
from pydantic import PositiveFloat

from twin.events import Event, Kind, Rule, Severity
from twin.health.rules.base import AlertRule, Finding, Verdict, duration, in_words
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts

_CONFIRMING_S = 5  # and a second sample
_CLEAR_S = 300  # outlasts a pause in the work


class Approach(msgspec.Struct, gc=False):
    since_ts: float
    seen_ts: float


class TripSoon(AlertRule):
    within_s: PositiveFloat = 300

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        trip_ts, approach, ts = pack.forecaster.next_trip_ts, pack.memory.approach, sample.ts
        if approach is None:
            if trip_ts is not None and trip_ts - ts <= self.within_s:
                pack.memory.approach = Approach(ts, ts)
            return None

        if firing := pack.finding(Rule.TRIP_SOON):
            if trip_ts is not None and trip_ts - ts <= 2 * self.within_s:
                approach.seen_ts = ts
            came = any(event.kind is Kind.TRIP and event.protection is firing.protection for event in events)
            if not (came or firing.protection in pack.board.tripped) and ts - approach.seen_ts < _CLEAR_S:
                return None
        elif trip_ts is not None and trip_ts - ts <= self.within_s:
            trip = pack.forecaster.next_trip(ts) if ts - approach.since_ts >= _CONFIRMING_S else None
            if trip is None or trip.protection in pack.board.tripped:
                return None
            approach.seen_ts = ts
            where = f" on cell {trip.cell}" if trip.cell else ""
            when = duration(trip.eta_s.p50)
            message = f"The {in_words(trip.protection)} protection is likely to trip{where} in about {when}"
            severity: Severity = "info" if trip.protection in pack.settings.routine else "warning"
            return [Finding(message, severity, cell=trip.cell, protection=trip.protection)]
        pack.memory.approach = None
        return ()

    def check_link(self, pack: Alerts, change: Event) -> Verdict:
        """A forecast of minutes does not outlast a silence."""
        pack.memory.approach = None
        return ()
