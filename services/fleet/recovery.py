"""Brings twins back from their checkpoints and the journal."""

import asyncio
from collections.abc import AsyncIterator, Callable
from functools import partial

from services.fleet.fleet import Fleet
from services.fleet.learning.records import LearningNotice
from services.fleet.ports import Checkpoints
from services.fleet.records import Entry
from services.ports import Unavailable
from services.slices import Slicer


async def recover(
    fleet: Fleet,
    checkpoints: Checkpoints,
    entries_after: Callable[[int], AsyncIterator[tuple[int, Entry]]],
    slicer: Slicer,
    only: str | None = None,
) -> int:
    """Fill an empty fleet, or load `only` one twin. Returns the position that all checkpoints include."""
    through = await checkpoints.through()
    # The fleets first: they are saved after the twins, so no twin read later is behind them.
    async for learnt in checkpoints.load_learning():
        fleet.learning.load(*learnt)
        await asyncio.sleep(0)
    async for checkpoint in checkpoints.load(only):
        fleet.load(checkpoint)
        if len(fleet) % slicer.size == 0:
            await asyncio.sleep(0)
    async for position, entry in entries_after(through):
        inputs = [
            item
            for item in entry.batch.inputs()
            if isinstance(item, LearningNotice) or only in (None, item.pack)
        ]
        await slicer.run(partial(fleet.replay, position=position), inputs)
    if await checkpoints.through() != through:
        raise Unavailable("the journal may have been trimmed while it was read")
    return through
