"""The order and spacing of a list's times: which way it runs, where its timer restarts, and its holes."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from statistics import median_low

from twin import Sample

LEAST_STEP_S = 2e-6  # the history is keyed by the microsecond
NEAR_S = 60.0  # the longest usual period: a timer below it has just started, and a gap below it is no break
LONGEST_GAP_S = 366 * 86_400.0  # within one count of a timer
ROUNDING_S = 1.0  # of a timer that is sent in whole seconds

_LONGEST_STEP_S = 3600.0
# Where 32 bits of microseconds, 16 bits of seconds and 32 bits of milliseconds overflow.
_WRAPS_S = (2**32 / 1e6, 2.0**16, 2**32 / 1e3)


def usual_step_s(times: Iterable[float]) -> float | None:
    steps = [later - earlier for earlier, later in pairwise(times) if later - earlier >= LEAST_STEP_S]
    return median_low(steps) if steps else None


def is_newest_first(times: Iterable[float]) -> bool:
    return sum((later < earlier) - (later > earlier) for earlier, later in pairwise(times)) > 0


def overflow_s(last_s: float) -> float | None:
    """Where a timer went back to 0 by itself, if its last sample was just short of that."""
    return next((s for s in _WRAPS_S if 0 < s - last_s <= max(NEAR_S, s / 100)), None)


def interleave(run: Sequence[Sample], other: Sequence[Sample]) -> bool:
    """Whether two sorted runs have different samples for the same time, as two counts of a timer do."""
    if (
        not run
        or not other
        or run[0].ts >= other[-1].ts + ROUNDING_S
        or other[0].ts >= run[-1].ts + ROUNDING_S
    ):
        return False
    steps = [usual_step_s(sample.ts for sample in some[:100]) for some in (run, other)]
    # Two series of one period come within half of it, wherever each began.
    too_close_s = 0.51 * min(filter(None, steps), default=LEAST_STEP_S)
    for sample in run:
        at = bisect_left(other, sample.ts, key=lambda each: each.ts)
        neighbours = other[max(at - 1, 0) : at + 1]
        if sample not in neighbours and any(abs(sample.ts - each.ts) < too_close_s for each in neighbours):
            return True
    return False


def runs_of(samples: Sequence[Sample], sent_s: float | None) -> list[list[Sample]]:
    """A list whose `ts` are readings of a timer, as one sorted run for each count of it, the oldest first.

    A step back is a restart or a list out of order. It is taken for a restart unless the parts fit together.
    """
    if len(samples) == 1:
        return [list(samples)]
    if is_newest_first(sample.ts for sample in samples) and not _restarts_at_once(samples, sent_s):
        samples = samples[::-1]
    parts = [[samples[0]]]
    for earlier, later in pairwise(samples):
        if not 0 <= later.ts - earlier.ts <= LONGEST_GAP_S:
            parts.append([])
        parts[-1].append(later)
    if len(parts) > max(2, len(samples) / 4):  # shuffled, so only the timer at sending can show a restart
        ordered = sorted(samples, key=lambda sample: sample.ts)
        runs = [list(run) for _, run in groupby(ordered, lambda sample: is_after(sample.ts, sent_s))]
        return [some for run in reversed(runs) for some in _split_at_gaps(run)]
    runs = parts[:1]
    for part in parts[1:]:
        if _fit_together(runs[-1], part, sent_s):
            runs[-1] = sorted(runs[-1] + part, key=lambda sample: sample.ts)
        else:
            runs.append(part)
    return runs


def is_after(timer_s: float, sent_s: float | None) -> bool:
    """A reading above the one at sending was taken before a restart."""
    return sent_s is not None and timer_s > sent_s + ROUNDING_S


def _restarts_at_once(samples: Sequence[Sample], sent_s: float | None) -> bool:
    """The last sample before a restart and the first after it only look like a list in reverse."""
    return is_after(samples[0].ts, sent_s) and not is_after(samples[-1].ts, sent_s) and len(samples) == 2


def _split_at_gaps(run: list[Sample]) -> list[list[Sample]]:
    starts = [at for at in range(1, len(run)) if run[at].ts - run[at - 1].ts > LONGEST_GAP_S]
    return [run[start:end] for start, end in pairwise([0, *starts, len(run)])]


def _fit_together(run: list[Sample], part: list[Sample], sent_s: float | None) -> bool:
    gap_s = max(run[0].ts - part[-1].ts, part[0].ts - run[-1].ts)
    if gap_s > LONGEST_GAP_S or interleave(part, run):
        return False
    if is_after(run[-1].ts, sent_s) and not is_after(part[-1].ts, sent_s):
        return False
    step_s = usual_step_s(sample.ts for sample in max(run, part, key=len)) or NEAR_S
    is_live = (
        len(run) == 1 if sent_s is None else abs(sent_s - run[-1].ts) <= NEAR_S
    )  # sent before the buffer
    return gap_s <= 1.5 * step_s or is_live or part[0].ts > max(run[-1].ts / 2, NEAR_S)


def between(times: list[float], after_ts: float, until_ts: float) -> list[float]:
    """Rising times as they are if they lie in the span, or else shifted, and then squeezed, into it."""
    span_s, room_s = times[-1] - times[0], until_ts - after_ts
    if after_ts < times[0] and times[-1] <= until_ts:
        return times
    if span_s < room_s:
        shift_s = until_ts - times[-1]
        if times[0] <= after_ts:
            shift_s = min(shift_s, after_ts - times[0] + (usual_step_s(times) or ROUNDING_S))
        return [ts + shift_s for ts in times]
    step_s = max(room_s / len(times), LEAST_STEP_S)
    return [after_ts + step_s * place for place in range(1, len(times) + 1)]


def filled(
    times: Sequence[float | None], timer: Sequence[float | None], latest: float = float("inf")
) -> list[float]:
    """Each stretch of unknown times, placed next to its neighbours. At least one time must be known.

    A stretch keeps the spacing of its `timer`, and its exact place if a neighbour has the same timer.
    """
    step_s = min(usual_step_s(ts for ts in times if ts is not None) or ROUNDING_S, _LONGEST_STEP_S)
    done: list[float] = []
    for unknown, group in groupby(range(len(times)), lambda at: times[at] is None):
        places = list(group)
        if not unknown:
            done += [ts for at in places if (ts := times[at]) is not None]
            continue
        own = [reading for at in places if (reading := timer[at]) is not None]
        is_timed = len(own) == len(places) and own == sorted(own) and own[-1] - own[0] <= LONGEST_GAP_S
        if not is_timed:
            own = [step_s * place for place in range(len(places))]
        before, after = places[0] - 1, places[-1] + 1
        next_ts = times[after] if after < len(times) else None
        if next_ts is not None:
            gap_s = _gap_s(own[-1], timer[after] if is_timed else None) or step_s
            offset_s, until_ts = next_ts - gap_s - own[-1], next_ts - min(gap_s, step_s)
        else:
            gap_s = _gap_s(timer[before] if is_timed else None, own[0]) or step_s
            offset_s, until_ts = done[-1] + gap_s - own[0], latest
        after_ts = done[-1] if done else float("-inf")
        if next_ts is not None and until_ts <= after_ts:
            until_ts = (after_ts + next_ts) / 2
        done += between([reading + offset_s for reading in own], after_ts, until_ts)
    return done


def _gap_s(earlier: float | None, later: float | None) -> float | None:
    if earlier is None or later is None or not 0 < later - earlier <= LONGEST_GAP_S:
        return None
    return later - earlier
