"""One partition in its owner's hands: a commit loop on JetStream, and its share of the overview."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from services.cluster.stores.checkpoints import ClusterCheckpoints
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.journal import ClusterJournal
from services.cluster.stores.layout import Layout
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


class Partition:
    def __init__(self, loop: CommitLoop, journal: ClusterJournal, overview: OverviewWriter) -> None:
        self.loop = loop
        self._journal, self._overview = journal, overview

    @classmethod
    async def take_over(
        cls, host: Host, layout: Layout, number: int, steady_since: Callable[[], float]
    ) -> Self:
        """Raises `Unavailable`, or `Superseded` if the last owner is still at work."""
        inputs = ClusterInputs(layout, number, steady_since)
        journal = ClusterJournal(layout, number, inputs)
        loop = await CommitLoop.resume(host, inputs, journal, ClusterCheckpoints(layout, number))
        return cls(loop, journal, OverviewWriter(layout, number, loop.fleet))

    async def run(self, hand_over: asyncio.Event) -> None:
        """Raises `Superseded`, in a group."""
        async with asyncio.TaskGroup() as tasks, background(tasks, self._keep_overview()):
            await self.loop.run(hand_over)
        with suppress(Unavailable):
            await self._write_overview()

    async def _keep_overview(self) -> None:
        while True:
            await insist(self._write_overview)
            await asyncio.sleep(self._overview.period_s)

    async def _write_overview(self) -> None:
        await self._overview.write(self._journal.newest.position, self.loop.decoder.reports())


async def stored_state(host: Host, layout: Layout, number: int, pack: str) -> PackState | None:
    """From a copy of the pack's twin, made for the purpose. It needs no owner, and disturbs none."""
    fleet, journal = Fleet(host.config), ClusterJournal(layout, number, ClusterInputs(layout, number))
    await recover(fleet, ClusterCheckpoints(layout, number), journal.entries, host.slicer, only=pack)
    return fleet.state(pack)
