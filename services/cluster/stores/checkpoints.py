"""The `Checkpoints` port on a key-value bucket, for one partition."""

from collections.abc import AsyncIterator, Mapping

import msgspec

from services.cluster.jetstream.bucket import together, token_for
from services.cluster.jetstream.stream import Ratchet, Stored
from services.cluster.stores.layout import Layout
from services.fleet.ports import Checkpoint, LearningCheckpoint

_ENVELOPE_BYTES = 1024  # the pack's name and the headers
_TWIN, _FLEET = "twin", "fleet"

_encode = msgspec.msgpack.encode
_decode = msgspec.msgpack.Decoder(tuple[str, bytes]).decode


class ClusterCheckpoints:
    def __init__(self, layout: Layout, partition: int) -> None:
        self._bucket, self._partition = layout.checkpoints, partition
        self._through_key = self._bucket.subject(partition, "through")
        self._ratchet = Ratchet(self._bucket)

    @property
    def most_record_bytes(self) -> int:
        return self._bucket.most_message_bytes - _ENVELOPE_BYTES

    async def through(self) -> int:
        stored = await self._bucket.last(self._through_key)
        return self._ratchet.note(stored) if stored else 0

    async def load(self, only: str | None = None) -> AsyncIterator[Checkpoint]:
        if only is None:
            async for stored in self._bucket.scan(self._key(_TWIN, "*")):
                yield Checkpoint(*self._read(stored))
        elif found := await self._bucket.last(self._key(_TWIN, token_for(only))):
            yield Checkpoint(*self._read(found))

    async def save(self, records: Mapping[str, bytes], position: int) -> None:
        await self._write(_TWIN, records, position)

    async def load_learning(self) -> AsyncIterator[LearningCheckpoint]:
        async for stored in self._bucket.scan(self._key(_FLEET, "*")):
            yield LearningCheckpoint(*self._read(stored))

    async def save_learning(self, records: Mapping[str, bytes], position: int) -> None:
        await self._write(_FLEET, records, position)

    async def mark_through(self, position: int) -> None:
        await self._ratchet.publish(self._through_key, b"%d" % position, position)

    def _key(self, kind: str, token: str) -> str:
        return self._bucket.subject(self._partition, kind, token)

    async def _write(self, kind: str, records: Mapping[str, bytes], position: int) -> None:
        await together(
            self._ratchet.publish(self._key(kind, token_for(name)), _encode((name, record)), position)
            for name, record in records.items()
        )

    def _read(self, stored: Stored) -> tuple[str, int, bytes]:
        try:
            name, record = _decode(stored.data)
        except ValueError:  # the name is lost with the rest, so the key stands in for it
            name, record = stored.subject, b""
        return name, self._ratchet.note(stored), record
