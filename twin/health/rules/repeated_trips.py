"""`repeated_trips`: one protection keeps acting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import Field, PositiveFloat

from twin.events import Event, Kind, Protection, Rule
from twin.health.rules.base import AlertRule, Finding, Verdict, duration, in_words
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts


class RepeatedTrips(AlertRule):
    count: int = Field(3, ge=2, le=1000)
    within_s: PositiveFloat = 86_400
    routine_within_s: PositiveFloat = 3600  # a tool may well be run flat three times in a day

    def is_idle(self, pack: Alerts) -> bool:
        return not pack.memory.trip_times

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        times = pack.memory.trip_times
        for event in events:
            if event.kind is Kind.TRIP and event.protection:
                times[event.protection] = [*times.get(event.protection, ()), sample.ts][-self.count :]
        if not times:
            return None
        findings = []
        for protection, trips in list(times.items()):
            window_s = self.routine_within_s if protection in pack.settings.routine else self.within_s
            if sample.ts - trips[-1] > window_s:
                del times[protection]
            elif firing := pack.finding(Rule.REPEATED_TRIPS, protection.value):
                findings.append(firing)
            elif len(trips) >= self.count and trips[-1] - trips[0] <= window_s:
                span = duration(trips[-1] - trips[0])
                name = "A" if protection is Protection.UNKNOWN else f"The {in_words(protection)}"
                message = f"{name} protection tripped {len(trips)} times in {span}"
                findings.append(Finding(message, key=protection.value, protection=protection))
        return findings
