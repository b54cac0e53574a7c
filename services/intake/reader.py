"""What the decoder needs of a source, and the reader of packtwin's own format."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import msgspec

from services.intake import batches
from services.intake.batches import Batch
from services.intake.clocks.bursts import Bursts
from services.intake.clocks.dating import Dater, Draft
from services.intake.clocks.stamps import EARLIEST_TS, TOLERANCE_S
from services.intake.inputs import Input, Message
from services.intake.limits import Rejected
from services.intake.native import CleanSample, Unclean, to_sample
from services.intake.payloads import parse_json
from services.intake.sources import Sender, SourceSettings
from services.intake.tally import Tally
from services.intake.topics import compile_pattern
from twin import Sample


class Route(NamedTuple):
    """How to read a topic. It is no `partial`, since a call through one costs a twentieth of a sample."""

    read: Callable[[Any, Message, list[Input]], None]  # into the list, or raises `Rejected`
    context: Any  # its first argument: what the topic has told
    tally: Tally


_BY_TIME = attrgetter("ts")
_parse_clean = msgspec.json.Decoder(CleanSample | list[CleanSample]).decode


class Reader(Protocol):
    tally: Tally

    def route_for(self, topic: str) -> Route | None:
        """`None` for a topic that the source does not map. Raises `Rejected` for a bad name in it."""

    def flush(self, now_ts: float, inputs: list[Input]) -> None:
        """Add the samples that no further message can belong to."""


class NativeReader:
    def __init__(self, source: SourceSettings, bursts: Bursts) -> None:
        self.tally = Tally(source.format, source.topic)
        self._source, self._memories = source, bursts.memories
        self._pattern = compile_pattern(source.topic)
        self._invert_current = source.invert_current
        self._dater = Dater(bursts, self.tally, source.zone, source.interval_s)
        self._unsettled, self._lagging = bursts.unsettled, self._dater.lagging

    def route_for(self, topic: str) -> Route | None:
        if not (match := self._pattern.fullmatch(topic)):
            return None
        sender = self._source.sender(match)
        if self._source.pack_from:
            return Route(self._read_any, sender, self.tally)
        return Route(self._read, sender.pack, self.tally)

    def flush(self, now_ts: float, inputs: list[Input]) -> None:
        """Every message is whole, so nothing waits here."""

    def _read(self, pack: str, message: Message, inputs: list[Input]) -> None:
        """The hot path, for samples that need neither cleaning nor dating."""
        if message.retained:
            return
        try:
            clean = _parse_clean(message.payload)
            if type(clean) is CleanSample:
                ts = clean.ts
                if type(ts) is not float:
                    is_timed = ts is None and clean.uptime_s is not None
                    ts = None if is_timed else self._dater.plain_ts(pack, ts, message)
                elif (
                    not 0 <= message.received_ts - ts < TOLERANCE_S
                    or pack in self._unsettled
                    or pack in self._lagging
                ):  # else it is live, and `plain_ts` would only give it back
                    ts = self._dater.plain_ts(pack, ts, message)
                if ts is not None:
                    inputs.append(clean.to_sample(pack, ts, self._invert_current))
                    self.tally.samples += 1
                    return
            elif isinstance(clean, list) and (samples := self._plain_list(pack, clean, message)):
                inputs += samples
                self.tally.samples += len(samples)
                return
        except (ValueError, RecursionError, msgspec.DecodeError, Unclean):
            pass
        self._read_any(Sender(pack, pack), message, inputs)

    def _plain_list(self, pack: str, cleans: list[CleanSample], message: Message) -> list[Sample] | None:
        batches.check_size(cleans)
        invert = self._invert_current
        samples = [each.to_sample(pack, each.ts, invert) for each in cleans if type(each.ts) is float]
        if len(samples) < len(cleans):
            return None
        samples.sort(key=_BY_TIME)
        is_plain = (
            samples[0].ts >= EARLIEST_TS
            and self._dater.plain_ts(pack, samples[-1].ts, message) == samples[-1].ts
        )
        return samples if is_plain else None

    def _read_any(self, sender: Sender, message: Message, inputs: list[Input]) -> None:
        if message.retained:
            return
        if not message.payload:
            raise Rejected("the message is empty")
        parsed = parse_json(message.payload)
        is_sample = isinstance(parsed, dict) and "cells" in parsed
        batch = (None if is_sample else batches.batch_in(parsed)) or Batch([parsed])
        doubt = partial(self.tally.doubt, message.topic, message.received_ts)
        by_pack: dict[str, list[Draft]] = {}
        for position, document in enumerate(batch.documents, 1):
            where = "" if document is parsed else f"sample {position}: "
            doubts: list[str] = []
            try:
                pack = self._source.pack_of(document, batch.envelope, sender, doubts.append)
                sample = to_sample(document, pack, 0.0, self._invert_current, doubts.append)
            except Rejected as error:
                self.tally.reject(message.topic, message.received_ts, f"{where}{error}")
                continue
            draft = Draft(sample, batches.at_path(document, "ts"), batches.uptime_in(document, doubts.append))
            by_pack.setdefault(pack, []).append(draft)
            for reason in doubts:
                doubt(where + reason)
        sent_s = batches.uptime_in(batch.envelope, doubt)
        self._dater.date_each(by_pack, sent_s, message, inputs)
        if self._source.pack_from and by_pack:
            inputs += self._memories.insert(pack, sender.tool)
