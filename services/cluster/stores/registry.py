"""The `Registry` port on a key-value bucket."""

from collections.abc import Mapping

import msgspec

from services.cluster.jetstream.bucket import Bucket, together, token_for
from services.fleet.retry import insist
from services.slices import in_slices

_WRITES_AT_ONCE = 250
_DELETION = {"KV-Operation": "DEL", "Nats-TTL": "60"}  # without a lifetime, the markers would pile up

_decode = msgspec.msgpack.Decoder(tuple[str, bytes]).decode


class ClusterRegistry:
    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket

    async def get(self, space: str, key: str) -> bytes | None:
        stored = await self._bucket.last(self._bucket.subject(space, token_for(key)))
        return _decode(stored.data)[1] if stored and stored.data else None

    async def items(self, space: str) -> dict[str, bytes]:
        everything = self._bucket.scan(self._bucket.subject(space, "*"))
        latest = {stored.subject: stored.data async for stored in everything}
        return dict(_decode(data) for data in latest.values() if data)

    async def update(self, space: str, changes: Mapping[str, bytes | None]) -> None:
        async for some in in_slices(list(changes.items()), _WRITES_AT_ONCE):
            await together(self._write(space, key, value) for key, value in some)

    async def _write(self, space: str, key: str, value: bytes | None) -> None:
        subject = self._bucket.subject(space, token_for(key))
        if value is None:
            await self._bucket.publish(subject, b"", _DELETION)
        else:
            await self._bucket.publish(subject, msgspec.msgpack.encode((key, value)))


class PatientRegistry(ClusterRegistry):
    """Its updates wait out an election. After a failed one, the notifier would send its alerts again."""

    async def update(self, space: str, changes: Mapping[str, bytes | None]) -> None:
        update = super().update
        await insist(lambda: update(space, changes))
