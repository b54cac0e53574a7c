"""Saves the twins in rounds, a few at a time between batches, so that the journal can be trimmed."""

import asyncio
import math
import time
from functools import partial

import structlog

from services.fleet.fleet import Fleet
from services.fleet.host import Host
from services.fleet.ports import Checkpoints, Journal
from services.fleet.retry import insist

log = structlog.get_logger()

_CHECK_PERIOD_S = 0.5
_SAMPLES_PER_SAVE = 4  # so that a round keeps up with a backlog's large batches


class Checkpointer:
    def __init__(self, host: Host, fleet: Fleet, journal: Journal, store: Checkpoints, through: int) -> None:
        self.through = through  # the position that every twin's checkpoint includes
        self.problem: str | None = None
        # The loop holds it while the twins are ahead of the journal.
        self.between_batches = asyncio.Lock()
        self._pace, self._slicer = host.pace, host.slicer
        self._fleet, self._journal, self._store = fleet, journal, store
        self._one_round = asyncio.Lock()
        self._learning: dict[str, bytes] = {}  # the fleets' records, until a round has ended
        self._round_due_at = -math.inf if fleet.unsaved() else time.monotonic() + host.pace.round_period_s
        self._samples_at_round = self._samples_at_write = journal.newest.samples

    async def run(self) -> None:
        pace = self._pace
        while True:
            await asyncio.sleep(_CHECK_PERIOD_S)
            samples = self._journal.newest.samples - self._samples_at_round
            enough = max(pace.round_samples, pace.round_samples_per_pack * len(self._fleet))
            if samples >= enough or time.monotonic() >= self._round_due_at:
                await self.save_all()

    async def save_all(self, at_any_cost: bool = False) -> None:
        """One round. A twin that cannot be saved holds `through` back, so that the journal can restore it.

        `at_any_cost` gives up that twin's progress since its last checkpoint instead.
        """
        async with self._one_round:
            if self._journal.newest.position == self.through:
                return
            async with self.between_batches:
                newest, waiting = self._journal.newest, self._fleet.unsaved()
                self._learning |= self._fleet.learning.save(self._store.most_record_bytes)
            self._round_due_at = time.monotonic() + self._pace.round_period_s
            self._samples_at_round = self._samples_at_write = newest.samples
            while waiting:
                await self._save_some(waiting)
            if self._fleet.unsavable and not at_any_cost:
                return
            for pack in list(self._fleet.unsavable):
                await insist(partial(self._save_with_earlier_twin, pack), self._report)
            # As they were at the round's start, and only now: a twin that recovery must step from an
            # earlier position needs what its fleet knew then.
            await insist(partial(self._store.save_learning, self._learning, newest.position), self._report)
            self._learning = {}
            await insist(partial(self._store.mark_through, newest.position), self._report)
            self.through = newest.position

    async def _save_some(self, waiting: list[str]) -> None:
        """Takes from `waiting` as many packs as the samples since the last write call for."""
        records, most_bytes = dict[str, bytes](), self._store.most_record_bytes
        async with self.between_batches:
            # Counted only now, so as to include the batch that held the lock.
            taken = self._journal.newest.samples - self._samples_at_write
            count = max(self._pace.packs_per_write, taken // _SAMPLES_PER_SAVE)
            packs, waiting[-count:] = waiting[-count:], []
            await self._slicer.run(lambda some: records.update(self._fleet.save(some, most_bytes)), packs)
            position, self._samples_at_write = self._journal.newest
        await insist(partial(self._store.save, records, position), self._report)

    async def _save_with_earlier_twin(self, pack: str) -> None:
        earlier = [checkpoint.record async for checkpoint in self._store.load(only=pack)]
        async with self.between_batches:
            record, position = self._fleet.save_around(pack, *earlier), self._journal.newest.position
        await self._store.save({pack: record}, position)
        log.error("the journal is full, so a restart will take this twin back to its last save", pack=pack)

    def _report(self, problem: str | None) -> None:
        if problem and not self.problem:
            log.warning("checkpoints are delayed", cause=problem)
        self.problem = problem
