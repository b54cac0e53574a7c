"""The `Journal` port on a stream, for one partition. It is the only truth about the partition.

An entry is appended only if it follows the last that its writer knows. So of two processes that both take
themselves for the owner, one is stopped at its next write, whatever the leases or the clocks say.

No transaction spans two streams. So an entry records how far the inputs were taken, in place of
acknowledging them, and its events go to the feed after it: the next owner repeats that for the last entry.
"""

import secrets
from collections.abc import AsyncGenerator, AsyncIterator

import msgspec

from services.cluster.jetstream.stream import Conflict, Ratchet, Stored
from services.cluster.stores.feed import ClusterFeed
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.layout import JOURNAL, Layout
from services.fleet import records
from services.fleet.ports import Mark, Superseded
from services.fleet.records import Batch, Entry
from services.ports import Unavailable, read_fed_event

_PART_BYTES = 500_000  # NATS takes 1 MiB in a message unless it is told otherwise
_PART, _WRITER = "Packtwin-Part", "Packtwin-Writer"
_TOTAL_BYTES = "Packtwin-Total-Bytes"  # in the partition so far, since NATS tells only a whole stream's size


class _Body(msgspec.Struct):
    """An entry as it is stored. Its position is the sequence of its first part."""

    consumed: int = 0  # the sequence of the last input that it accounts for
    samples: int = 0  # in the partition so far
    batch: Batch = msgspec.field(default_factory=Batch)
    events: list[str] = []  # as JSON

    def entry(self) -> Entry:
        return Entry(self.batch, [read_fed_event(line) for line in self.events])


_decode = msgspec.msgpack.Decoder(_Body).decode


class ClusterJournal:
    def __init__(self, layout: Layout, partition: int, inputs: ClusterInputs) -> None:
        self.newest = self.stored = Mark()
        self._partition, self._inputs, self._feed = partition, inputs, ClusterFeed(layout)
        self._stream, self._subject = layout.journal, f"{JOURNAL}.{partition}"
        self._bucket, self._stored_key = layout.checkpoints, layout.checkpoints.subject(partition, "stored")
        self._ratchet = Ratchet(layout.checkpoints)
        self._writer = secrets.token_hex(8)
        self._last_sequence = self._consumed = self._total_bytes = self._trimmed_bytes = 0
        self._parts_written: list[int] = []  # of the entry in hand, by sequence
        self._trimmed = self._inputs_trimmed = 0  # so that an idle partition asks nothing of NATS

    @property
    def size_bytes(self) -> int:
        return self._total_bytes - self._trimmed_bytes

    async def entries(self, after: int) -> AsyncGenerator[tuple[int, Entry], None]:
        async for position, body in self._bodies(after):
            yield position, body.entry()

    async def resume(self, after: int) -> AsyncIterator[tuple[int, Entry]]:
        # Asked first, so that any entry written during the reading makes the first append fail.
        if last := await self._stream.last(self._subject):
            self._last_sequence, self._total_bytes = last.sequence, _total_bytes_at(last)
        if stored := await self._bucket.last(self._stored_key):
            self.stored = Mark(self._ratchet.note(stored), int(stored.data))
        await self._measure_from(min(self.stored.position, after))
        position, body = 0, _Body()
        async for position, body in self._bodies(max(after - 1, 0)):  # the one at `after` may be the last
            if position > after:
                yield position, body.entry()
        self.newest, self._consumed = Mark(position, body.samples), body.consumed
        await self._inputs.resume_after(body.consumed)
        await self._feed.announce(self._partition, position, body.events)

    async def append(self, entry: Entry) -> None:
        samples, consumed = self.newest.samples + len(entry.batch.telemetry), self._inputs.position
        lines = [event.to_json() for event in entry.events]
        body = records.encode(_Body(consumed, samples, entry.batch, lines))
        parts = [body[start : start + _PART_BYTES] for start in range(0, len(body), _PART_BYTES)]
        written, total_bytes = self._parts_written, self._total_bytes + len(body)
        for part in parts[len(written) :]:
            headers = {_PART: f"{len(written) + 1}/{len(parts)}", _TOTAL_BYTES: str(total_bytes)}
            written.append(await self._append_part(part, headers | {_WRITER: self._writer}))
        await self._feed.announce(self._partition, written[0], lines)
        self.newest, self._consumed, self._total_bytes = Mark(written[0], samples), consumed, total_bytes
        written.clear()

    async def trim(self, checkpointed: int) -> None:
        """The last entry that it passes stays in the stream, since the next owner starts from it."""
        consumed, stored, done = self._consumed, self.stored, min(self.stored.position, checkpointed)
        await self._ratchet.publish(self._stored_key, b"%d" % stored.samples, stored.position)
        if consumed != self._inputs_trimmed:
            await self._inputs.trim(consumed)
            self._inputs_trimmed = consumed
        if done != self._trimmed:
            await self._stream.purge(done, self._subject)
            await self._measure_from(done)
            self._trimmed = done

    async def _measure_from(self, position: int) -> None:
        if position and (first := await self._stream.next(self._subject, position - 1)):
            self._trimmed_bytes = max(self._trimmed_bytes, _total_bytes_at(first))

    async def _bodies(self, after: int) -> AsyncIterator[tuple[int, _Body]]:
        """One whose writer died before its last part does not count."""
        position, parts = 0, list[bytes]()
        async for message in self._stream.scan(self._subject, after):
            number, count = map(int, message.headers[_PART].split("/"))
            if number == 1:
                position, parts = message.sequence, []
            parts.append(message.data)
            if position and number == count:
                yield position, _decode(b"".join(parts))

    async def _append_part(self, part: bytes, headers: dict[str, str]) -> int:
        try:
            sequence = await self._stream.publish(self._subject, part, headers, follows=self._last_sequence)
        except Conflict:
            last = await self._stream.last(self._subject)
            if (last.sequence if last else 0) == self._last_sequence:
                raise Unavailable("NATS has yet to settle an earlier write") from None
            if last is None or last.headers[_WRITER] != self._writer:
                raise Superseded from None
            sequence = last.sequence  # an attempt that seemed to fail had got through
        self._last_sequence = sequence
        return sequence


def _total_bytes_at(message: Stored) -> int:
    return int(message.headers.get(_TOTAL_BYTES, 0))  # format 1 kept no count
