"""The heart of the service: take what has arrived, step the twins, commit, and only then acknowledge."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence

import structlog

from services.fleet import metrics, records
from services.fleet.fleet import Fleet
from services.fleet.records import Batch, FleetInput
from services.intake.decoder import Decoder
from services.intake.mqtt.inbox import Inbox
from services.intake.mqtt.session import Delivery
from services.ports import Unavailable
from services.slices import in_slices
from services.standalone.checkpoints import Checkpointer
from services.standalone.journal.journal import Journal
from twin import Event

log = structlog.get_logger()

_BATCH_SAMPLES = 10_000  # reached only in a backlog, where large commits and writes cost far less a sample
_SLICE = 250
_TICK_S = 0.25
_SILENCE_CHECK_S = 2.0
_RETRY_S = 0.5


class Runner:
    def __init__(self, inbox: Inbox, decoder: Decoder, fleet: Fleet, journal: Journal, journal_mb: float):
        self._inbox, self._decoder, self._fleet, self._journal = inbox, decoder, fleet, journal
        self._journal_mb = journal_mb
        self._checkpointer = Checkpointer(fleet, journal)
        self._turn = asyncio.Lock()  # held while the twins are ahead of the journal
        self._listening_since = self._silence_checked_at = time.monotonic()
        self._stopping = False
        self.problem: str | None = None

    async def run(self) -> None:
        while not self._stopping:
            await self._wait_for_room()
            wait_s = 0.005 if self._checkpointer.in_round else _TICK_S
            deliveries = await self._inbox.take(_BATCH_SAMPLES, wait_s)
            async with self._turn:
                await self._take_in(deliveries)
                await self._insist(self._checkpointer.keep_up)
        async with self._turn:
            await self._take_in(await self._inbox.take(self._inbox.held, 0))  # QoS 0 is not sent again
            await self._commit(self._decoder.flush(math.inf))
            await self._insist(self._checkpointer.save_all)

    async def submit(self, item: FleetInput) -> None:
        """Commit an input that did not come from the broker."""
        if self.problem:
            raise Unavailable(self.problem)

        async def commit() -> None:
            async with self._turn:
                await self._commit([item])

        await asyncio.shield(commit())  # a caller that gives up must not leave a twin ahead of the journal

    async def stop(self, running: asyncio.Task[None]) -> None:
        """Let `run` commit what is in hand and save every twin, unless the journal cannot be written."""
        self._stopping = True
        while not running.done() and self.problem is None:
            await asyncio.wait([running], timeout=_TICK_S)

    async def _take_in(self, deliveries: list[Delivery]) -> None:
        messages = [message for delivery in deliveries for message in delivery.messages]
        inputs: list[FleetInput] = [
            item async for some in in_slices(messages, _SLICE) for item in self._decoder.decode(some)
        ]
        # While messages wait, the time is theirs: the wall clock would cut their bursts short.
        inputs += self._decoder.flush(
            messages[-1].received_ts if self._inbox.held and messages else time.time()
        )
        await self._commit(inputs)
        for delivery in deliveries:
            delivery.acknowledge()
        if messages:
            metrics.messages.inc(len(messages))
            metrics.lag.observe(time.time() - messages[0].received_ts)
        await self._notice_silence(caught_up=self._inbox.held < _BATCH_SAMPLES / 2)

    async def _notice_silence(self, caught_up: bool) -> None:
        now, subscribed_at = time.monotonic(), self._inbox.subscribed_at
        if caught_up and subscribed_at is not None and now - self._silence_checked_at > _SILENCE_CHECK_S:
            self._silence_checked_at = now
            await self._commit(self._fleet.silent(max(subscribed_at, self._listening_since)))

    async def _commit(self, inputs: Sequence[FleetInput]) -> None:
        if not inputs:
            return
        batch, events = Batch(), list[Event]()
        async for some in in_slices(inputs, _SLICE):
            self._fleet.step(some, batch, events)
        body, samples = records.encode(batch), len(batch.telemetry)
        await self._insist(lambda: self._journal.append(body, samples, events))
        self._checkpointer.count(samples)
        metrics.count_taken(samples, events)

    async def _insist(self, write: Callable[[], Awaitable[None]]) -> None:
        """Try until the journal takes it. Meanwhile nothing is acknowledged, so the broker keeps it all."""
        while True:
            try:
                await write()
                return self._set_problem(None)
            except Unavailable as error:
                self._set_problem(str(error))
            await asyncio.sleep(_RETRY_S)

    async def _wait_for_room(self) -> None:
        while self._journal.size_bytes > self._journal_mb * 1e6:
            if self._journal.checkpointed < self._journal.newest:
                async with self._turn:
                    await self._insist(self._checkpointer.save_all)  # so that what is stored can be pruned
            self._set_problem(f"the journal is full (limits.journal_mb = {self._journal_mb:g})")
            await asyncio.sleep(_RETRY_S)
        self._set_problem(None)

    def _set_problem(self, problem: str | None) -> None:
        problem = problem and f"{problem}; acknowledgements are held back"
        if problem == self.problem:
            return
        self.problem, self._listening_since = problem, time.monotonic()
        if problem:
            log.error("intake is paused", cause=problem)
        else:
            log.info("intake has resumed")
