"""One count of a pack's timer, from a boot to the next: which samples are its own, and their times."""

import math
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b

import msgspec
from msgspec.structs import replace

from services.intake.clocks import series
from services.intake.clocks.series import LEAST_STEP_S, NEAR_S
from services.intake.memory import Boot, Upload
from twin import Sample

DIGEST_BYTES = 6
JITTER_S = 2.0  # a message within this of its anchor is on time
_HICCUP_S = 15.0  # any network or broker may hold a message up for this long
_LONGEST_UPTIME_S = 1e8  # a timer above this is a date, and did not start at 0
_KEPT_ANCHORS = 4

_RESTARTED = "samples from before a restart of the timer have no known time, and are put just before it"
_SQUEEZED = "the timer ran faster than the messages came, so samples are closer together than they were taken"
_encode = msgspec.msgpack.Encoder().encode


def digest_of(value: object) -> bytes:
    return blake2b(_encode(value), digest_size=DIGEST_BYTES).digest()


def readings_digest(sample: Sample) -> bytes:
    return digest_of(replace(sample, ts=0.0))


@dataclass(slots=True)
class Count:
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
    def recalled(cls, boot: Boot) -> "Count":
        state = boot.first_s, boot.newest_s, boot.newest_digest, boot.timer_s, boot.lag_s
        return cls(boot.sender, boot, list(boot.anchors), *state)

    def boot(self) -> Boot:
        state = self.first_s, self.newest_s, self.newest_digest, self.timer_s, self.lag_s
        return Boot(self.sender, tuple(self.anchors[-_KEPT_ANCHORS:]), *state)

    @property
    def start_ts(self) -> float:
        """When the timer read 0, by the last anchor, or before there is one by the uploads."""
        return self.anchors[-1][1] if self.anchors else self.latest_start_ts

    @property
    def _is_exact(self) -> bool:
        """An upload stated the timer, and came straight here."""
        return any(upload.sent_s is not None and not upload.queued for upload in self.uploads)

    def ts_at(self, reading_s: float) -> float:
        anchor = next((each for each in reversed(self.anchors) if reading_s > each[0]), self.anchors[0])
        return anchor[1] + reading_s

    def has_its_newest_in(self, run: Sequence[Sample]) -> bool:
        return any(s.ts == self.newest_s and readings_digest(s) == self.newest_digest for s in run)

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
        if is_stated and abs(lag_s) <= JITTER_S:
            return True
        if not is_single and (upload.queued or not is_stated) and self.has_its_newest_in(run):
            return True
        if before and not any(u.sent_s == upload.sent_s for u in self.uploads if is_stated):
            return False  # the restart is in the message
        first_s = run[0].ts if run else sent_s
        since_s = sent_s - first_s if sent_s > _LONGEST_UPTIME_S else sent_s
        newest_s = self.newest_s if self.newest_digest else self.timer_s
        could_restart = upload.received_ts - since_s > self.start_ts + newest_s - JITTER_S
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

    def goes_on_with(self, run: list[Sample], following: "Count") -> bool:
        """Whether a run from before a restart belongs to this count, the last that is known before it."""
        if max(run[0].ts - self.newest_s, self.first_s - run[-1].ts) > series.LONGEST_GAP_S:
            return False
        if not self.anchors and not self.uploads:  # chunks of one run
            gap_s = max(run[0].ts - self.newest_s, self.first_s - run[-1].ts)
            return (gap_s <= NEAR_S or run[0].ts > NEAR_S) and not series.interleave(run, self.samples)
        if (self.anchors or self._is_exact) and self.start_ts + run[-1].ts > following.start_ts + JITTER_S:
            return False
        heard_s = self.known.newest_s if self.known else self.newest_s
        is_next = run[0].ts > max(heard_s - NEAR_S, min(heard_s, NEAR_S))
        return is_next and not series.interleave(run, self.samples)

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
                self.newest_s, self.newest_digest = newest.ts, readings_digest(newest)

    def date(
        self, earlier: list["Count"], later: list["Count"], now_ts: float, doubts: set[str]
    ) -> list[Sample]:
        """The new samples, with their times. The `later` counts have been dated."""
        if self.known:
            after_s = self.known.newest_s
            self._follow_arrivals(self.known)
            after_ts = self.ts_at(after_s) if self.known.newest_digest else -math.inf
        else:
            after_s = -math.inf
            after_ts = self._anchor(earlier, later[0] if later else None, now_ts, doubts)
        if self.newest_s > after_s and self.ts_at(self.newest_s) > now_ts + JITTER_S:
            # Whatever the timer says, no sample is from the future.
            self.anchors.append((after_s, now_ts - self.newest_s))
        old = [self.ts_at(sample.ts) for sample in self.samples if sample.ts <= after_s]
        new = [self.ts_at(sample.ts) for sample in self.samples[len(old) :]]
        if new and new[0] <= after_ts:
            span_s = new[-1] - new[0]
            new = series.between(new, after_ts, new[-1])
            self.anchors[-1] = self.anchors[-1][0], new[-1] - self.newest_s  # so that the next come after
            if new[-1] - new[0] < 0.9 * span_s - JITTER_S:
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
        is_lasting = abs(lag_s - known.lag_s) < advance_s / 2 and known.lag_s > JITTER_S
        is_stuck = is_single and advance_s < series.ROUNDING_S / 2
        fell_behind = not last.queued and (is_lasting or is_stuck or (is_fresh and lag_s > _HICCUP_S))
        if lag_s < -JITTER_S or (lag_s > JITTER_S and fell_behind):
            self.anchors = [each for each in self.anchors if each[0] < known.newest_s] or self.anchors[:1]
            self.anchors.append((known.newest_s, self.latest_start_ts))
            lag_s = 0.0
        self.lag_s = lag_s

    def _anchor(
        self, earlier: list["Count"], following: "Count | None", now_ts: float, doubts: set[str]
    ) -> float:
        """Choose a new count's start. Returns the time that its samples must come after."""
        start_ts, after_ts = self.latest_start_ts, -math.inf
        if not self._is_exact and self.samples:
            step_s = series.usual_step_s(sample.ts for sample in self.samples) or LEAST_STEP_S
            overflow_s = series.overflow_s(self.newest_s)
            ended_s = max(overflow_s or self.newest_s + min(step_s, NEAR_S), self.timer_s)
            if following and following.began_ts - ended_s < start_ts:
                start_ts = following.began_ts - ended_s
                if not (overflow_s or any(upload.counted for upload in self.uploads)):
                    doubts.add(_RESTARTED)
            for other in reversed([count for count in earlier if count.anchors and count.newest_digest]):
                first_ts, newest_ts = other.ts_at(other.first_s), min(other.ts_at(other.newest_s), now_ts)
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
