"""Views of a whole fleet, built a slice at a time so that intake and requests never wait long."""

import asyncio
import time
from collections.abc import Sequence

from services.fleet.fleet import Fleet
from services.fleet.scores import add_scores
from services.slices import in_slices
from twin.state import ForecastScore, PackSummary

_SLICE = 250


class Overview:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._lock = asyncio.Lock()
        self._summaries: list[PackSummary] = []
        self._fresh_until = 0.0

    async def summaries(self) -> Sequence[PackSummary]:
        async with self._lock:
            if time.monotonic() >= self._fresh_until:
                packs = self._fleet.packs()
                self._summaries = [
                    row async for some in in_slices(packs, _SLICE) for row in self._fleet.summaries(some)
                ]
                # A small fleet is always exact; a large one may be two seconds old.
                self._fresh_until = time.monotonic() + min(len(packs) // 1000 * 0.1, 2)
            return self._summaries

    async def forecast_scores(self) -> list[ForecastScore]:
        packs = self._fleet.packs()
        return add_scores(
            [score async for some in in_slices(packs, _SLICE) for score in self._fleet.forecast_scores(some)]
        )
