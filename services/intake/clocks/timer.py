"""Dates samples by a timer that counts from some unknown start: an uptime, or a clock that is wrong.

A message is never sent after it arrives. So its arrival less its timer is the latest that the count can have
started, and the earliest such bound is the best. That start is the count's anchor, and dates all its samples.
It is remembered, so that a message that is late or sent again gets the times that it would have had.

1. Uploads that have come before are dropped.
2. Each of the others is split into runs, and each run joins the count that it fits, or begins a new one.
3. The counts are dated from the last to the first, since each had ended before the next began.
"""

import math
import zlib
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from services.intake.clocks import series
from services.intake.clocks.series import LEAST_STEP_S, NEAR_S
from services.intake.memory import Boot, Memory, Upload
from twin import Sample

_JITTER_S = 2.0  # a message within this of its anchor is on time
_HICCUP_S = 15.0  # any network or broker may hold a message up for this long
_LONGEST_UPTIME_S = 1e8  # a timer above this is a date, and did not start at 0

_KEPT_BOOTS, _KEPT_ANCHORS = 3, 4
_DIGEST_BYTES = 6
_SEEN_BYTES = {"seen_singles": 16 * _DIGEST_BYTES, "seen_lists": 32 * _DIGEST_BYTES}

_RESTARTED = "samples from before a restart of the timer have no known time, and are put just before it"
_SQUEEZED = "the timer ran faster than the messages came, so samples are closer together than they were taken"
_encode = msgspec.msgpack.Encoder().encode


class Dated(NamedTuple):
    samples: list[Sample]
    memory: Memory
    repeats: int
    doubts: set[str]


def timer_s(upload: Upload) -> float:
    """The timer at sending, as far as the message shows it."""
    if upload.sent_s is not None:
        return upload.sent_s
    return series.runs_of(upload.samples, None)[-1][-1].ts


def can_date_at_once(upload: Upload, memory: Memory) -> bool:
    """Whether the messages that may be right behind this one could add nothing."""
    runs = series.runs_of(upload.samples, upload.sent_s)
    if upload.counted or len(runs) > 1 or series.is_after(runs[0][-1].ts, upload.sent_s):
        return False
    if upload.sent_s is not None and not upload.queued:
        return True
    if not memory.boots or (boot := memory.boots[-1]).newest_s >= runs[0][0].ts:
        return False
    return abs(upload.received_ts - timer_s(upload) - boot.anchors[-1][1]) <= _JITTER_S


def date(uploads: Sequence[Upload], memory: Memory) -> Dated:
    """Date uploads that arrived one after another. The memory that results has none waiting."""
    fresh, memory = without_repeats(uploads, memory)
    counts = [_Count.recalled(boot) for boot in memory.boots]
    for upload in _joined_if_one_series(fresh):
        _sort_in(upload, counts)
    samples: list[Sample] = []
    doubts: set[str] = set()
    for at in reversed(range(len(counts))):
        if counts[at].heard:
            samples[:0] = counts[at].date(counts[:at], counts[at + 1 :], doubts)
    boots = tuple(count.boot() for count in counts[-_KEPT_BOOTS:])
    return Dated(samples, replace(memory, boots=boots, waiting=()), len(uploads) - len(fresh), doubts)


def without_repeats(uploads: Sequence[Upload], memory: Memory) -> tuple[list[Upload], Memory]:
    """The uploads that are new, and a memory that has seen them.

    A broker sends again all that was not acknowledged, in order. That may be more than is remembered. But
    then it holds all that is, and whatever comes before that is older still.
    """
    kinds = ["seen_singles" if len(upload.samples) == 1 else "seen_lists" for upload in uploads]
    digests = [_digest((upload.samples, upload.sent_s)) for upload in uploads]
    fresh: set[int] = set()
    for kind in set(kinds):
        joined: bytes = getattr(memory, kind)
        known = [joined[at : at + _DIGEST_BYTES] for at in range(0, len(joined), _DIGEST_BYTES)]
        first = 0
        if len(joined) == _SEEN_BYTES[kind] and len(digests) > len(known) and set(known) <= set(digests):
            first = digests.index(known[0])
        seen = dict.fromkeys(known)
        for at in range(first, len(uploads)):
            if kinds[at] == kind and (digests[at] not in seen or _may_recur(uploads[at], memory)):
                fresh.add(at)
                seen[digests[at]] = None
        memory = replace(memory, **{kind: b"".join(seen)[-_SEEN_BYTES[kind] :]})
    return [uploads[at] for at in sorted(fresh)], memory


def _may_recur(upload: Upload, memory: Memory) -> bool:
    """A pack at rest says the same again if its clock is stuck, or its timer starts anew for each sample."""
    if len(upload.samples) > 1 or upload.sent_s is not None or upload.queued:
        return False
    has_run = memory.boots and memory.boots[-1].newest_s - memory.boots[-1].first_s > series.ROUNDING_S / 2
    return not has_run and (upload.samples[0].clock_fault or upload.samples[0].ts <= NEAR_S)


def _digest(value: object) -> bytes:
    return blake2b(_encode(value), digest_size=_DIGEST_BYTES).digest()


def _readings_digest(sample: Sample) -> bytes:
    return _digest(replace(sample, ts=0.0))


def _joined_if_one_series(uploads: list[Upload]) -> list[Upload]:
    """Chunks that do not state the timer may come in any order, if together they make one even series."""
    if len(uploads) < 2 or any(u.sent_s is not None or u.counted or len(u.samples) == 1 for u in uploads):
        return uploads
    samples = sorted((sample for upload in uploads for sample in upload.samples), key=lambda each: each.ts)
    step_s = series.usual_step_s(sorted(sample.ts for sample in uploads[0].samples)) or 0
    if all(0.51 * step_s < b.ts - a.ts <= NEAR_S for a, b in pairwise(samples)):
        return [replace(uploads[-1], samples=tuple(samples))]
    return uploads


def _sort_in(upload: Upload, counts: list["_Count"]) -> None:
    """The count that was running at sending stays last. Earlier runs go before it."""
    sender = zlib.crc32(upload.topic.encode(errors="replace"))
    runs = series.runs_of(upload.samples, upload.sent_s)
    current = [] if series.is_after(runs[-1][-1].ts, upload.sent_s) else runs.pop()
    sent_s = current[-1].ts if upload.sent_s is None else upload.sent_s
    if not (counts and counts[-1].sender == sender and counts[-1].was_running(upload, current, sent_s, runs)):
        counts.append(_Count(sender))
    counts[-1].hear(upload, current, sent_s)
    for position, run in enumerate(runs):
        earlier = [count for count in counts[:-1] if count.sender == sender]
        count = next((count for count in earlier if count.has_its_newest_in(run)), None)
        if count is None and not position and earlier and earlier[-1].goes_on_with(run, counts[-1]):
            count = earlier[-1]
        if count is None:
            counts.insert(-1, count := _Count(sender))
        count.heard = True
        count.add(run)


@dataclass(slots=True)
class _Count:
    """A `Boot` while new samples join it."""

    sender: int
    known: Boot | None = None
    anchors: list[tuple[float, float]] = field(default_factory=list)
    first_s: float = math.inf
    newest_s: float = -math.inf
    newest_digest: bytes = b""
    timer_s: float = -math.inf
    lag_s: float = 0.0

    heard: bool = False
    samples: list[Sample] = field(default_factory=list)  # the new ones, sorted
    uploads: list[Upload] = field(default_factory=list)  # that were sent while it ran
    latest_start_ts: float = math.inf  # by those uploads

    @classmethod
    def recalled(cls, boot: Boot) -> "_Count":
        state = boot.first_s, boot.newest_s, boot.newest_digest, boot.timer_s, boot.lag_s
        return cls(boot.sender, boot, list(boot.anchors), *state)

    def boot(self) -> Boot:
        state = self.first_s, self.newest_s, self.newest_digest, self.timer_s, self.lag_s
        return Boot(self.sender, tuple(self.anchors[-_KEPT_ANCHORS:]), *state)

    @property
    def start_ts(self) -> float:
        """When the timer read 0, by the last anchor, or before there is one by the uploads."""
        return self.anchors[-1][1] if self.anchors else self.latest_start_ts

    def ts_at(self, reading_s: float) -> float:
        anchor = next((each for each in reversed(self.anchors) if reading_s > each[0]), self.anchors[0])
        return anchor[1] + reading_s

    def has_its_newest_in(self, run: Sequence[Sample]) -> bool:
        return any(s.ts == self.newest_s and _readings_digest(s) == self.newest_digest for s in run)

    def was_running(
        self, upload: Upload, run: list[Sample], sent_s: float, before: list[list[Sample]]
    ) -> bool:
        """Whether this count is the one that read `sent_s` as the upload was sent, and timed its last run."""
        is_stated, lag_s = upload.sent_s is not None, upload.received_ts - sent_s - self.start_ts
        is_single = len(upload.samples) == 1
        if upload.counted or (
            not (is_single and self._stands_at(run)) and series.interleave(run, self.samples)
        ):
            return False
        if is_stated and abs(lag_s) <= _JITTER_S:
            return True
        if not is_single and (upload.queued or not is_stated) and self.has_its_newest_in(run):
            return True
        if before and not any(u.sent_s == upload.sent_s for u in self.uploads if is_stated):
            return False  # the restart is in the message
        first_s = run[0].ts if run else sent_s
        since_s = sent_s - first_s if sent_s > _LONGEST_UPTIME_S else sent_s
        newest_s = self.newest_s if self.newest_digest else self.timer_s
        could_restart = upload.received_ts - since_s > self.start_ts + newest_s - _JITTER_S
        if first_s > newest_s or self._stands_at(run):
            return first_s - newest_s <= series.LONGEST_GAP_S and (first_s > NEAR_S or not could_restart)
        if could_restart or not run:
            return False
        if run[-1].ts < self.first_s:  # wholly older: the buffer after a live sample, or chunks in reverse
            gap_s = self.first_s - run[-1].ts
            is_after_live = self.first_s == self.newest_s and gap_s <= series.LONGEST_GAP_S
            return gap_s <= NEAR_S if is_stated else gap_s <= NEAR_S or is_after_live
        both_from_zero = max(first_s, self.first_s) <= NEAR_S
        if is_stated:
            return 0 < lag_s <= _HICCUP_S or (lag_s > 0 and not both_from_zero)
        return not both_from_zero

    def _stands_at(self, run: Sequence[Sample]) -> bool:
        """The timer has not moved since the newest sample: it is coarser than the period, or stuck."""
        return len(run) == 1 and 0 <= self.newest_s - run[0].ts < series.ROUNDING_S / 2

    def goes_on_with(self, run: list[Sample], following: "_Count") -> bool:
        """Whether a run from before a restart belongs to this count, the last that is known before it."""
        if not self.anchors and not self.uploads:  # chunks of one run
            gap_s = max(run[0].ts - self.newest_s, self.first_s - run[-1].ts)
            return (gap_s <= NEAR_S or run[0].ts > NEAR_S) and not series.interleave(run, self.samples)
        if self.anchors and self.start_ts + run[-1].ts > following.start_ts + _JITTER_S:
            return False
        return run[0].ts > max(self.newest_s - NEAR_S, min(self.newest_s, NEAR_S))

    def hear(self, upload: Upload, run: list[Sample], sent_s: float) -> None:
        """Take an upload that was sent while this count ran, with its last run."""
        if self._stands_at(run) and (upload.sent_s is None or not self.has_its_newest_in(run)):
            run = [replace(run[0], ts=self.newest_s + LEAST_STEP_S)]
            sent_s = max(sent_s, run[0].ts)
        self.add(run)
        self.heard, self.timer_s = True, max(self.timer_s, sent_s)
        self.latest_start_ts = min(self.latest_start_ts, upload.received_ts - sent_s)
        self.uploads.append(upload)

    def add(self, run: list[Sample]) -> None:
        for sample in _distinct(run):
            insort(self.samples, sample, key=lambda each: each.ts)
        if run:
            self.first_s = min(self.first_s, run[0].ts)
            if (newest := self.samples[-1]).ts >= self.newest_s:
                self.newest_s, self.newest_digest = newest.ts, _readings_digest(newest)

    def date(self, earlier: list["_Count"], later: list["_Count"], doubts: set[str]) -> list[Sample]:
        """The new samples, with their times. The `later` counts have been dated."""
        if self.known:
            after_s = self.known.newest_s
            self._follow_arrivals(self.known)
            after_ts = self.ts_at(after_s) if self.known.newest_digest else -math.inf
        else:
            after_s = -math.inf
            after_ts = self._anchor(earlier, later[0] if later else None, doubts)
        old = [self.ts_at(sample.ts) for sample in self.samples if sample.ts <= after_s]
        new = [self.ts_at(sample.ts) for sample in self.samples[len(old) :]]
        if new and new[0] <= after_ts:
            span_s = new[-1] - new[0]
            new = series.between(new, after_ts, new[-1])
            self.anchors[-1] = self.anchors[-1][0], new[-1] - self.newest_s  # so that the next come after
            if new[-1] - new[0] < 0.9 * span_s - _JITTER_S:
                doubts.add(_SQUEEZED)
        return [replace(sample, ts=round(ts, 6)) for sample, ts in zip(self.samples, old + new, strict=True)]

    def _follow_arrivals(self, known: Boot) -> None:
        """Move the anchor, for the new readings only, if the timer has drifted or stood still."""
        if not self.uploads or self.timer_s < known.timer_s + (0 if self.newest_s > known.newest_s else 1e-9):
            return
        last, advance_s = self.uploads[-1], self.timer_s - known.timer_s
        lag_s = self.latest_start_ts - self.start_ts
        is_single = last.sent_s is None and len(last.samples) == len(self.uploads) == 1
        is_fresh = last.sent_s is not None or is_single  # the end of a list may be any age
        # A delay passes. The same lag twice over is the timer's own.
        is_lasting = abs(lag_s - known.lag_s) < advance_s / 2 and known.lag_s > _JITTER_S
        is_stuck = is_single and advance_s < series.ROUNDING_S / 2
        fell_behind = not last.queued and (is_lasting or is_stuck or (is_fresh and lag_s > _HICCUP_S))
        if lag_s < -_JITTER_S or (lag_s > _JITTER_S and fell_behind):
            self.anchors = [each for each in self.anchors if each[0] < known.newest_s] or self.anchors[:1]
            self.anchors.append((known.newest_s, self.latest_start_ts))
            lag_s = 0.0
        self.lag_s = lag_s

    def _anchor(self, earlier: list["_Count"], following: "_Count | None", doubts: set[str]) -> float:
        """Choose a new count's start. Returns the time that its samples must come after."""
        start_ts, after_ts = self.latest_start_ts, -math.inf
        is_exact = any(upload.sent_s is not None and not upload.queued for upload in self.uploads)
        if not is_exact and self.samples:
            step_s = series.usual_step_s(sample.ts for sample in self.samples) or LEAST_STEP_S
            overflow_s = series.overflow_s(self.newest_s)
            ended_s = max(overflow_s or self.newest_s + min(step_s, NEAR_S), self.timer_s)
            if following and following.began_ts - ended_s < start_ts:
                start_ts = following.began_ts - ended_s
                if not (overflow_s or any(upload.counted for upload in self.uploads)):
                    doubts.add(_RESTARTED)
            for other in reversed([count for count in earlier if count.anchors and count.newest_digest]):
                first_ts, newest_ts = other.ts_at(other.first_s), other.ts_at(other.newest_s)
                if start_ts + self.newest_s < first_ts or start_ts + self.first_s > newest_ts:
                    continue
                if start_ts + (self.first_s + self.newest_s) / 2 > newest_ts or len(self.samples) == 1:
                    after_ts = newest_ts
                    break
                # There is no room after the other's samples, and two runs must not be shuffled together.
                start_ts = other.began_ts - ended_s
                doubts.add(_RESTARTED)
        self.anchors = [(-math.inf, start_ts)]
        return after_ts

    @property
    def began_ts(self) -> float:
        """Before this, an earlier count had ended."""
        oldest_s = min(self.first_s, self.timer_s) if self.timer_s >= 0 else self.first_s
        return self.ts_at(oldest_s if oldest_s > _LONGEST_UPTIME_S else 0.0)


def _distinct(run: list[Sample]) -> Iterator[Sample]:
    """Different samples with one reading of a coarse timer are all kept, in their order."""
    last_s, last = -math.inf, None
    for sample in run:
        if sample != last:
            last_s = max(sample.ts, last_s + LEAST_STEP_S)
            yield sample if last_s == sample.ts else replace(sample, ts=last_s)
        last = sample
