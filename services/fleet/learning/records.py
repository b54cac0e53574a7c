"""The stored forms of what a fleet learns.

The twin's structs are wrapped as bytes with a checksum. So one that is damaged, or that a release with
another layout wrote, is dropped by itself: the journal entry or the checkpoint around it still opens.
"""

from typing import TypeVar
from zlib import crc32

import msgspec

from twin.fleet.knowledge import LAYOUT, Experience, FleetKnowledge

Wrapped = TypeVar("Wrapped", Experience, FleetKnowledge)

_CHECKSUM_BYTES = 4


class Lesson(msgspec.Struct, frozen=True, tag="lesson"):
    """A teacher's latest experience. Without one, it says that the pack has left the fleet."""

    fleet: str
    pack: str
    cycles: float = 0.0
    is_measured: bool = False  # whether the pack has cycled deep enough to show its cells
    experience: bytes = b""


class Pooled(msgspec.Struct, frozen=True, tag="pooled"):
    """What a fleet's twins go by from here on."""

    fleet: str
    knowledge: bytes = b""  # empty while there is nothing to learn


LearningNotice = Lesson | Pooled


class LearningRecord(msgspec.Struct, omit_defaults=True):
    """A fleet's checkpoint."""

    lessons: list[Lesson] = []
    knowledge: bytes = b""
    news: int = 0


def wrap(value: Experience | FleetKnowledge | None) -> bytes:
    if value is None:
        return b""
    body = msgspec.msgpack.encode(value)
    return _checksum(body) + body


def unwrap(wrapped: bytes, kind: type[Wrapped]) -> Wrapped | None:
    """`None` if it is empty, damaged or of another layout."""
    checksum, body = wrapped[:_CHECKSUM_BYTES], wrapped[_CHECKSUM_BYTES:]
    if checksum != _checksum(body):
        return None
    try:
        value = msgspec.msgpack.decode(body, type=kind)
    except ValueError:
        return None
    return value if value.layout == LAYOUT else None


def _checksum(body: bytes) -> bytes:
    return crc32(body).to_bytes(_CHECKSUM_BYTES)
