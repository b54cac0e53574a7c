"""What arrives from a broker, and what it is decoded into."""

from typing import Any

import msgspec

from services.intake.memory import Memo
from twin import Sample


class Message(msgspec.Struct, gc=False):
    topic: str
    payload: bytes
    received_ts: float
    retained: bool = False
    queued: bool = False  # it may have waited in the broker, so `received_ts` can be long after its sending


class Offline(msgspec.Struct, frozen=True, tag="offline"):
    """A pack is gone: by its gateway's word at `ts`, or by silence if that is `None`."""

    pack: str
    ts: float | None = None


class Declaration(msgspec.Struct, frozen=True, tag="declaration"):
    """Profile keys that a gateway sent. They serve a pack that no configured profile matches."""

    pack: str
    profile: dict[str, Any]


Input = Sample | Offline | Declaration | Memo
