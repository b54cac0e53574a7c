"""`sensor_fault`: readings have been false for more than a moment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import NonNegativeFloat

from twin.events import Event, Severity
from twin.health.checks.case import Cause
from twin.health.rules.base import AlertRule, Finding, Verdict
from twin.health.sensors import Fault
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts

_LEAST_SAMPLES = 3


class SensorFault(AlertRule):
    for_s: NonNegativeFloat = 30

    def is_idle(self, pack: Alerts) -> bool:
        return not pack.sensors.faults

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        faults = pack.sensors.faults
        if not faults:
            return ()
        return [
            _finding(cause, fault)
            for cause, fault in faults.items()
            if fault.samples >= _LEAST_SAMPLES and fault.seen_ts - fault.since_ts >= self.for_s
        ]


def _finding(cause: Cause, fault: Fault) -> Finding:
    severity: Severity = "info" if cause is Cause.CLOCK else "warning"  # a wrong clock loses no reading
    return Finding(fault.message, severity, key=cause.value, cell=fault.cell, reason=cause.value)
