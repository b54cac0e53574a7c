"""One partition in its owner's hands: a commit loop on JetStream, and what it shares with the others."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Self

from services.cluster.peers import ClusterPeers
from services.cluster.stores.checkpoints import ClusterCheckpoints
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.journal import ClusterJournal
from services.cluster.stores.layout import Layout
from services.cluster.stores.lessons import SharedLessons
from services.cluster.stores.overview import OverviewWriter
from services.fleet.fleet import Fleet
from services.fleet.host import Host, Pace
from services.fleet.loop import CommitLoop
from services.fleet.recovery import recover
from services.fleet.retry import insist
from services.ports import Unavailable
from services.tasks import background
from twin import PackState

PACE = Pace(
    slice_items=40,  # few, since renewing the leases takes some twenty turns of the event loop
    ship_period_s=0.5,
    trim_period_s=5.0,
    packs_per_write=100,
    round_period_s=300.0,
    round_samples=2000,
    round_samples_per_pack=10,
)
_TELL_PERIOD_S = 0.2


class Partition:
    def __init__(
        self, loop: CommitLoop, journal: ClusterJournal, overview: OverviewWriter, peers: ClusterPeers
    ) -> None:
        self.loop, self.peers = loop, peers
        self._journal, self._overview = journal, overview

    @classmethod
    async def take_over(
        cls,
        host: Host,
        layout: Layout,
        number: int,
        steady_since: Callable[[], float],
        lessons: SharedLessons,
        told_by: Callable[[int], Awaitable[int]],
    ) -> Self:
        """Raises `Unavailable`, or `Superseded` if the last owner is still at work."""
        inputs = ClusterInputs(layout, number, steady_since)
        journal = ClusterJournal(layout, number, inputs)
        peers = ClusterPeers(lessons, layout.partitions, inputs, told_by)
        loop = await CommitLoop.resume(host, inputs, journal, ClusterCheckpoints(layout, number), peers)
        return cls(loop, journal, OverviewWriter(layout, number, loop.fleet), peers)

    async def run(self, hand_over: asyncio.Event) -> None:
        """Raises `Superseded`, in a group."""
        async with (
            asyncio.TaskGroup() as tasks,
            background(tasks, self._keep_overview()),
            background(tasks, self._keep_telling()),
        ):
            await self.loop.run(hand_over)
        with suppress(Unavailable):
            await self._write_overview()

    async def _keep_overview(self) -> None:
        while True:
            await insist(self._write_overview)
            await asyncio.sleep(self._overview.period_s)

    async def _keep_telling(self) -> None:
        """What a stop or a crash leaves untold, the next owner tells."""
        loop = self.loop
        while True:
            await insist(
                partial(
                    self.peers.tell, loop.fleet.learning, self._journal, loop.checkpointer.between_batches
                )
            )
            await asyncio.sleep(_TELL_PERIOD_S)

    async def _write_overview(self) -> None:
        await self._overview.write(self._journal.newest.position, self.loop.decoder.reports())


async def stored_state(host: Host, layout: Layout, number: int, pack: str) -> PackState | None:
    """From a copy of the pack's twin, made for the purpose. It needs no owner, and disturbs none."""
    fleet, journal = Fleet(host.config), ClusterJournal(layout, number, ClusterInputs(layout, number))
    await recover(fleet, ClusterCheckpoints(layout, number), journal.entries, host.slicer, only=pack)
    return fleet.state(pack)
