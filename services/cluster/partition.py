"""One partition in its owner's hands: take what has arrived, step the twins, commit, and announce."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

from services.cluster.jetstream.connection import insist
from services.cluster.recovery import recover
from services.cluster.stores.checkpoints import Checkpoints
from services.cluster.stores.feed import ClusterFeed
from services.cluster.stores.inputs import Inputs
from services.cluster.stores.journal import Journal
from services.cluster.stores.layout import Layout
from services.cluster.stores.overview import OverviewWriter
from services.config import Config
from services.fleet import metrics
from services.fleet.fleet import Fleet
from services.fleet.records import Batch, FleetInput
from services.intake.decoder import Decoder
from services.ports import Unavailable
from services.slices import in_slices
from services.tasks import background
from twin import Event

_SLICE = 40  # small, since renewing the leases takes some twenty turns of the loop
_POLL_S = 0.2  # a commit costs the same however little is in it
_SILENCE_CHECK_S = 2.0
_TRIM_PERIOD_S = 5.0
_DRAIN_TIMEOUT_S = 2.0

# A round of checkpoints starts at whichever comes first. They bound the catching up in a takeover.
_ROUND_PERIOD_S = 300.0
_ROUND_SAMPLES_PER_PACK, _ROUND_LEAST_SAMPLES = 10, 2000
_PACKS_PER_WRITE = 100


class Shared(NamedTuple):
    """What the partitions of one process have in common."""

    config: Config
    layout: Layout
    feed: ClusterFeed
    steady_since: Callable[[], float]  # when NATS last failed, in monotonic seconds
    cpu: asyncio.Lock  # partitions that all computed at once would keep requests and leases waiting


class Partition:
    def __init__(self, number: int, shared: Shared) -> None:
        config, layout = shared.config, shared.layout
        self.fleet, self.journal = Fleet(config), Journal(layout, number)
        self._number, self._shared = number, shared
        self._decoder = Decoder(config.sources, config.profile_for)
        self._inputs, self._checkpoints = Inputs(layout, number), Checkpoints(layout, number)
        self._overview = OverviewWriter(layout, number, self.fleet)
        self._turn = asyncio.Lock()  # held while the twins are ahead of the journal
        self._submitted: list[tuple[FleetInput, asyncio.Event]] = []
        self._checkpointed = 0
        self._unsaved: list[str] = []  # the packs that a round of checkpoints has yet to store
        self._listening_since = self._silence_checked_at = time.monotonic()

    @classmethod
    async def take_over(cls, number: int, shared: Shared) -> Self:
        """Raises `Unavailable`, or `Superseded` if the last owner is still at work."""
        self = cls(number, shared)
        self._checkpointed, last = await recover(
            self.fleet, self._checkpoints, self.journal.resume, shared.cpu
        )
        await self._inputs.resume_after(self.journal.consumed)
        await self._announce(last.events)  # its writer may have died before it could
        await self._commit([])  # from here on, the last owner's writes fail
        return self

    async def run(self, hand_over: asyncio.Event) -> None:
        """Raises `Superseded`, in a group."""
        async with (
            asyncio.TaskGroup() as tasks,
            background(tasks, self._keep_checkpoints()),
            background(tasks, self._keep_overview()),
            background(tasks, self._keep_trimming()),
        ):
            while not hand_over.is_set():
                await self._take_in()
                if self._inputs.caught_up:
                    await asyncio.sleep(_POLL_S)
            if unfinished := self._decoder.flush(math.inf):
                await self._commit(unfinished)
        await self._tidy_up()

    async def submit(self, item: FleetInput) -> None:
        """Wait until an input that did not come from a pack is committed."""
        committed = asyncio.Event()
        self._submitted.append((item, committed))
        await committed.wait()

    async def _take_in(self) -> None:
        try:
            messages = await self._inputs.take()
        except Unavailable:
            self._listening_since = time.monotonic()
            await asyncio.sleep(_POLL_S)
            return
        now_ts, submitted, self._submitted = self._inputs.now_ts, self._submitted, []
        async with self._shared.cpu:
            inputs: list[FleetInput] = [
                item async for some in in_slices(messages, _SLICE) for item in self._decoder.decode(some)
            ]
        inputs += [*self._decoder.flush(now_ts), *(item for item, _ in submitted)]
        if inputs or messages:
            await self._commit(inputs)
        for _, committed in submitted:
            committed.set()
        if messages:
            metrics.messages.inc(len(messages))
            metrics.lag.observe(time.time() - messages[0].received_ts)
        await self._notice_silence()

    async def _notice_silence(self) -> None:
        if self._inputs.caught_up and time.monotonic() - self._silence_checked_at > _SILENCE_CHECK_S:
            self._silence_checked_at = time.monotonic()
            if silent := self.fleet.silent(max(self._listening_since, self._shared.steady_since())):
                await self._commit(silent)

    async def _commit(self, inputs: Sequence[FleetInput]) -> None:
        batch, events = Batch(), list[Event]()
        await self._turn.acquire()
        async with self._shared.cpu:
            async for some in in_slices(inputs, _SLICE):
                self.fleet.step(some, batch, events)
            await asyncio.sleep(0)  # or a run of small batches would go by without a pause
        lines = [event.to_json() for event in events]
        await self.journal.append(self._inputs.position, batch, lines)
        self._turn.release()  # only on success: twins that stay ahead of the journal must never be saved
        await self._announce(lines)
        metrics.count_taken(len(batch.telemetry), events)

    async def _announce(self, events: list[str]) -> None:
        await insist(partial(self._shared.feed.announce, self._number, self.journal.newest.position, events))

    async def _keep_checkpoints(self) -> None:
        due_at = 0.0 if self.fleet.unsaved() else time.monotonic() + _ROUND_PERIOD_S
        samples = self.journal.newest.samples
        while True:
            await asyncio.sleep(1)
            enough = max(_ROUND_LEAST_SAMPLES, _ROUND_SAMPLES_PER_PACK * len(self.fleet))
            if self.journal.newest.samples - samples >= enough or time.monotonic() >= due_at:
                due_at, samples = time.monotonic() + _ROUND_PERIOD_S, self.journal.newest.samples
                await self._checkpoint()

    async def _checkpoint(self) -> None:
        async with self._turn:
            through = self.journal.newest.position
            # A round that was cut short has taken its packs off the fleet's list.
            self._unsaved = list(dict.fromkeys(self._unsaved + self.fleet.unsaved()))
        while some := self._unsaved[-_PACKS_PER_WRITE:]:
            async with self._turn, self._shared.cpu:
                twins, position = self.fleet.save(some), self.journal.newest.position
            await insist(partial(self._checkpoints.save, twins, position))
            del self._unsaved[-_PACKS_PER_WRITE:]
        await insist(partial(self._checkpoints.mark_through, through))
        self._checkpointed = through

    async def _keep_overview(self) -> None:
        while True:
            await insist(self._write_overview)
            await asyncio.sleep(self._overview.period_s)

    async def _write_overview(self) -> None:
        await self._overview.write(self.journal.newest.position, self._decoder.reports())

    async def _keep_trimming(self) -> None:
        trimmed = None
        while True:
            await asyncio.sleep(_TRIM_PERIOD_S)
            if (progress := (self.journal.consumed, self.journal.stored, self._checkpointed)) != trimmed:
                await insist(self._trim)
                trimmed = progress

    async def _trim(self) -> None:
        await self._inputs.trim(self.journal.consumed)
        await self.journal.trim(self._checkpointed)

    async def _tidy_up(self) -> None:
        """Spare the next owner some work. Nothing is lost if this is cut short."""
        await self._checkpoint()
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_TIMEOUT_S):
                while self.journal.stored != self.journal.newest:
                    await asyncio.sleep(0.05)
        with suppress(Unavailable):
            await self._write_overview()
            await self._trim()
