"""What an import has stored of one pack, and so which of the events and days before it are outdated.

A log speaks only for the times that it has samples of. Between its runs, the history may hold what the
service or another log found, and that stands.
"""

import math
from bisect import bisect_left
from functools import partial

from services.storage.days import DAY_S
from services.storage.history import EventFilter, History, every
from services.storage.paging import just_after
from services.storage.superseding import span_around
from twin import Event, Kind

_RUN_GAP_S = 300.0  # a longer pause in the samples ends a run
_PAGE = 2000

Gap = tuple[float, float]  # the times of the samples on either side


class Footprint:
    def __init__(self, pack: str, first_ts: float) -> None:
        self.event_ids: set[str] = set()
        self.days_ts: set[float] = set()  # of use
        self._pack, self._first_ts, self._last_ts = pack, first_ts, first_ts
        self._gaps: list[Gap] = []

    def reach(self, ts: float) -> None:
        """Note the next sample that the twin has seen."""
        if ts - self._last_ts > _RUN_GAP_S:
            self._gaps.append((round(self._last_ts, 6), round(ts, 6)))
        self._last_ts = ts

    async def supersede_events(self, history: History) -> tuple[int, int]:
        """Returns how many it superseded, and how many points the store refused."""
        where = EventFilter(pack=self._pack, start=self._first_ts, end=just_after(self._last_ts))
        stored = await every(partial(history.events, where, _PAGE))
        outdated, in_gaps = list[Event](), dict[Gap, list[Event]]()
        for event in stored:
            if event.id not in self.event_ids:
                gap = self._gap_around(event.ts)
                (in_gaps.setdefault(gap, []) if gap else outdated).append(event)
        offline_ts = {event.ts for event in stored if event.kind is Kind.OFFLINE}
        for gap, events in in_gaps.items():
            # These may come of the gap itself. Any other event there comes of samples, if of expired ones.
            is_silence = all(event.ts in offline_ts or event.ts - gap[0] <= _RUN_GAP_S for event in events)
            if is_silence and not await self._has_samples(history, just_after(gap[0]), gap[1]):
                outdated += events
        if not outdated:
            return 0, 0
        ids = {event.id for event in outdated}
        span = span_around(outdated, (event for event in stored if event.id not in ids))
        return len(outdated), await history.supersede(self._pack, *span)

    async def drop_days(self, history: History) -> int:
        """Those on which the log shows no use, and of which the history has no other samples."""
        first_day_ts = self._first_ts - self._first_ts % DAY_S
        stored = await every(
            partial(history.life, self._pack, first_day_ts, just_after(self._last_ts), _PAGE)
        )
        outdated = [
            day.ts
            for day in stored
            if day.ts not in self.days_ts and await self._is_alone_on(history, day.ts)
        ]
        await history.drop_days(self._pack, outdated)
        return len(outdated)

    async def _is_alone_on(self, history: History, day_ts: float) -> bool:
        end_ts = day_ts + DAY_S
        for after, before in [(-math.inf, self._first_ts), *self._gaps, (self._last_ts, math.inf)]:
            if after < day_ts and before >= end_ts:
                return False  # the log has nothing of that day
            start, end = day_ts if after < day_ts else just_after(after), min(before, end_ts)
            if start < end and await self._has_samples(history, start, end):
                return False
        return True

    async def _has_samples(self, history: History, start: float, end: float) -> bool:
        return bool((await history.samples(self._pack, start, end, 1)).items)

    def _gap_around(self, ts: float) -> Gap | None:
        at = bisect_left(self._gaps, (ts,)) - 1
        return self._gaps[at] if at >= 0 and ts < self._gaps[at][1] else None
