"""Holds uploads until their burst is over, and then has `timer` date them.

Only a burst's last message shows how late the others are. What waits is journalled, so no crash loses it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from services.intake.clocks import timer
from services.intake.inputs import Input
from services.intake.limits import MAX_SAMPLES_PER_MESSAGE
from services.intake.memory import Memo, Memories, Upload
from services.intake.tally import Tally

# How long an upload waits for the rest of its burst. A broker's queue comes in parts, one for each commit.
_QUIET_S, _QUEUE_QUIET_S, _LONGEST_WAIT_S = 1.0, 3.0, 30.0
_MAX_WAITING_SAMPLES = 200_000


@dataclass(slots=True)
class _Wait:
    since_ts: float | None  # `None` for one from before a restart, until the time is known
    until_ts: float = math.inf
    samples: int = 0


class Bursts:
    """For all the sources of one decoder, since a pack may move between them."""

    def __init__(self, memories: Memories, tally_for: Callable[[str], Tally]) -> None:
        """`tally_for` gives the tally of a topic's source."""
        self.memories, self._tally_for = memories, tally_for
        self._waits = {pack: _Wait(None) for pack, each in memories.by_pack.items() if each.waiting}
        self._samples = 0
        # The packs whose next message needs more than a look at its stamp.
        self.unsettled = {*self._waits, *(p for p, each in memories.by_pack.items() if each.clock_error_s)}

    def take(self, pack: str, upload: Upload, inputs: list[Input]) -> None:
        now_ts = upload.received_ts
        if (wait := self._waits.get(pack)) and now_ts >= wait.until_ts:
            self.settle(pack, inputs)
        memory, wait = self.memories[pack], self._waits.get(pack) or _Wait(now_ts)
        wait.since_ts = wait.since_ts or now_ts
        is_full = max(wait.samples / MAX_SAMPLES_PER_MESSAGE, self._samples / _MAX_WAITING_SAMPLES) >= 1
        if is_full or timer.can_date_at_once(upload, memory):
            self._date(pack, (*memory.waiting, upload), inputs)
            return
        if wait.until_ts == math.inf or _is_in_a_rush(memory.waiting[-1], upload):
            quiet_s = _QUEUE_QUIET_S if upload.queued else _QUIET_S
            wait.until_ts = min(now_ts + quiet_s, wait.since_ts + _LONGEST_WAIT_S)
        wait.samples += len(upload.samples)
        self._samples += len(upload.samples)
        self._waits[pack] = wait
        self.unsettled.add(pack)
        inputs.append(self.memories.apply(Memo(pack, upload=upload)))

    def flush(self, now_ts: float, inputs: list[Input]) -> None:
        for pack, wait in list(self._waits.items()):
            if wait.since_ts is None:
                wait.since_ts, wait.until_ts = now_ts, now_ts + _QUEUE_QUIET_S
            if (
                now_ts >= wait.until_ts or now_ts < wait.since_ts - _LONGEST_WAIT_S
            ):  # or our clock was set back
                self.settle(pack, inputs)

    def settle(self, pack: str, inputs: list[Input]) -> None:
        """Date whatever of the pack's is waiting, so that what follows comes after it."""
        if pack in self._waits:
            self._date(pack, self.memories[pack].waiting, inputs)

    def note_clock_error(self, pack: str, error_s: float | None, inputs: list[Input]) -> None:
        if error_s != self.memories[pack].clock_error_s:
            inputs.append(self.memories.change(pack, clock_error_s=error_s))
            self._note_whether_settled(pack)

    def _date(self, pack: str, uploads: Sequence[Upload], inputs: list[Input]) -> None:
        if wait := self._waits.pop(pack, None):
            self._samples -= wait.samples
        dated = timer.date(uploads, self.memories[pack])
        inputs += dated.samples
        inputs.append(self.memories.apply(Memo(pack, dated.memory)))
        self._note_whether_settled(pack)
        tally = self._tally_for(uploads[-1].topic)
        tally.samples += len(dated.samples)
        tally.repeated += dated.repeats
        for doubt in sorted(dated.doubts):
            tally.doubt(uploads[-1].topic, uploads[-1].received_ts, doubt)

    def _note_whether_settled(self, pack: str) -> None:
        if pack in self._waits or self.memories[pack].clock_error_s:
            self.unsettled.add(pack)
        else:
            self.unsettled.discard(pack)


def _is_in_a_rush(earlier: Upload, upload: Upload) -> bool:
    """Whether an upload tells of more time than has passed since the one before, as no live one does."""
    readings_s = [sample.ts for sample in upload.samples]
    told_s = max(abs(timer.timer_s(upload) - timer.timer_s(earlier)), max(readings_s) - min(readings_s))
    return told_s > 2 * (upload.received_ts - earlier.received_ts)
