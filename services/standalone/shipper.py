"""Feeds the history from the journal, so that an outage delays it and loses nothing."""

import asyncio
from contextlib import suppress

import structlog

from services.fleet import metrics, records
from services.fleet.shipper import expire_regularly
from services.ports import Unavailable
from services.standalone.journal.journal import Journal
from services.storage.history import History, HistoryUnavailable, Telemetry

log = structlog.get_logger()

_SAMPLES_PER_WRITE = 5000
_LINGER_S = 0.1  # lets a trickle gather into fewer writes
_PRUNE_PERIOD_S = 1.0
_RETRY_S = 1.0


class Shipper:
    def __init__(self, journal: Journal, history: History) -> None:
        self._journal, self._history = journal, history
        self.problem: str | None = None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._ship())
            tasks.create_task(self._prune())
            tasks.create_task(expire_regularly(self._history))

    async def drain(self, timeout_s: float) -> None:
        """Store what can be stored in the time, once `run` has ended. The rest waits for the next start."""
        with suppress(TimeoutError, HistoryUnavailable, Unavailable):
            async with asyncio.timeout(timeout_s):
                while self._journal.stored < self._journal.newest:
                    await self._ship_some()
        with suppress(Unavailable):
            await self._journal.prune()

    async def _ship(self) -> None:
        step = self._history.prepare
        while True:
            try:
                await step()
            except (HistoryUnavailable, Unavailable) as error:
                if str(error) != self.problem:
                    log.warning("history is delayed; samples wait in the journal", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                continue
            if self.problem:
                log.info("history is back", waiting_samples=int(self._journal.unstored_samples))
            self.problem, step = None, self._ship_some
            await self._journal.wait_for_unstored()
            if self._journal.unstored_samples < _SAMPLES_PER_WRITE:
                await asyncio.sleep(_LINGER_S)

    async def _ship_some(self) -> None:
        unstored = await self._journal.unstored(_SAMPLES_PER_WRITE)
        telemetry: list[Telemetry] = []
        for body in unstored.bodies:
            telemetry += records.decode_batch(body).telemetry
        metrics.refused_points.inc(await self._history.write(telemetry, unstored.events))
        self._journal.mark_stored(unstored)
        metrics.stored_samples.inc(unstored.samples)

    async def _prune(self) -> None:
        while True:
            await asyncio.sleep(_PRUNE_PERIOD_S)
            with suppress(Unavailable):  # the runner reports a journal that cannot be written
                await self._journal.prune()
