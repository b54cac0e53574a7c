"""Where the chips put their events, and the mismatches that stand until the pack disproves them."""

from typing import Any, Literal

import msgspec

from twin.events import Event, Kind, Protection, Readings
from twin.sample import Sample

Reason = Literal["fet_conducts", "no_cause", "balancing_ineffective", "charges_past_full", "overcharges"]


class Mismatch(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    pack: str
    ts: float
    part: str
    reason: Reason
    message: str
    protection: Protection | None = None
    cell: int | None = None

    def event(self, before: Readings | None = None) -> Event:
        details = {"part": self.part, "reason": self.reason, "protection": self.protection, "cell": self.cell}
        return Event.create(self.pack, self.ts, Kind.MISMATCH, self.message, before=before, **details)


class Report:
    """The events of one sample."""

    __slots__ = ("_sample", "_standing", "events")

    def __init__(self, sample: Sample, standing: dict[str, Mismatch]) -> None:
        self._sample, self._standing = sample, standing
        self.events: list[Event] = []

    @property
    def ts(self) -> float:
        return self._sample.ts

    def add(
        self, kind: Kind, part: str | None, message: str, ts: float | None = None, **details: Any
    ) -> None:
        ts = self._sample.ts if ts is None else ts
        self.events.append(Event.create(self._sample.pack, ts, kind, message, part=part, **details))

    def mismatch(
        self,
        part: str,
        reason: Reason,
        subject: object,
        message: str,
        protection: Protection | None = None,
        cell: int | None = None,
    ) -> None:
        """`subject` tells it from others of its reason: a FET, or a cell."""
        found = Mismatch(self._sample.pack, self._sample.ts, part, reason, message, protection, cell)
        self._standing[_key(part, reason, subject)] = found
        self.events.append(found.event(Readings.of(self._sample)))

    def stands(self, part: str, reason: Reason, subject: object) -> bool:
        return bool(self._standing) and _key(part, reason, subject) in self._standing

    def disprove(self, part: str, reason: Reason, subject: object) -> None:
        if self._standing:
            self._standing.pop(_key(part, reason, subject), None)


def _key(part: str, reason: Reason, subject: object) -> str:
    return f"{part} {reason} {subject}"
