"""Long work on the event loop, cut up so that intake and requests never wait long."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


async def in_slices(items: Sequence[Item], size: int) -> AsyncIterator[Sequence[Item]]:
    """`size` items at a time, with a turn for other tasks in between. Aim at a few milliseconds' work."""
    for start in range(0, len(items), size):
        if start:
            await asyncio.sleep(0)
        yield items[start : start + size]


class Slicer:
    """Runs one job at a time. Jobs that all computed at once would add up their slices in every turn."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._one_job = asyncio.Lock()

    async def run(self, work: Callable[[Sequence[Item]], object], items: Sequence[Item]) -> None:
        if not items:
            return
        async with self._one_job:
            async for some in in_slices(items, self.size):
                work(some)
            await asyncio.sleep(0)  # or a run of small jobs would go by without a pause
