import asyncio
from collections import namedtuple
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

from services.fleet.checkpointer import Checkpointer
from services.standalone.node import PACE

Newest = namedtuple("Newest", "position samples")


async def test_a_round_keeps_up_with_the_batch_that_it_waited_for():
    """Or it falls behind a backlog, and a restart after a crash replays all of it."""
    journal, batch_samples, writes = SimpleNamespace(newest=Newest(1, 0)), 4000, []
    fleet = Mock(unsavable=[], unsaved=lambda: [f"pack-{number}" for number in range(2250)])
    fleet.save, fleet.learning.save = lambda packs, _: dict.fromkeys(packs, b""), lambda _: {}
    host = SimpleNamespace(pace=PACE, slicer=Mock(run=AsyncMock(side_effect=lambda work, items: work(items))))

    def end_batch():
        journal.newest = Newest(journal.newest.position + 1, journal.newest.samples + batch_samples)
        checkpointer.between_batches.release()

    async def write_while_a_batch_begins(records, position):
        writes.append(len(records))
        await checkpointer.between_batches.acquire()
        asyncio.get_running_loop().call_soon(end_batch)

    checkpointer = Checkpointer(host, fleet, journal, AsyncMock(save=write_while_a_batch_begins), through=0)
    await checkpointer.save_all()
    assert writes == [250, 1000, 1000]
