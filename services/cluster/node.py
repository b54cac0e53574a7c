"""One process of a cluster. It keeps nothing of its own, so it can be killed for good at any moment."""

import asyncio
import dataclasses
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import structlog
from prometheus_client import Gauge

from services.cluster.jetstream.connection import Connection
from services.cluster.leases import Leases
from services.cluster.owners import Owners
from services.cluster.partition import PACE, Partition
from services.cluster.stores.feed import ClusterFeed
from services.cluster.stores.layout import Layout
from services.cluster.stores.lessons import SharedLessons
from services.cluster.stores.overview import OverviewReader
from services.cluster.stores.registry import ClusterRegistry, PatientRegistry
from services.cluster.stores.subjects import partition_for
from services.config import Config
from services.config.cluster import ClusterSettings
from services.errors import UserError
from services.fleet.host import Host
from services.fleet.ports import Superseded
from services.fleet.problems import problems_of
from services.fleet.records import Assignment
from services.fleet.retry import insist
from services.fleet.shipper import expire_regularly
from services.intake.decoder import Decoder, SourceReport
from services.notify.notifier import run_notifier
from services.ports import Backend, Rebuild
from services.storage.backends import open_history
from services.storage.history import History
from services.tasks import background, keep_running
from twin import PackState
from twin.state import FleetReport, ForecastScore, PackSummary

log = structlog.get_logger()

_NOTIFIER = "notifier"  # the role that sends the alerts, and expires what is old
_LEAVE_TIMEOUT_S = 8.0
_TRIM_FEED_PERIOD_S = 600.0

_partitions_owned = Gauge("packtwin_partitions", "Partitions whose twins are in this process")


@asynccontextmanager
async def run_cluster(config: Config, tasks: asyncio.TaskGroup) -> AsyncIterator[Backend]:
    """Start each part in `tasks`. On the way out, the process hands its partitions over to the others."""
    assert config.cluster
    try:
        config.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)  # for the points that InfluxDB refuses
    except OSError as error:
        raise UserError(f"cannot use {config.data_dir} as data_dir: {error.strerror}") from error
    async with AsyncExitStack() as stack:
        history = open_history(config.data_dir, config.influxdb, config.retention)
        stack.push_async_callback(history.close)
        node = _Node(config, config.cluster, history)
        await stack.enter_async_context(background(tasks, node.connection.run()))
        await stack.enter_async_context(background(tasks, keep_running(node.host.shipper.run)))
        await stack.enter_async_context(background(tasks, keep_running(node.lessons.keep_fresh)))
        stack.push_async_callback(node.leave, await stack.enter_async_context(background(tasks, node.run())))
        yield node.backend


class _Node:
    """The roles that this process holds, and the `LiveFleet` port over the whole fleet."""

    def __init__(self, config: Config, settings: ClusterSettings, history: History) -> None:
        self.connection = Connection(settings)
        self._config = config
        self._layout = layout = Layout(self.connection, settings)
        self._layout_problem: str | None = None
        self._roles = [str(number) for number in range(settings.partitions)]
        self._leases = Leases(layout.leases, self._roles, [_NOTIFIER], self._work)
        self._mine: dict[int, Partition] = {}
        self._feed = feed = ClusterFeed(layout)
        self.host = Host(config, history, PACE, settings.partitions)
        self._owners = Owners(self.connection, self.host, layout, self._leases, self._mine)
        self._overview = OverviewReader(layout, Decoder(config.sources).reports())
        self.lessons = SharedLessons(layout)
        registry = ClusterRegistry(layout.registry)
        self.backend = Backend(self, feed, registry, history, config.profiles, config.mqtt.publish_url)
        _partitions_owned.set_function(lambda: len(self._mine))

    async def run(self) -> None:
        await insist(partial(self._layout.prepare, self._config.sources), self._report_layout)
        await self._leases.run()

    async def leave(self, running: asyncio.Task[None]) -> None:
        """If NATS is away or time runs out, the others take over as they would after a crash."""
        self._leases.leave()
        if self._leases.holders and not self.connection.problem:
            await asyncio.wait([running], timeout=_LEAVE_TIMEOUT_S)

    def _report_layout(self, problem: str | None) -> None:
        if problem not in (None, self._layout_problem, self.connection.problem):
            log.warning("waiting for JetStream", cause=problem)
        self._layout_problem = problem

    async def _work(self, role: str, hand_over: asyncio.Event) -> None:
        await (self._notify(hand_over) if role == _NOTIFIER else self._own(int(role), hand_over))

    async def _own(self, number: int, hand_over: asyncio.Event) -> None:
        started_at = time.monotonic()
        try:
            partition = await insist(
                partial(
                    Partition.take_over,
                    self.host,
                    self._layout,
                    number,
                    lambda: self._leases.steady_since,
                    self.lessons,
                    self._owners.told_by,
                )
            )
            took_s = round(time.monotonic() - started_at, 2)
            log.info("took over", partition=number, packs=len(partition.loop.fleet), took_s=took_s)
            self._mine[number] = partition
            try:
                await partition.run(hand_over)
            finally:
                del self._mine[number]
        except* Superseded:
            log.warning("another process has written to the partition; letting go", partition=number)

    async def _notify(self, hand_over: asyncio.Event) -> None:
        log.info("this process sends the alerts")
        backend = dataclasses.replace(self.backend, registry=PatientRegistry(self._layout.registry))
        notify = partial(run_notifier, self._config.notify, backend, self._config.mqtt)
        async with (
            asyncio.TaskGroup() as tasks,
            background(tasks, keep_running(notify)),
            background(tasks, keep_running(partial(expire_regularly, backend.history))),
            background(tasks, self._keep_trimming_feed()),
        ):
            await hand_over.wait()

    async def _keep_trimming_feed(self) -> None:
        while True:
            await asyncio.sleep(_TRIM_FEED_PERIOD_S)
            await insist(partial(self._feed.trim, self.backend.registry))

    async def state(self, pack: str) -> PackState | None:
        return (await self._find(pack))[1]

    async def summaries(self) -> Sequence[PackSummary]:
        return await self._overview.summaries()

    async def forecast_scores(self) -> list[ForecastScore]:
        return await self._overview.forecast_scores()

    async def learnt(self, profile: str) -> FleetReport:
        return await self.lessons.report(profile)

    async def source_reports(self) -> list[SourceReport]:
        return await self._overview.source_reports()

    async def assign(self, pack: str, profile: str | None) -> None:
        partition, _ = await self._find(pack)
        await self._owners.assign(partition, Assignment(pack, profile))

    async def rebuild(self, pack: str, start: float | None) -> Rebuild | None:
        partition, _ = await self._find(pack)
        return await self._owners.rebuild(partition, pack, start)

    async def rebuild_profile(self, profile: str, start: float | None) -> int:
        partitions = range(self._layout.partitions)
        return sum(
            await asyncio.gather(*(self._owners.rebuild_profile(n, profile, start) for n in partitions))
        )

    async def rebuilds(self, pack: str | None = None) -> list[Rebuild]:
        if pack is not None:
            partition, _ = await self._find(pack)
            return await self._owners.rebuilds(partition, pack)
        found = await asyncio.gather(*map(self._owners.rebuilds, range(self._layout.partitions)))
        return [each for some in found for each in some]

    def problems(self) -> dict[str, str]:
        intake = self.connection.problem or self._layout_problem or self._leases.problem
        unowned = len(set(self._roles) - self._leases.holders.keys())
        cluster = (
            f"{unowned} of {len(self._roles)} partitions have no owner" if unowned and not intake else None
        )
        loops = [partition.loop for partition in self._mine.values()]
        return problems_of(loops, self.host.shipper, intake=intake, cluster=cluster)

    async def _find(self, pack: str) -> tuple[int, PackState | None]:
        """A pack's name gives its partition, unless it comes on another's topics, as a second bank does."""
        known = self._overview.partition_of
        partition = known.get(pack, partition_for(pack, self._layout.partitions))
        if (state := await self._owners.state(partition, pack)) is None:
            await self._overview.refresh()
            if known.get(pack, partition) != partition:
                return await self._find(pack)
        return partition, state
