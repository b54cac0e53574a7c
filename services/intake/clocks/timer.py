"""Dates samples by a timer that counts from some unknown start: an uptime, or a clock that is wrong.

A message is never sent after it arrives. So its arrival less its timer is the latest that the count can have
started, and the earliest such bound is the best. That start is the count's anchor, and dates all its samples.
It is remembered, so that a message that is late or sent again gets the times that it would have had.

1. Uploads that have come before are dropped.
2. Each of the others is split into runs, and each run joins the count that it fits, or begins a new one.
3. The counts are dated from the last to the first, since each had ended before the next began.
"""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from services.intake.clocks import series
from services.intake.clocks.counts import DIGEST_BYTES, JITTER_S, Count, digest_of, readings_digest
from services.intake.clocks.series import NEAR_S
from services.intake.memory import Memory, Upload
from twin import Sample

_KEPT_BOOTS = 3
_SEEN_BYTES = {"seen_singles": 16 * DIGEST_BYTES, "seen_lists": 32 * DIGEST_BYTES}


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
    return abs(upload.received_ts - timer_s(upload) - boot.anchors[-1][1]) <= JITTER_S


def date(uploads: Sequence[Upload], memory: Memory) -> Dated:
    """Date uploads that arrived one after another. The memory that results has none waiting."""
    if len(uploads) == 1 and (dated := _date_if_next(uploads[0], memory)):
        return dated
    fresh, memory = without_repeats(uploads, memory)
    counts = [Count.recalled(boot) for boot in memory.boots]
    for upload in _joined_if_one_series(fresh):
        _sort_in(upload, counts)
    samples: list[Sample] = []
    doubts: set[str] = set()
    for at in reversed(range(len(counts))):
        if counts[at].heard:
            samples[:0] = counts[at].date(counts[:at], counts[at + 1 :], uploads[-1].received_ts, doubts)
    boots = tuple(count.boot() for count in counts[-_KEPT_BOOTS:])
    return Dated(samples, replace(memory, boots=boots, waiting=()), len(uploads) - len(fresh), doubts)


def _date_if_next(upload: Upload, memory: Memory) -> Dated | None:
    """The same, but quickly, for what a live pack sends: its next sample, on time."""
    if len(upload.samples) > 1 or not memory.boots:
        return None
    boot, [sample] = memory.boots[-1], upload.samples
    sent_s, start_ts = sample.ts if upload.sent_s is None else upload.sent_s, boot.anchors[-1][1]
    lag_s = upload.received_ts - sent_s - start_ts
    is_next = boot.first_s <= boot.newest_s < sample.ts <= sent_s and sent_s > boot.timer_s
    if not is_next or abs(lag_s) > JITTER_S or boot.sender != _sender(upload):
        return None
    if (digest := digest_of((upload.samples, upload.sent_s))) in memory.seen_singles:
        return None
    boot = replace(
        boot, newest_s=sample.ts, newest_digest=readings_digest(sample), timer_s=sent_s, lag_s=lag_s
    )
    seen = (memory.seen_singles + digest)[-_SEEN_BYTES["seen_singles"] :]
    memory = replace(memory, boots=(*memory.boots[:-1], boot), seen_singles=seen, waiting=())
    return Dated([replace(sample, ts=round(start_ts + sample.ts, 6))], memory, 0, set())


def without_repeats(uploads: Sequence[Upload], memory: Memory) -> tuple[list[Upload], Memory]:
    """The uploads that are new, and a memory that has seen them.

    A broker sends again all that was not acknowledged, in order. That may be more than is remembered. But
    then it holds all that is, and whatever comes before that is older still.
    """
    kinds = ["seen_singles" if len(upload.samples) == 1 else "seen_lists" for upload in uploads]
    digests = [digest_of((upload.samples, upload.sent_s)) for upload in uploads]
    fresh: set[int] = set()
    for kind in set(kinds):
        joined: bytes = getattr(memory, kind)
        known = [joined[at : at + DIGEST_BYTES] for at in range(0, len(joined), DIGEST_BYTES)]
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
    if not memory.boots:
        return upload.samples[0].ts == 0
    boot, [sample] = memory.boots[-1], upload.samples
    if boot.newest_s - boot.first_s > series.ROUNDING_S / 2 or not (
        sample.clock_fault or sample.ts <= NEAR_S
    ):
        return False
    return sample.ts == 0 or upload.received_ts - (boot.anchors[-1][1] + boot.newest_s) >= NEAR_S


def _sender(upload: Upload) -> int:
    return zlib.crc32(upload.topic.encode(errors="replace"))


def _joined_if_one_series(uploads: list[Upload]) -> list[Upload]:
    """Chunks that do not state the timer may come in any order, if together they make one even series."""
    if len(uploads) < 2 or any(u.sent_s is not None or u.counted or len(u.samples) == 1 for u in uploads):
        return uploads
    samples = sorted((sample for upload in uploads for sample in upload.samples), key=lambda each: each.ts)
    step_s = series.usual_step_s(sorted(sample.ts for sample in uploads[0].samples)) or 0
    if all(0.51 * step_s < b.ts - a.ts <= NEAR_S for a, b in pairwise(samples)):
        return [replace(uploads[-1], samples=tuple(samples))]
    return uploads


def _sort_in(upload: Upload, counts: list[Count]) -> None:
    """The count that was running at sending stays last. Earlier runs go before it."""
    sender = _sender(upload)
    runs = series.runs_of(upload.samples, upload.sent_s)
    current = [] if series.is_after(runs[-1][-1].ts, upload.sent_s) else runs.pop()
    sent_s = current[-1].ts if upload.sent_s is None else upload.sent_s
    if not (counts and counts[-1].sender == sender and counts[-1].was_running(upload, current, sent_s, runs)):
        counts.append(Count(sender))
    counts[-1].hear(upload, current, sent_s)
    for position, run in enumerate(runs):
        earlier = [count for count in counts[:-1] if count.sender == sender]
        count = next((count for count in earlier if count.has_its_newest_in(run)), None)
        if count is None and not position and earlier and earlier[-1].goes_on_with(run, counts[-1]):
            count = earlier[-1]
        if count is None:
            counts.insert(-1, count := Count(sender))
        count.heard = True
        count.add(run)
