"""Runs the alert rules for one pack, and turns changes in their findings into events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import msgspec

from twin.cells.model import CellModel
from twin.chips.board import Board
from twin.chips.observer import GAP_S
from twin.events import Event, Kind, Protection, Rule, Severity
from twin.forecast.forecaster import Forecaster
from twin.health.rules.base import AlertRule, Finding, duration
from twin.health.rules.imbalance import Spread
from twin.health.rules.trip import LastTrip
from twin.health.rules.trip_soon import Approach
from twin.health.rules.weak_cell import CellWatch
from twin.health.sensors import SensorCheck
from twin.sample import Sample
from twin.state import FiringAlert

if TYPE_CHECKING:
    from twin.profile import Profile

_TRIP_RULES = (Rule.TRIP, Rule.REPEATED_TRIPS)
_BATTERY_RULES = (Rule.IMBALANCE, Rule.WEAK_CELL, Rule.REPEATED_TRIPS, Rule.MISMATCH)


class OpenAlert(msgspec.Struct, gc=False):
    id: str
    since_ts: float
    severity: Severity
    first: Finding  # as it fired
    latest: Finding


class AlertMemory(msgspec.Struct, omit_defaults=True):
    open: dict[Rule, dict[str, OpenAlert]] = {}  # by the finding's key

    # What the rules remember:
    spread: Spread | None = None
    balanced_ts: float | None = None
    cell_watch: CellWatch = msgspec.field(default_factory=CellWatch)
    last_trips: dict[Protection, LastTrip] = {}
    trip_times: dict[Protection, list[float]] = {}
    approach: Approach | None = None


class Alerts:
    """Also the rules' view of the pack."""

    __slots__ = ("_awake", "board", "cells", "forecaster", "memory", "sensors", "settings", "sleeping")

    def __init__(
        self,
        profile: Profile,
        sensors: SensorCheck,
        board: Board,
        cells: CellModel,
        forecaster: Forecaster,
        memory: AlertMemory | None = None,
    ) -> None:
        self.memory = memory or AlertMemory()
        self.settings = profile.alerts
        self.sensors, self.board, self.cells, self.forecaster = sensors, board, cells, forecaster
        self.sleeping = False  # for `check_link`: the silence that begins is the pack's habit
        self._awake: Sequence[tuple[Rule, AlertRule]] | None = None  # the rules that are not idle

    def step(self, sample: Sample, events: list[Event]) -> None:
        """Judge a sample that the rest of the twin has seen, and add alerts to the events that it caused."""
        open_alerts, awake = self.memory.open, self._awake
        news = self._after_past_trips(sample, events) if events else events
        for name, rule in self.settings.rules if events or awake is None else awake:
            findings = rule.check(self, sample, news)
            if findings or (open_alerts and findings is not None and name in open_alerts):
                self._settle(name, findings, sample.pack, sample.ts, events)
        if events or awake is None:
            for name in [name for name in open_alerts if not self.settings.of(name).enabled]:
                self._settle(name, (), sample.pack, sample.ts, events)  # switched off since it fired
            for table in (open_alerts, self.memory.last_trips, self.memory.trip_times):
                if not table:
                    table.clear()  # which frees the room that it had grown to
            rules = self.settings.rules
            self._awake = [entry for entry in rules if entry[0] in open_alerts or not entry[1].is_idle(self)]

    def _after_past_trips(self, sample: Sample, events: list[Event]) -> list[Event]:
        """Deal with the trips from long before this sample, and give the other events."""
        past = [event for event in events if event.kind is Kind.TRIP and sample.ts - event.ts > GAP_S]
        news = [event for event in events if event not in past]
        self.on_past_trips(past, events)
        return news

    def on_past_trips(self, found: Sequence[Event], events: list[Event]) -> None:
        """Trips that began a silence alert at their own time, so that an old one does not pass for news."""
        for trip in [event for event in found if event.kind is Kind.TRIP]:
            for name in _TRIP_RULES:
                if (rule := self.settings.of(name)).enabled:
                    findings = rule.check(self, Sample(trip.ts, (), pack=trip.pack), [trip])
                    self._settle(name, findings or (), trip.pack, trip.ts, events)
            self._settle(Rule.TRIP_SOON, (), trip.pack, trip.ts, events)
            self.memory.approach = self._awake = None

    def on_link_change(self, change: Event, sleeping: bool, events: list[Event]) -> None:
        """Follow an `offline` or `online` event."""
        self.sleeping = sleeping
        for rule in Rule:
            configured = self.settings.of(rule)
            findings = configured.check_link(self, change) if configured.enabled else ()
            if findings is not None:
                self._settle(rule, findings, change.pack, change.ts, events)

    def forget_battery(self, sample: Sample, events: list[Event]) -> None:
        """Resolve what was wrong with a battery that has been swapped, and keep no record of its cells."""
        for rule in _BATTERY_RULES:
            self._settle(rule, (), sample.pack, sample.ts, events)
        memory = self.memory
        memory.spread, memory.balanced_ts, memory.cell_watch, memory.trip_times = None, None, CellWatch(), {}

    def finding(self, rule: Rule, key: str = "") -> Finding | None:
        """That of an open alert."""
        alerts = self.memory.open.get(rule)
        return alerts[key].latest if alerts and key in alerts else None

    def firing(self) -> list[FiringAlert]:
        return [
            FiringAlert(
                id=alert.id,
                rule=rule,
                severity=alert.severity,
                since=alert.since_ts,
                cell=alert.latest.cell,
                message=alert.latest.message,
            )
            for rule, alerts in self.memory.open.items()
            for alert in alerts.values()
        ]

    def _settle(
        self, rule: Rule, findings: Sequence[Finding], pack: str, ts: float, events: list[Event]
    ) -> None:
        """Make the rule's open alerts those of `findings`."""
        before = self.memory.open.get(rule, {})
        after: dict[str, OpenAlert] = {}
        for finding in findings:
            if alert := before.pop(finding.key, None) or after.get(finding.key):
                alert.latest = finding
            else:
                alert = OpenAlert(
                    "", ts, self.settings.of(rule).severity or finding.severity, finding, finding
                )
                fired = _event(pack, ts, rule, "firing", finding.message, alert)
                alert.id = fired.id
                events.append(fired.model_copy(update={"alert_id": fired.id}))
            after[finding.key] = alert
        for alert in before.values():
            message = f"Over after {duration(ts - alert.since_ts)}: {alert.first.message}"
            events.append(_event(pack, ts, rule, "resolved", message, alert))
        if after:
            self.memory.open[rule] = after
        else:
            self.memory.open.pop(rule, None)


def _event(
    pack: str, ts: float, rule: Rule, state: Literal["firing", "resolved"], message: str, alert: OpenAlert
) -> Event:
    return Event.create(
        pack,
        ts,
        Kind.ALERT,
        message,
        rule=rule,
        state=state,
        severity=alert.severity,
        alert_id=alert.id,
        cell=alert.first.cell,
        protection=alert.first.protection,
        reason=alert.first.reason,
    )
