"""The `EventFeed` port on a stream. A message holds a run of one partition's events, a line for each."""

import asyncio
from collections.abc import Iterator, Sequence
from itertools import islice

from services.cluster.jetstream.stream import Ratchet
from services.cluster.stores.layout import EVENTS, Layout
from services.ports import FEED_POSITIONS, Registry, read_fed_event
from twin import Event

# A message has this many positions, and its events take the last of them.
_SPAN = 1024
_RUN_CHARS = 200_000
_RUNS_PER_ENTRY = 2**16
_RESUMABLE_MESSAGES = 20_000  # kept after every known reader has passed them, for streams that reconnect
_POLL_S = 0.1


class ClusterFeed:
    def __init__(self, layout: Layout) -> None:
        self._stream = layout.events
        self._ratchet = Ratchet(layout.events)

    async def head(self) -> int:
        sequence = await self._stream.last_sequence()
        return (sequence + 1) * _SPAN - 1 if sequence else 0

    async def read(self, after: int, limit: int) -> list[tuple[int, Event]]:
        passed = max((after + 1) // _SPAN - 1, 0)
        while not (messages := await self._stream.read(f"{EVENTS}.*", passed, limit)):
            await asyncio.sleep(_POLL_S)
        lines = (
            (position, line)
            for message in messages
            for run in [message.data.split(b"\n")]
            for position, line in enumerate(run, start=(message.sequence + 1) * _SPAN - len(run))
            if position > after
        )
        return [(position, read_fed_event(line)) for position, line in islice(lines, limit)]

    async def announce(self, partition: int, entry_position: int, events: Sequence[str]) -> None:
        """Add a journal entry's events, unless they are there already."""
        for version, run in enumerate(_runs(events), start=entry_position * _RUNS_PER_ENTRY):
            await self._ratchet.publish(f"{EVENTS}.{partition}", "\n".join(run).encode(), version)

    async def trim(self, registry: Registry) -> None:
        needed = [int(position) // _SPAN for position in (await registry.items(FEED_POSITIONS)).values()]
        await self._stream.purge(min([await self._stream.last_sequence() - _RESUMABLE_MESSAGES, *needed]))


def _runs(events: Sequence[str]) -> Iterator[list[str]]:
    run, chars = list[str](), 0
    for event in events:
        run.append(event)
        chars += len(event)
        if len(run) == _SPAN or chars > _RUN_CHARS:
            yield run
            run, chars = [], 0
    if run:
        yield run
