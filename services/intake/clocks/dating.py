"""Chooses what dates each sample of a message, and gives the samples in time order.

In order of trust: a stamp that can be believed; the uptime, where the message states the timer at sending; a
stamped neighbour in the list; any timer, a wrong clock included; the source's interval; the time of arrival.
"""

import math
from datetime import tzinfo
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from services.intake import readings
from services.intake.clocks import series, timer
from services.intake.clocks.bursts import Bursts
from services.intake.clocks.stamps import EARLIEST_TS, TOLERANCE_S, Arrivals, Stamps, as_timer
from services.intake.inputs import Input, Message
from services.intake.memory import Memo, Upload
from services.intake.tally import Tally
from twin import Sample
from twin.sample import ClockCause

_BURST_S = 0.25  # messages this close together show nothing of a clock's pace
_LEAST_RUN = 10  # fewer samples with no times may be one moment's burst of readings

_NO_TIMES = (
    "a list has no times, so its samples are put at its arrival; send ts or uptime_s, or set interval_s"
)
_NO_TIMER = "the envelope's uptime_s is over a year from its samples', and is dropped"
_STRAY_CAUSES = ("ahead", "unset", "unreadable")
_BY_TIME = attrgetter("ts")


class Draft(NamedTuple):
    """A sample whose `ts` is yet to be found, with what its pack said of the time."""

    sample: Sample
    stamp: object = None
    uptime_s: float | None = None


class _Undated(NamedTuple):
    sample: Sample
    ts: float | None  # its stamp, if that is believed
    uptime_s: float | None
    wrong_clock_s: float | None


class Dater:
    """Dates the samples of one source."""

    def __init__(self, bursts: Bursts, tally: Tally, zone: tzinfo | None, interval_s: float | None) -> None:
        self.bursts, self._tally, self._interval_s = bursts, tally, interval_s
        self._stamps, self._has_zone = Stamps(zone, bursts.memories.newest_ts_of), zone is not None
        self._unsettled, self.lagging = bursts.unsettled, self._stamps.lagging
        self._arrival_ts = Arrivals().next_ts

    def plain_ts(self, pack: str, stamp: object, message: Message) -> float | None:
        """The time that a stamp gives where nothing is amiss, as nearly always. Otherwise call `date`."""
        if type(stamp) is not float:
            if stamp is None:
                return None if pack in self._unsettled else self._arrival_ts(message.received_ts)
            if self._has_zone or (stamp := readings.timestamp(stamp)) is None:
                return None
        lag_s = message.received_ts - stamp
        if lag_s < -TOLERANCE_S:  # it may be in ms, µs or ns
            stamp = readings.timestamp(stamp) or math.inf
            lag_s = message.received_ts - stamp
        if lag_s < -TOLERANCE_S or pack in self._unsettled:
            return None
        if lag_s <= TOLERANCE_S:
            if self.lagging:
                self.lagging.pop(pack, None)
            if lag_s < 0:
                self._stamps.note_lead(pack, stamp, message.received_ts)
            return stamp
        if stamp < EARLIEST_TS:
            return None
        self._stamps.note_old(pack, stamp, message.received_ts)
        if message.queued or (
            (lag := self.lagging.get(pack)) and message.received_ts - lag.last_ts < _BURST_S
        ):
            return stamp
        return None if self._stamps.is_suspect(pack, lag_s, message.received_ts) else stamp

    def date_one(
        self, pack: str, draft: Draft, arrivals: Arrivals, message: Message, inputs: list[Input]
    ) -> None:
        """For a sample that was assembled. With its own `arrivals`, its time owes nothing to other packs."""
        if draft.stamp is not None:
            ts = self.plain_ts(pack, draft.stamp, message)
        else:
            ts = arrivals.next_ts(message.received_ts) if draft.uptime_s is None else None
        if ts is None:
            self.date(pack, [draft], None, message, inputs)
        else:
            self._add(pack, [replace(draft.sample, ts=ts)], inputs)

    def date_each(
        self, by_pack: dict[str, list[Draft]], sent_s: float | None, message: Message, inputs: list[Input]
    ) -> None:
        """For a message that may tell of several packs, which one tool's timer has timed in turn."""
        if sent_s is None and len(by_pack) > 1:
            drafts = [draft for some in by_pack.values() for draft in some]
            if all(draft.stamp is None for draft in drafts):
                sent_s = max((draft.uptime_s for draft in drafts if draft.uptime_s is not None), default=None)
        for pack, drafts in by_pack.items():
            self.date(pack, drafts, sent_s, message, inputs)

    def date(
        self, pack: str, drafts: list[Draft], sent_s: float | None, message: Message, inputs: list[Input]
    ) -> None:
        """Add a message's samples to `inputs`, now or once their burst is over. `sent_s` is its timer."""
        uptimes = [draft.uptime_s for draft in drafts if draft.uptime_s is not None]
        if sent_s is not None and uptimes and sent_s - min(uptimes) > series.LONGEST_GAP_S:
            sent_s = None
            self._doubt(message, _NO_TIMER)
        if len(uptimes) == len(drafts) and all(draft.stamp is None for draft in drafts):
            timed = [replace(draft.sample, ts=draft.uptime_s) for draft in drafts]
            self.bursts.take(pack, _upload(timed, message, sent_s), inputs)
        else:
            self._date_with_stamps(pack, drafts, sent_s, message, inputs)

    def _date_with_stamps(
        self, pack: str, drafts: list[Draft], sent_s: float | None, message: Message, inputs: list[Input]
    ) -> None:
        times, causes, error_s, doubt = self._stamps.judge(
            pack, [draft.stamp for draft in drafts], message, self.bursts.memories[pack]
        )
        if doubt:
            self._doubt(message, doubt)
        is_stray = len(drafts) == 1 and sent_s is None and causes[0] in _STRAY_CAUSES
        if is_stray and (ts := self._stamps.place_in_backlog(pack, message.received_ts)):
            self._add(
                pack, [replace(drafts[0].sample, ts=ts, clock_fault=True, clock_cause=causes[0])], inputs
            )
            return
        self.bursts.note_clock_error(pack, error_s, inputs)
        timed: list[Sample] = []
        rest: list[_Undated] = []
        for (sample, _, uptime_s), ts, cause in zip(drafts, times, causes, strict=True):
            believed_ts = None if cause else ts
            if cause:
                sample = _with_fault(sample, cause)
            if believed_ts is None and sent_s is not None and uptime_s is not None:
                timed.append(replace(sample, ts=uptime_s))
            else:
                rest.append(
                    _Undated(
                        sample, believed_ts, uptime_s, as_timer(ts) if cause and ts is not None else None
                    )
                )
        start = len(inputs)
        if timed:
            self.bursts.take(pack, _upload(timed, message, sent_s), inputs)
        if any(each.ts is not None for each in rest):
            self._by_stamps(pack, rest, message, inputs)
        elif rest and not timed:
            self._by_timer(pack, rest, message, inputs)
        elif rest:
            self._by_arrival(pack, [each.sample for each in rest], message, inputs)
        if timed and rest:
            inputs[start:] = sorted(inputs[start:], key=lambda item: getattr(item, "ts", math.inf))

    def _by_stamps(self, pack: str, some: list[_Undated], message: Message, inputs: list[Input]) -> None:
        if series.is_newest_first(each.ts for each in some if each.ts is not None):
            some = some[::-1]
        times = [each.ts for each in some]
        if None in times:
            if some[-1][1:] == (None, None, None) and not some[-1].sample.clock_fault:
                times[-1] = self._arrival_ts(message.received_ts)  # a live sample after the buffer
            own = [each.wrong_clock_s if each.uptime_s is None else each.uptime_s for each in some]
            found = series.filled(times, own, message.received_ts)
            times = [ts if ts == known else round(ts, 6) for ts, known in zip(found, times, strict=True)]
        samples = [replace(each.sample, ts=ts) for each, ts in zip(some, times, strict=True)]
        self._add(pack, sorted(samples, key=_BY_TIME), inputs)

    def _by_timer(self, pack: str, some: list[_Undated], message: Message, inputs: list[Input]) -> None:
        samples = [each.sample for each in some]
        own = [each.uptime_s for each in some]
        if own.count(None) == len(own):
            own = [each.wrong_clock_s for each in some]
        is_untimed = own.count(None) == len(own)
        if is_untimed and (len(samples) == 1 or self._interval_s is None):
            self._by_arrival(pack, samples, message, inputs)
            return
        if is_untimed:
            own = [place * (self._interval_s or 0) for place in range(len(samples))]
        elif None in own and series.is_newest_first(each for each in own if each is not None):
            samples, own = samples[::-1], own[::-1]
        readings_s = series.filled(own, [None] * len(own))
        timed = [replace(sample, ts=ts) for sample, ts in zip(samples, readings_s, strict=True)]
        self.bursts.take(pack, _upload(timed, message, None, counted=is_untimed), inputs)

    def _by_arrival(self, pack: str, samples: list[Sample], message: Message, inputs: list[Input]) -> None:
        if len(samples) >= _LEAST_RUN:
            self.bursts.settle(pack, inputs)
            if samples.count(samples[0]) < len(samples):  # a pack at rest may say the same again
                memories = self.bursts.memories
                upload = _upload(samples, message, None)
                is_new, memory = timer.without_repeats([upload], memories[pack])
                if not is_new:
                    self._tally.repeated += 1
                    return
                inputs.append(memories.apply(Memo(pack, memory)))
            samples = [sample if sample.clock_fault else _with_fault(sample, "untimed") for sample in samples]
            self._doubt(message, _NO_TIMES)
        self._add(
            pack, [replace(sample, ts=self._arrival_ts(message.received_ts)) for sample in samples], inputs
        )

    def _add(self, pack: str, samples: list[Sample], inputs: list[Input]) -> None:
        self.bursts.settle(pack, inputs)
        inputs += samples
        self._tally.samples += len(samples)

    def _doubt(self, message: Message, reason: str) -> None:
        self._tally.doubt(message.topic, message.received_ts, reason)


def _upload(samples: list[Sample], message: Message, sent_s: float | None, counted: bool = False) -> Upload:
    return Upload(tuple(samples), message.topic, message.received_ts, message.queued, sent_s, counted)


def _with_fault(sample: Sample, cause: ClockCause) -> Sample:
    return replace(sample, clock_fault=True, clock_cause=cause)
