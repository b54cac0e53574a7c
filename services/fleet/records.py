"""The stored forms of a batch and of a pack: MessagePack, versioned by the store that holds them."""

from typing import Any

import msgspec

from services.fleet.learning.records import LearningNotice
from services.fleet.rebuild.records import Backlog, Correction, RebuildRequest, Rebuilt
from services.fleet.snapshots import Trail
from services.intake.inputs import Declaration, Input, Offline
from services.intake.memory import Memo, Memory
from services.storage.history import StoredSnapshot, Telemetry
from twin import Event
from twin.life.day import DayOfUse


class Assignment(msgspec.Struct, frozen=True, tag="assignment"):
    """A pack is put under a profile by name, or with `None` back under the profiles' patterns."""

    pack: str
    profile: str | None


Notice = Offline | Declaration | Memo | Assignment | RebuildRequest | Rebuilt
FleetInput = Input | Notice
Journalled = FleetInput | LearningNotice


class Batch(msgspec.Struct):
    """Inputs in their order. Samples, nearly all of them, are kept apart so that they need no tag.

    Every journal stores it whole, so a new field with a default needs no change in an adapter.
    """

    telemetry: list[Telemetry] = []
    notices: list[tuple[int, Notice | LearningNotice]] = []  # each after that many samples
    # No inputs, but bound for the history with the samples:
    days: list[DayOfUse] = []
    snapshots: list[StoredSnapshot] = []
    corrections: list[Correction] = []

    def add(self, notice: Notice | LearningNotice) -> None:
        self.notices.append((len(self.telemetry), notice))

    def inputs(self) -> list[Journalled]:
        inputs: list[Journalled] = [sample for sample, _ in self.telemetry]
        for samples_before, notice in reversed(self.notices):
            inputs.insert(samples_before, notice)
        return inputs


class Entry(msgspec.Struct):
    """What one commit holds. Each journal lays the events out in its own way, for its feed."""

    batch: Batch = msgspec.field(default_factory=Batch)
    events: list[Event] = []


class PackRecord(msgspec.Struct, omit_defaults=True):
    twin: bytes = b""  # empty if there is none to be had
    assigned: str | None = None
    declared: dict[str, Any] | None = None
    trail: Trail | None = None
    rebuilds: Backlog | None = None
    intake: Memory | None = None


encode = msgspec.msgpack.Encoder().encode
decode_batch = msgspec.msgpack.Decoder(Batch).decode

_split_record = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode
_PART_DECODERS = {
    part.name: msgspec.msgpack.Decoder(part.type) for part in msgspec.structs.fields(PackRecord)
}


def decode_pack(saved: bytes) -> tuple[PackRecord, list[str]]:
    """Each part by itself, so that damage costs only that part. Also returns the names of those lost."""
    try:
        parts = _split_record(saved)
    except ValueError:
        return PackRecord(), ["record"]
    record, unreadable = PackRecord(), []
    for name, decoder in _PART_DECODERS.items():
        if name in parts:
            try:
                setattr(record, name, decoder.decode(parts[name]))
            except ValueError:
                unreadable.append(name)
    if not record.twin and "twin" not in unreadable:
        unreadable.append("twin")
    return record, unreadable
