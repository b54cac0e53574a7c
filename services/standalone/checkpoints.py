"""Saves the twins to the journal a few at a time, and brings them back at start."""

import math
import time

from services.fleet import records
from services.fleet.fleet import Fleet
from services.fleet.records import Batch
from services.standalone.journal.journal import Journal

# A round of checkpoints starts at whichever comes first. Together they bound the catching up after a crash.
_ROUND_PERIOD_S = 600.0
_ROUND_SAMPLES = 100_000
_PACKS_PER_WRITE = 250
_SAMPLES_PER_SAVE = 4  # so that a round keeps up with a backlog's large batches


def recover(fleet: Fleet, journal: Journal) -> None:
    """Load each twin, and step it through the batches after its checkpoint, whose events are stored."""
    saved_through: dict[str, int] = {}
    for pack, position, saved in journal.checkpoints():
        fleet.load(pack, saved)
        saved_through[pack] = position
    for position, body in journal.batches_to_catch_up():
        inputs = records.decode_batch(body).inputs()
        fleet.step((item for item in inputs if saved_through.get(item.pack, 0) < position), Batch(), [])


class Checkpointer:
    """To be called only between batches, when the twins are exactly at the journal's newest."""

    def __init__(self, fleet: Fleet, journal: Journal) -> None:
        self._fleet, self._journal = fleet, journal
        self._waiting: list[str] = []  # the packs that this round has yet to save
        self._unwritten: dict[str, bytes] = {}
        self._round_through = journal.checkpointed
        self._round_started_at = -math.inf if fleet.unsaved() else time.monotonic()
        self._samples = self._last_batch_samples = 0

    @property
    def in_round(self) -> bool:
        return bool(self._round_through > self._journal.checkpointed)

    def count(self, samples: int) -> None:
        self._samples += samples
        self._last_batch_samples = samples

    def _is_due(self) -> bool:
        overdue = (
            self._samples >= _ROUND_SAMPLES or time.monotonic() - self._round_started_at > _ROUND_PERIOD_S
        )
        return self.in_round or (overdue and self._journal.newest > self._round_through)

    async def advance(self) -> None:
        """Save the next few packs, in a new round if need be. If it fails, repeat it before any step."""
        if not self.in_round:
            self._waiting, self._round_through = self._fleet.unsaved(), self._journal.newest
            self._round_started_at, self._samples = time.monotonic(), 0
        if not self._unwritten:
            self._unwritten = self._fleet.save(self._waiting[-_PACKS_PER_WRITE:])
            del self._waiting[-_PACKS_PER_WRITE:]
        all_through = self._journal.checkpointed if self._waiting else self._round_through
        await self._journal.save_checkpoints(self._unwritten, all_through)
        self._unwritten = {}

    async def keep_up(self) -> None:
        """Do the share of a round that is due after a batch."""
        owed, self._last_batch_samples = self._last_batch_samples // _SAMPLES_PER_SAVE, 0
        while self._is_due() and owed >= 0:
            await self.advance()
            owed -= _PACKS_PER_WRITE

    async def save_all(self) -> None:
        while self._journal.checkpointed < self._journal.newest:
            await self.advance()
