"""Checkpoints as MessagePack: `{"version": 2, "sections": {name: [version, design, CRC-32, body]}}`."""

from collections.abc import Callable
from functools import partial
from typing import Any
from zlib import crc32

import msgspec

from twin.checkpoint import format1
from twin.checkpoint.sections import SECTIONS, Memories, Plain, Section
from twin.profile import Profile

VERSION = 2


class NewerFormat(ValueError):
    """A later release wrote it."""


class _Checkpoint(msgspec.Struct):
    version: int
    sections: dict[str, msgspec.Raw] = {}


class _Stored(msgspec.Struct, array_like=True):
    version: int
    design: str  # the profile's key that it was learnt under
    crc: int
    body: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode_checkpoint = msgspec.msgpack.Decoder(_Checkpoint).decode
_decode_stored = msgspec.msgpack.Decoder(_Stored).decode
_decode_body: dict[str, Callable[[bytes], Any]] = {
    name: msgspec.msgpack.Decoder(section.struct).decode for name, section in SECTIONS.items()
}


def encode(memories: Memories, profile: Profile) -> bytes:
    sections = {}
    for name, section in SECTIONS.items():
        if (memory := getattr(memories, name)) is not None:
            body = _encode(memory)
            sections[name] = _Stored(section.version, _design(section, profile), crc32(body), body)
    return _encode({"version": VERSION, "sections": sections})


def decode(saved: bytes, profile: Profile) -> Memories:
    """What still holds under `profile`. A section that cannot be read costs only itself."""
    memories = Memories()
    for name, read in _readers(saved, profile).items():
        try:
            setattr(memories, name, read())
        except NewerFormat:
            raise
        except (ValueError, TypeError, LookupError, AttributeError):
            memories.unreadable += (name,)
    return memories


def _readers(saved: bytes, profile: Profile) -> dict[str, Callable[[], Any]]:
    try:
        checkpoint = _decode_checkpoint(saved)
        old = format1.decode(saved) if checkpoint.version == 1 else None
    except ValueError as error:
        raise ValueError(f"not a packtwin checkpoint: {error}") from error
    if checkpoint.version > VERSION:
        raise NewerFormat(
            f"the checkpoint has format {checkpoint.version}; this packtwin reads up to {VERSION}"
        )
    if old is not None:
        return {name: partial(_read_format1, name, old, profile) for name in format1.SECTIONS}
    stored = checkpoint.sections
    return {name: partial(_read, name, stored[name], profile) for name in SECTIONS if name in stored}


def _read(name: str, raw: msgspec.Raw, profile: Profile) -> Any:
    section, stored = SECTIONS[name], _decode_stored(raw)
    if crc32(stored.body) != stored.crc or stored.version < 1:
        raise ValueError("damaged")
    if stored.version > section.version:
        raise NewerFormat(
            f"the checkpoint's {name} section has version {stored.version}; "
            f"this packtwin reads up to {section.version}"
        )
    if stored.design != _design(section, profile):
        return None
    if stored.version == section.version:
        return _decode_body[name](stored.body)
    return _migrated(section, stored.version, msgspec.msgpack.decode(stored.body))


def _read_format1(name: str, old: Plain, profile: Profile) -> Any:
    section = SECTIONS[name]
    if section.holds_under and format1.design(old, section.holds_under) != _design(section, profile):
        return None
    plain = format1.SECTIONS[name](old, profile)
    return None if plain is None else _migrated(section, 1, plain)


def _migrated(section: Section, version: int, plain: Plain) -> Any:
    for migrate in section.migrations[version - 1 :]:
        plain = migrate(plain)
    return msgspec.convert(plain, section.struct)


def _design(section: Section, profile: Profile) -> str:
    return str(getattr(profile, section.holds_under)) if section.holds_under else ""
