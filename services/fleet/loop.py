"""The heart of the service: take what has arrived, decode it, step the twins, commit, and acknowledge.

One task does those five in turn, for one machine's fleet or for one partition of a cluster's. It is the only
one that changes a twin or appends to the journal, so the journal has the inputs in the order that the twins
had them, and recovery is a replay. The shipper stores entries in the history, and the checkpointer saves
the twins, each at its own pace. An entry is trimmed once both have passed it. A rebuild works beside the
loop on a twin of its own, and hands that over within a commit.

While the journal is full or cannot be written, nothing is taken, so the broker keeps the messages.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

import structlog

from services.fleet import metrics
from services.fleet.checkpointer import Checkpointer
from services.fleet.fleet import Fleet, NotApplied
from services.fleet.host import Host
from services.fleet.ports import Checkpoints, Inputs, Journal, Peers
from services.fleet.rebuild.rebuilder import Rebuilder
from services.fleet.records import Entry, FleetInput, Notice
from services.fleet.recovery import recover
from services.fleet.retry import RETRY_S, insist
from services.intake.decoder import Decoder
from services.intake.inputs import Message
from services.ports import Unavailable
from services.tasks import background, keep_running

log = structlog.get_logger()

_SILENCE_CHECK_S = 2.0
_LOGGED_PACKS = 100


class _Request(NamedTuple):
    change: Callable[[Entry], None]  # may raise `NotApplied`
    committed: asyncio.Future[None]

    def settle(self, error: Exception | None = None) -> None:
        if self.committed.done():  # refused already, or its caller gave up
            return
        if error:
            self.committed.set_exception(error)
        else:
            self.committed.set_result(None)


class CommitLoop:
    def __init__(
        self,
        host: Host,
        fleet: Fleet,
        inputs: Inputs,
        journal: Journal,
        checkpointer: Checkpointer,
        peers: Peers | None,
    ) -> None:
        self.fleet, self.checkpointer = fleet, checkpointer
        self.decoder = Decoder(
            host.config.sources, host.config.profile_for, fleet.intake_memories(), fleet.newest_ts
        )
        self.rebuilder = Rebuilder(host, fleet, journal, checkpointer.between_batches, self._in_next_commit)
        self.problem: str | None = None  # why intake is paused
        self._host, self._inputs, self._journal, self._peers = host, inputs, journal, peers
        self._requests: list[_Request] = []
        self._idle: asyncio.Timeout | None = None
        self._ended = False
        self._resumed_at = self._silence_checked_at = time.monotonic()

    @classmethod
    async def resume(
        cls,
        host: Host,
        inputs: Inputs,
        journal: Journal,
        checkpoints: Checkpoints,
        peers: Peers | None = None,
    ) -> Self:
        """Go on where the last writer ended. Raises `Unavailable`, or `Superseded` if it is still at work."""
        fleet = Fleet(host.config)
        through = await recover(fleet, checkpoints, journal.resume, host.slicer)
        fleet.move_strays(first := Entry())
        await insist(partial(journal.append, first))  # from here on, the last writer's appends fail
        _report_unreadable(fleet)
        return cls(
            host, fleet, inputs, journal, Checkpointer(host, fleet, journal, checkpoints, through), peers
        )

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop`, and then leave all in order. It may be cancelled instead: that is a crash.

        Raises `Superseded`, in a group.
        """
        try:
            with self._host.shipper.shipping(self._journal):
                async with (
                    asyncio.TaskGroup() as tasks,
                    background(tasks, self.checkpointer.run()),
                    background(tasks, keep_running(self._keep_trimming)),
                ):
                    async with background(tasks, keep_running(self.rebuilder.run)):
                        while not stop.is_set():
                            await (self._make_room() if self._is_full() else self._take_batch())
                    await self._finish()
        finally:
            self._end()

    async def submit(self, notice: Notice) -> None:
        """Apply an input that did not come from a pack, and wait for its commit. Raises `Unavailable`."""
        await self._in_next_commit(partial(self.fleet.apply, notice))

    async def _in_next_commit(self, change: Callable[[Entry], None]) -> None:
        if self._ended or self.problem:
            raise Unavailable(self.problem or "these twins have stopped; try again in a few seconds")
        request = _Request(change, asyncio.get_running_loop().create_future())
        self._requests.append(request)
        if self._idle and not self._idle.expired():
            self._idle.reschedule(0)
        await request.committed

    async def _take_batch(self) -> None:
        self._set_problem(None)
        if not self._requests:
            await self._wait_for_work()
        try:
            messages = await self._inputs.take()
        except Unavailable:  # the adapter's connection reports it
            await asyncio.sleep(RETRY_S)
            return
        await self._take_in(messages, self._inputs.now_ts)
        await self._notice_silence()

    async def _wait_for_work(self) -> None:
        """For messages, unless `submit` cuts it short."""
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(None) as self._idle:
                    await self._inputs.wait()
        finally:
            self._idle = None

    async def _take_in(self, messages: list[Message], now_ts: float) -> None:
        inputs: list[FleetInput] = []
        await self._host.slicer.run(lambda some: inputs.extend(self.decoder.decode(some)), messages)
        inputs += self.decoder.flush(now_ts)
        if messages or inputs or self._requests:
            await self._commit(inputs)
        self._inputs.acknowledge()
        if messages:
            metrics.messages.inc(len(messages))
            metrics.lag.observe(time.time() - messages[0].received_ts)

    async def _commit(self, inputs: Sequence[FleetInput]) -> None:
        entry = Entry()
        if self._peers:
            await self._peers.hear(self.fleet.learning, self.fleet.newcomers(inputs))
        await self.checkpointer.between_batches.acquire()
        await self._host.slicer.run(partial(self.fleet.step, entry=entry), inputs)
        requests = self._apply_requests(entry)
        await insist(partial(self._journal.append, entry), self._set_problem)
        # Only on success: twins that stay ahead of the journal must never be saved.
        self.checkpointer.between_batches.release()
        for request in requests:
            request.settle()
        del self._requests[: len(requests)]
        metrics.count_taken(len(entry.batch.telemetry), entry.events)

    def _apply_requests(self, entry: Entry) -> list[_Request]:
        for request in self._requests:
            if not request.committed.cancelled():
                try:
                    request.change(entry)
                except NotApplied as error:
                    request.settle(error)
        return self._requests.copy()

    def _refuse_requests(self, cause: str) -> None:
        while self._requests:
            self._requests.pop().settle(Unavailable(cause))

    async def _notice_silence(self) -> None:
        now, listening_since = time.monotonic(), self._inputs.listening_since
        if listening_since is not None and now - self._silence_checked_at > _SILENCE_CHECK_S:
            self._silence_checked_at = now
            if silent := self.fleet.silent(max(listening_since, self._resumed_at)):
                await self._commit(silent)

    def _is_full(self) -> bool:
        return self._journal.size_bytes > self._host.most_journal_bytes

    async def _make_room(self) -> None:
        cause = f"the journal is full (limits.journal_mb = {self._host.config.limits.journal_mb:g})"
        self._set_problem(cause)
        self._refuse_requests(cause)
        # Once the history has it all, only checkpoints hold the journal, and one twin may not stop the rest.
        await self.checkpointer.save_all(at_any_cost=self._journal.stored == self._journal.newest)
        await self._trim()
        if self._is_full():
            await asyncio.sleep(RETRY_S)

    async def _keep_trimming(self) -> None:
        while True:
            await asyncio.sleep(self._host.pace.trim_period_s)
            await self._trim()

    async def _trim(self) -> None:
        with suppress(Unavailable):  # there will be a next time, and an append reports the outage
            await self._journal.trim(self.checkpointer.through)

    async def _finish(self) -> None:
        """Commit what is in hand. The rest only spares the next writer some work."""
        await self._take_in([] if self._is_full() else await self._inputs.take_rest(), now_ts=math.inf)
        self._end()
        await self.checkpointer.save_all()
        await self._host.shipper.drain(self._journal)
        await self._trim()

    def _end(self) -> None:
        self._ended = True
        self._refuse_requests("the twins stopped before the commit was confirmed; try again")

    def _set_problem(self, cause: str | None) -> None:
        problem = cause and f"{cause}; messages wait in the broker"
        if problem == self.problem:
            return
        self.problem, self._resumed_at = problem, time.monotonic()
        if problem:
            log.error("intake is paused", cause=problem)
        else:
            log.info("intake has resumed")


def _report_unreadable(fleet: Fleet) -> None:
    """A line for each section rather than for each pack, since one fault may strike a whole fleet."""
    packs_by_section = defaultdict(list)
    for pack, sections in fleet.unreadable.items():
        for section in sections:
            packs_by_section[section].append(pack)
    if fleets := sorted(fleet.learning.unreadable):
        metrics.unreadable_sections.labels("learning").inc(len(fleets))
        log.error("part of what a fleet had learnt cannot be read, and is learnt again", fleets=fleets)
    for section, packs in packs_by_section.items():
        metrics.unreadable_sections.labels(section).inc(len(packs))
        log.error(
            "a section of a checkpoint cannot be read, and starts afresh",
            section=section,
            count=len(packs),
            packs=packs[:_LOGGED_PACKS],
        )
