"""What the decoder needs of a source, and the reader of packtwin's own format."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Protocol

import msgspec

from services.intake import batches
from services.intake.batches import Batch
from services.intake.clocks.bursts import Bursts
from services.intake.clocks.dating import Dater, Draft
from services.intake.clocks.stamps import EARLIEST_TS
from services.intake.inputs import Input, Message
from services.intake.limits import Rejected
from services.intake.native import CleanSample, Unclean, to_sample
from services.intake.payloads import parse_json
from services.intake.sources import Sender, SourceSettings
from services.intake.tally import Tally
from services.intake.topics import compile_pattern
from twin import Sample

# Reads a message on one topic into the list, or raises `Rejected`.
Handler = Callable[[Message, list[Input]], None]

_parse_clean = msgspec.json.Decoder(CleanSample | list[CleanSample]).decode


class Reader(Protocol):
    tally: Tally

    def handler_for(self, topic: str) -> Handler | None:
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
        self._plain_ts = self._dater.plain_ts

    def handler_for(self, topic: str) -> Handler | None:
        if not (match := self._pattern.fullmatch(topic)):
            return None
        sender = self._source.sender(match)
        return partial(self._read_any, sender) if self._source.pack_from else partial(self._read, sender.pack)

    def flush(self, now_ts: float, inputs: list[Input]) -> None:
        """Every message is whole, so nothing waits here."""

    def _read(self, pack: str, message: Message, inputs: list[Input]) -> None:
        """The hot path, for samples that need neither cleaning nor dating."""
        if message.retained:
            return
        try:
            clean = _parse_clean(message.payload)
            if isinstance(clean, list):
                if samples := self._plain_list(pack, clean, message):
                    inputs += samples
                    self.tally.samples += len(samples)
                    return
            elif (clean.uptime_s is None or clean.ts is not None) and (
                ts := self._plain_ts(pack, clean.ts, message)
            ):
                inputs.append(clean.to_sample(pack, ts, self._invert_current))
                self.tally.samples += 1
                return
        except (ValueError, RecursionError, msgspec.DecodeError, Unclean):
            pass
        self._read_any(Sender(pack, pack), message, inputs)

    def _plain_list(self, pack: str, cleans: list[CleanSample], message: Message) -> list[Sample] | None:
        batches.check_size(cleans)
        times = [clean.ts for clean in cleans if type(clean.ts) is float]
        if len(times) < len(cleans) or min(times) < EARLIEST_TS:
            return None
        if self._plain_ts(pack, newest_ts := max(times), message) != newest_ts:
            return None
        invert = self._invert_current
        samples = [clean.to_sample(pack, ts, invert) for clean, ts in zip(cleans, times, strict=True)]
        return sorted(samples, key=attrgetter("ts"))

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
