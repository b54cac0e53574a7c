"""A decoder as the commit loop drives it, with the journal's memory of it, and runs to send it."""

import json
import math

import msgspec

from services.fleet import records
from services.intake.decoder import Decoder
from services.intake.inputs import Message, Offline
from services.intake.memory import Memo
from services.intake.sources import SourceSettings
from tests.support.gateways import NOW
from twin import Sample

TOPIC = "packs/vac/telemetry"
_decode_memo = msgspec.msgpack.Decoder(Memo).decode


class Intake:
    """Times are given in seconds after `NOW`, and so are those in `stored`."""

    def __init__(self, *sources, **settings):
        self._sources = sources or [SourceSettings(**settings)]
        self._memories, self._newest_ts = {}, {}
        self.samples, self.offline = [], []
        self.crash()

    def crash(self):
        """Only what was journalled is left."""
        self.decoder = Decoder(self._sources, recalled=self._memories, newest_ts_of=self._newest_ts.get)

    def send(self, payload, at=0.0, topic=TOPIC, **flags):
        """As a batch of its own."""
        encoded = payload.encode() if isinstance(payload, str) else json.dumps(payload).encode()
        self._commit(self.decoder.decode([Message(topic, encoded, NOW + at, **flags)]))
        return self.wait(at)

    def wait(self, until=math.inf):
        self._commit(self.decoder.flush(NOW + until))
        return self

    def _commit(self, inputs):
        for item in inputs:
            if isinstance(item, Memo):
                memo = _decode_memo(records.encode(item))
                self._memories[item.pack] = memo.applied_to(self._memories.get(item.pack))
            elif isinstance(item, Offline):
                self.offline.append(item.pack)
            elif isinstance(item, Sample):
                self.samples.append(item)
                self._newest_ts[item.pack] = max(item.ts, self._newest_ts.get(item.pack, 0))

    @property
    def stored(self):
        """What a history would hold: each time once, with the `tag` of its sample."""
        self.wait()
        assert not [reason for reason in self.rejects if "bug" in reason]
        by_time = {(round(sample.ts * 1e6), sample.pack): sample for sample in self.samples}
        return [(round(sample.ts - NOW, 3), sample.current) for _, sample in sorted(by_time.items())]

    @property
    def causes(self):
        return [sample.clock_cause for sample in self.wait().samples]

    @property
    def report(self):
        return self.decoder.reports()[0]

    @property
    def doubts(self):
        return [doubt.reason for doubt in reversed(self.report.recent_doubts)]

    @property
    def rejects(self):
        return [reject.reason for reject in reversed(self.report.recent_rejects)]


def reading(tag, **keys):
    """A sample that its current tells from others."""
    return {"cells": [3.7, 3.7], "current": tag} | keys


def run(first_s, last_s, step_s=5, tag=0):
    """Samples timed by uptime, with tags that count up from `tag`."""
    count = round((last_s - first_s) / step_s) + 1
    return [reading(tag + n, uptime_s=first_s + n * step_s) for n in range(count)]


def envelope(uptime_s, samples):
    return {"uptime_s": uptime_s, "samples": samples}


def dated(samples, started_at):
    """What `stored` should give for samples of a timer that read 0 at that time."""
    return [(round(started_at + sample["uptime_s"], 3), sample["current"]) for sample in samples]
