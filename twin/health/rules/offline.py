"""`offline`: the pack has gone silent, or its gateway says that it is gone, and that is not its habit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from twin.events import Event, Kind
from twin.health.rules.base import AlertRule, Finding, Verdict

if TYPE_CHECKING:
    from twin.health.alerts import Alerts


class Offline(AlertRule):
    def is_idle(self, pack: Alerts) -> bool:
        return True

    def check_link(self, pack: Alerts, change: Event) -> Verdict:
        """A profile that fixes the severity has asked to hear of every silence."""
        if change.kind is Kind.ONLINE or (pack.sleeping and self.severity is None):
            return ()
        return [Finding(change.message, reason=change.reason)]
