"""The service on one machine: broker, twins and journal in one process, with one data folder."""

import asyncio
import gc
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing

from services.config import Config
from services.fleet import metrics
from services.fleet.fleet import Fleet
from services.fleet.records import Assignment
from services.intake.decoder import Decoder, SourceReport
from services.intake.embedded import embedded_broker
from services.intake.mqtt.inbox import Inbox
from services.notify.notifier import run_notifier
from services.ports import Backend
from services.standalone.checkpoints import recover
from services.standalone.journal.journal import Journal
from services.standalone.overview import Overview
from services.standalone.runner import Runner
from services.standalone.shipper import Shipper
from services.storage.backends import open_history
from services.storage.data_folder import locked
from services.storage.history import History
from services.tasks import background, keep_running
from twin import PackState
from twin.state import ForecastScore, PackSummary

_DRAIN_TIMEOUT_S = 3.0


@asynccontextmanager
async def run_standalone(config: Config, tasks: asyncio.TaskGroup) -> AsyncIterator[Backend]:
    """Start each part in `tasks`. On the way out they stop in reverse, so that nothing in hand is dropped."""
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(config.data_dir))
        journal = stack.enter_context(closing(Journal(config.data_dir)))
        history = open_history(config.data_dir, config.influxdb, config.retention)
        stack.push_async_callback(history.close)
        if config.mqtt.url is None:
            await stack.enter_async_context(embedded_broker(config.mqtt, config.data_dir / "broker"))

        node = _Node(config, journal, history)
        backend = Backend(
            node, journal.feed, journal.registry, history, config.profiles, config.mqtt.publish_url
        )
        stack.push_async_callback(node.shipper.drain, _DRAIN_TIMEOUT_S)
        await stack.enter_async_context(background(tasks, keep_running(node.shipper.run)))
        await stack.enter_async_context(
            background(tasks, keep_running(lambda: run_notifier(config.notify, backend, config.mqtt)))
        )
        await stack.enter_async_context(background(tasks, node.inbox.run()))
        stack.push_async_callback(
            node.runner.stop, await stack.enter_async_context(background(tasks, node.runner.run()))
        )
        yield backend


class _Node:
    """The parts that hold the twins, and the `LiveFleet` port over them."""

    def __init__(self, config: Config, journal: Journal, history: History) -> None:
        self._fleet = Fleet(config)
        recover(self._fleet, journal)
        gc.freeze()  # the collector need not walk a restored fleet again and again
        self._decoder = Decoder(config.sources, config.profile_for)
        self._overview = Overview(self._fleet)
        self.inbox = Inbox(config.mqtt, self._decoder.subscriptions)
        self.runner = Runner(self.inbox, self._decoder, self._fleet, journal, config.limits.journal_mb)
        self.shipper = Shipper(journal, history)
        metrics.backlog.set_function(lambda: journal.unstored_samples)
        metrics.journal_bytes.set_function(lambda: journal.size_bytes)

    async def state(self, pack: str) -> PackState | None:
        return self._fleet.state(pack)

    async def summaries(self) -> Sequence[PackSummary]:
        return await self._overview.summaries()

    async def forecast_scores(self) -> list[ForecastScore]:
        return await self._overview.forecast_scores()

    async def source_reports(self) -> list[SourceReport]:
        return self._decoder.reports()

    async def assign(self, pack: str, profile: str | None) -> None:
        await self.runner.submit(Assignment(pack, profile))

    def problems(self) -> dict[str, str]:
        found = {
            "intake": self.inbox.problem,
            "journal": self.runner.problem,
            "history": self.shipper.problem,
        }
        return {component: problem for component, problem in found.items() if problem}
