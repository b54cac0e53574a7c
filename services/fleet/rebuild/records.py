"""The stored forms of what a pack waits for, and of what a rebuild leaves."""

from itertools import pairwise
from typing import Literal, Self

import msgspec
from msgspec.structs import replace

from services.fleet.snapshots import Trail

_MOST_SPANS = 8
_SPAN_GAP_S = 3600.0


class RebuildRequest(msgspec.Struct, frozen=True, tag="rebuild"):
    pack: str
    start: float | None = None


class LateSpan(msgspec.Struct, frozen=True, order=True, array_like=True):
    """Samples that were older than their twin's last. Any of them may be a repeat."""

    first_ts: float
    last_ts: float
    samples: int = 1


def merged(*spans: LateSpan) -> tuple[LateSpan, ...]:
    """A few spans, oldest first. Distant ones stay apart, so that a stray sample holds up no others."""
    kept = sorted(spans)
    while len(kept) > 1:
        gap_s, at = min((b.first_ts - a.last_ts, at) for at, (a, b) in enumerate(pairwise(kept)))
        if gap_s > _SPAN_GAP_S and len(kept) <= _MOST_SPANS:
            break
        older, newer = kept[at], kept.pop(at + 1)
        kept[at] = LateSpan(older.first_ts, max(older.last_ts, newer.last_ts), older.samples + newer.samples)
    return tuple(kept)


class Outcome(msgspec.Struct, frozen=True, omit_defaults=True):
    reason: Literal["request", "late_data"]
    start: float | None = None
    has_failed: bool = False
    examined_from: float | None = None
    samples: int = 0
    added: int = 0
    superseded: int = 0
    cause: str | None = None


class Backlog(msgspec.Struct, frozen=True, omit_defaults=True):
    """What one pack waits for, and how its latest rebuild ended."""

    request: RebuildRequest | None = None
    late: tuple[LateSpan, ...] = ()
    left_out: tuple[LateSpan, ...] = ()  # until a rebuild reaches back to them
    why_left_out: str | None = None
    latest: Outcome | None = None

    def awaited(self, cause: str | None = None) -> Outcome:
        """Of the rebuild that it waits for, as far as that is known."""
        if self.request:
            return Outcome("request", self.request.start, cause=cause)
        return Outcome("late_data", self.late[0].first_ts, cause=cause)

    def with_late(self, span: LateSpan) -> Self:
        return replace(self, late=merged(*self.late, span))

    def with_request(self, request: RebuildRequest) -> Self:
        """Of two, the one that reaches further back."""
        starts = [each.start for each in (self.request, request) if each]
        start = None if None in starts else min(ts for ts in starts if ts is not None)
        return replace(self, request=replace(request, start=start))

    def leaving_out(self, span: LateSpan, why: str) -> Self:
        return replace(self, left_out=merged(*self.left_out, span), why_left_out=why)

    def examined_from(self, ts: float) -> Self:
        left_out = tuple(span for span in self.left_out if span.first_ts < ts)
        return replace(self, left_out=left_out, why_left_out=self.why_left_out if left_out else None)


class Rebuilt(msgspec.Struct, frozen=True, tag="rebuilt"):
    """The end of a rebuild. It holds the new twin, since a recovery must not depend on the history."""

    pack: str
    backlog: Backlog
    twin: bytes = b""  # empty if the live one stays
    trail: Trail | None = None


class Correction(msgspec.Struct, frozen=True):
    """What the history must change, after it has taken the rest of the same entry."""

    pack: str
    start: float  # of the span whose events are superseded, unless they are among the replacements
    end: float
    replacements: list[str]  # as JSON
    dropped_days_ts: list[float]
