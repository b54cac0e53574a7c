"""Saved twins along a pack's life, kept in the history for a rebuild to start from.

Each counts the samples that its twin had seen. Set against the stored samples between two snapshots, that
tells whether some came late, whether the late ones were only repeats, and whether some have expired.
"""

import math
import zlib
from typing import Any

import msgspec

from services.storage.days import DAY_S
from services.storage.history import StoredSnapshot
from services.storage.settings import RetentionSettings

VERSION = 1
# Stands for the samples of a twin that was saved with no count: more than any history holds.
UNCOUNTED = 2**40

MOST_SAMPLES_APART = 4000
_MOST_DAYS_APART = 7
_LEAST_PER_RETENTION = 4

Backdated = tuple[tuple[str, float], ...]  # events by id and time


class Snapshot(msgspec.Struct, frozen=True, omit_defaults=True):
    """A twin that has seen the samples before `ts`, and none since."""

    version: int
    ts: float
    samples: int = 0
    twin: bytes = b""  # empty before the first sample
    twin_ts: float = -math.inf
    assigned: str | None = None
    declared: dict[str, Any] | None = None
    knowledge: bytes = b""  # what its fleet knew
    # Raised after the snapshot before this one, but dated before it, as a trip at a cut in the power is.
    backdated: Backdated = ()

    def stored(self, pack: str) -> StoredSnapshot:
        return StoredSnapshot(pack, self.ts, zlib.compress(msgspec.msgpack.encode(self), 1))


def read_snapshot(stored: StoredSnapshot) -> Snapshot | None:
    """`None` if it is damaged or from a later release. Its neighbours then serve."""
    try:
        snapshot = msgspec.msgpack.decode(zlib.decompress(stored.body), type=Snapshot)
    except (ValueError, zlib.error):
        return None
    return snapshot if snapshot.version <= VERSION else None


class Trail(msgspec.Struct, gc=False, omit_defaults=True):
    """Where a twin stands among its snapshots."""

    samples: int = 0  # in its whole life
    snapshot_ts: float = -math.inf  # of the latest
    backdated: Backdated = ()  # since then
    due_samples: int = 0  # the next is taken at this count or this time
    due_ts: float = 0.0
    silence_raised_trip: bool = False  # since the last sample

    def note_snapshot(self, pack: str, ts: float, retention: RetentionSettings) -> None:
        # By the pack's name, so that a fleet that started together is not saved all in one batch.
        share = 1 - zlib.crc32(pack.encode(errors="surrogatepass")) / 2**33
        days = min(_MOST_DAYS_APART, retention.telemetry_days / _LEAST_PER_RETENTION)
        self.snapshot_ts, self.backdated = ts, ()
        self.due_samples = self.samples + math.ceil(share * MOST_SAMPLES_APART)
        self.due_ts = ts + share * days * DAY_S
