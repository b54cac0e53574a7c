"""The `Peers` port: a partition tells the others what its packs teach, and hears what theirs do.

Each partition pools for itself and journals the result, so its recovery depends on no other.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial

import structlog

from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.lessons import SharedLessons
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import fleet_of
from services.fleet.ports import Journal, Newcomer
from services.ports import Unavailable

log = structlog.get_logger()

_POLL_S = 0.1
_ENOUGH_TEACHERS = 8
_MOST_WAITING_PACKS = 8  # more at once are a fleet coming online, and none of them has lived before another
_LONGEST_STALL_S = 15.0  # allows for a takeover
_LONGEST_WAIT_S, _IMPATIENT_S = 120.0, 600.0


class ClusterPeers:
    def __init__(
        self,
        lessons: SharedLessons,
        partitions: int,
        inputs: ClusterInputs,
        told_by: Callable[[int], Awaitable[int]],
    ) -> None:
        """`told_by` asks another partition for its `told`."""
        self.told = 0  # a sequence of the inputs, up to which the others can read all lessons
        self._lessons, self._inputs, self._told_by = lessons, inputs, told_by
        self._others = [number for number in range(partitions) if number != inputs.partition]
        self._heard_revision = 0
        self._patient_at = 0.0  # monotonic seconds

    async def hear(self, fleets: Fleets, newcomers: Iterable[Newcomer]) -> None:
        if self._others and (newcomers := list(newcomers)):
            with suppress(Unavailable):  # they start from what has been heard
                await self._lessons.refresh()
                if self._should_wait(newcomers):
                    await self._wait_for_earlier_inputs()
                    await self._lessons.refresh()
        fleets.hear(
            partial(self._lessons.of, but=self._inputs.partition),
            changed=self._lessons.changed_since(self._heard_revision),
        )
        self._heard_revision = self._lessons.revision

    async def tell(self, fleets: Fleets, journal: Journal, between_batches: asyncio.Lock) -> None:
        """Only what has been committed. Raises `Unavailable`."""
        done = self._inputs.done
        if fleets.untold:
            async with between_batches:
                position, untold = journal.newest.position, fleets.take_untold()
            try:
                while untold:
                    await self._lessons.write(self._inputs.partition, *untold[-1], position)
                    untold.pop()
            finally:
                fleets.untold.update(fleet for fleet, _, _ in untold)
        self.told = done

    def _should_wait(self, newcomers: list[Newcomer]) -> bool:
        """Only for a pack's backlog, in a fleet that knows little: no live alert is held up for this."""
        if len(newcomers) > _MOST_WAITING_PACKS or time.monotonic() < self._patient_at:
            return False
        return any(
            profile.capacity_ah
            and abs(self._inputs.now_ts - first.ts) > profile.offline_after_s
            and sum(lesson.is_measured for lesson in self._lessons.of(fleet_of(profile))) < _ENOUGH_TEACHERS
            for first, profile in newcomers
        )

    async def _wait_for_earlier_inputs(self) -> None:
        """Until the others have taken all that reached NATS before the batch in hand.

        Of partitions that wait for each other, the one with the earliest batch is free to go on.
        """
        try:
            async with asyncio.timeout(_LONGEST_WAIT_S):
                for other in self._others:
                    await self._wait_for(other)
        except TimeoutError:
            self._patient_at = time.monotonic() + _IMPATIENT_S
            log.warning("a new pack starts before another partition's backlog has taught it", behind=other)
        finally:
            self._inputs.note_gap()

    async def _wait_for(self, partition: int) -> None:
        told = await self._told_by(partition)
        while await self._inputs.has_earlier(partition, after=told):
            async with asyncio.timeout(_LONGEST_STALL_S):
                while (later := await self._told_by(partition)) <= told:
                    await asyncio.sleep(_POLL_S)
            told = later
