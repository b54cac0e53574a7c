"""One pack's history, as a rebuild reads it."""

import math
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from functools import partial

from services.fleet.snapshots import Snapshot, read_snapshot
from services.intake.inputs import Offline
from services.storage.history import EventFilter, History, Telemetry, every, pages
from services.storage.paging import just_after
from twin import Event, Kind
from twin.life.day import DayOfUse

_PAGE = 2000
_SPARE_SNAPSHOTS = 3  # in case the nearest cannot be read

Step = Snapshot | Telemetry | Offline


class Past:
    def __init__(self, history: History, pack: str) -> None:
        self._history, self._pack = history, pack
        self.samples_read = 0

    async def first_sample_ts(self, start: float | None, end: float | None = None) -> float | None:
        page = await self._history.samples(self._pack, start, end, 1)
        return page.items[0][0].ts if page.items else None

    async def count_samples(self, start: float, end: float, enough: int) -> int:
        count = 0
        async with aclosing(self._samples(start, end)) as read:
            async for page in read:
                if (count := count + len(page)) > enough:
                    break
        return count

    async def snapshot_at_or_before(self, ts: float) -> Snapshot | None:
        found = await self._snapshots(None, just_after(ts), _SPARE_SNAPSHOTS, newest_first=True)
        return found[0] if found else None

    async def snapshot_after(self, ts: float, end: float) -> Snapshot | None:
        found = await self._snapshots(just_after(ts), end, _SPARE_SNAPSHOTS)
        return found[0] if found else None

    async def events(self, start: float, end: float | None = None, kind: Kind | None = None) -> list[Event]:
        """The superseded too."""
        where = EventFilter(pack=self._pack, kind=kind, start=start, end=end, superseded=True)
        return await every(partial(self._history.events, where, _PAGE))

    async def days(self, start: float) -> list[DayOfUse]:
        return await every(partial(self._history.life, self._pack, start, None, _PAGE))

    async def steps(self, start: float, end: float) -> AsyncIterator[list[Step]]:
        """All that a twin met after its snapshot at `start`, in order. The last wills may lie past `end`.

        A last will is known by the event that it raised. A silence needs no record: the next sample shows it.
        """
        offline = await self.events(start, kind=Kind.OFFLINE)
        wills_ts = sorted(event.ts for event in offline if event.reason == "last_will")
        snapshots_from = just_after(start)
        async for telemetry in self._samples(start, end):
            if not telemetry:
                break
            until = just_after(telemetry[-1][0].ts)
            snapshots = await self._snapshots(snapshots_from, until, 2 * _PAGE)
            wills = [Offline(self._pack, ts) for ts in wills_ts if ts < until]
            steps: list[Step] = [*snapshots, *telemetry, *wills]
            yield sorted(steps, key=_ts_of)  # which keeps that order in a tie
            snapshots_from, wills_ts = until, wills_ts[len(wills) :]
        yield [
            *await self._snapshots(snapshots_from, end, _PAGE),
            *(Offline(self._pack, ts) for ts in wills_ts),
        ]

    async def _samples(self, start: float, end: float) -> AsyncGenerator[list[Telemetry], None]:
        async for page in pages(partial(self._history.samples, self._pack, start, end, _PAGE)):
            self.samples_read += len(page)
            yield page

    async def _snapshots(
        self, start: float | None, end: float, limit: int, newest_first: bool = False
    ) -> list[Snapshot]:
        stored = await self._history.snapshots(self._pack, start, end, limit, newest_first)
        return [snapshot for snapshot in map(read_snapshot, stored) if snapshot]


def _ts_of(step: Step) -> float:
    ts = step[0].ts if isinstance(step, tuple) else step.ts
    return math.inf if ts is None else ts
