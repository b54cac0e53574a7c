"""The service on one machine: broker, twins and journal in one process, with one data folder."""

import asyncio
import gc
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from functools import partial

from services.config import Config
from services.fleet.host import Host, Pace
from services.fleet.loop import CommitLoop
from services.fleet.problems import problems_of
from services.fleet.records import Assignment
from services.fleet.shipper import Shipper, expire_regularly
from services.intake.decoder import Decoder, SourceReport
from services.intake.embedded import embedded_broker
from services.intake.mqtt.inbox import Inbox
from services.notify.notifier import run_notifier
from services.ports import Backend, Rebuild
from services.slices import in_slices
from services.standalone.inputs import MqttInputs
from services.standalone.journal.journal import SqliteJournal
from services.standalone.overview import Overview
from services.storage.backends import open_history
from services.storage.data_folder import locked
from services.tasks import background, keep_running
from twin import PackState
from twin.state import FleetReport, ForecastScore, PackSummary

PACE = Pace(
    slice_items=250,
    ship_period_s=0.1,
    trim_period_s=1.0,
    packs_per_write=250,
    round_period_s=600.0,
    round_samples=100_000,
    round_samples_per_pack=0,
)
_STOP_POLL_S = 0.25


@asynccontextmanager
async def run_standalone(config: Config, tasks: asyncio.TaskGroup) -> AsyncIterator[Backend]:
    """Start each part in `tasks`. On the way out they stop in reverse, so that nothing in hand is dropped."""
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(config.data_dir))
        journal = stack.enter_context(closing(SqliteJournal(config.data_dir)))
        history = open_history(config.data_dir, config.influxdb, config.retention)
        stack.push_async_callback(history.close)
        if config.mqtt.url is None:
            await stack.enter_async_context(embedded_broker(config.mqtt, config.data_dir / "broker"))

        host, inbox = Host(config, history, PACE), Inbox(config.mqtt, Decoder(config.sources).subscriptions)
        loop = await CommitLoop.resume(host, MqttInputs(inbox), journal, journal.checkpoints)
        gc.freeze()  # the collector need not walk a restored fleet again and again
        node = _Node(loop, inbox, host.shipper)
        backend = Backend(
            node, journal.feed, journal.registry, history, config.profiles, config.mqtt.publish_url
        )
        notify = partial(run_notifier, config.notify, backend, config.mqtt)
        for work in (host.shipper.run, partial(expire_regularly, history), notify):
            await stack.enter_async_context(background(tasks, keep_running(work)))
        await stack.enter_async_context(background(tasks, inbox.run()))
        stack.push_async_callback(node.stop, await stack.enter_async_context(background(tasks, node.run())))
        yield backend


class _Node:
    """The one commit loop, and the `LiveFleet` port over it."""

    def __init__(self, loop: CommitLoop, inbox: Inbox, shipper: Shipper) -> None:
        self._loop, self._inbox, self._shipper = loop, inbox, shipper
        self._overview = Overview(loop.fleet)
        self._stop = asyncio.Event()

    async def run(self) -> None:
        await self._loop.run(self._stop)

    async def stop(self, running: asyncio.Task[None]) -> None:
        """Let the loop commit what is in hand and save every twin, unless the journal cannot be written."""
        self._stop.set()
        while not (running.done() or self._loop.problem or self._loop.checkpointer.problem):
            await asyncio.wait([running], timeout=_STOP_POLL_S)

    async def state(self, pack: str) -> PackState | None:
        return self._loop.fleet.state(pack)

    async def summaries(self) -> Sequence[PackSummary]:
        return await self._overview.summaries()

    async def forecast_scores(self) -> list[ForecastScore]:
        return await self._overview.forecast_scores()

    async def learnt(self, profile: str) -> FleetReport:
        return self._loop.fleet.learning.report(profile)

    async def source_reports(self) -> list[SourceReport]:
        return self._loop.decoder.reports()

    async def assign(self, pack: str, profile: str | None) -> None:
        await self._loop.submit(Assignment(pack, profile))

    async def rebuild(self, pack: str, start: float | None) -> Rebuild | None:
        return await self._loop.rebuilder.request(pack, start)

    async def rebuild_profile(self, profile: str, start: float | None) -> int:
        return await self._loop.rebuilder.request_profile(profile, start)

    async def rebuilds(self, pack: str | None = None) -> list[Rebuild]:
        rebuilder = self._loop.rebuilder
        packs = rebuilder.packs() if pack is None else [pack]
        return [each async for some in in_slices(packs, PACE.slice_items) for each in rebuilder.reports(some)]

    def problems(self) -> dict[str, str]:
        return problems_of([self._loop], self._shipper, intake=self._inbox.problem)
