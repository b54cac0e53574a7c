"""Starts the rebuilds of one commit loop as they fall due, and tells how they stand.

Requests and late data have a lane each, so that a whole profile's rebuild holds up no late trip.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Literal

from services.fleet.fleet import Fleet, NotApplied
from services.fleet.host import Host
from services.fleet.ports import Journal
from services.fleet.rebuild.job import Job
from services.fleet.rebuild.records import RebuildRequest
from services.fleet.records import Entry
from services.fleet.retry import RETRY_S
from services.ports import Rebuild, Unavailable
from services.slices import in_slices
from services.storage.history import HistoryUnavailable

_POLL_S = 0.1
_HISTORY_RETRY_S = 1.0
_MOST_PAUSES = 10  # that late samples wait for, while more keep coming
_REQUESTS_PER_COMMIT = 2000

Commit = Callable[[Callable[[Entry], None]], Awaitable[None]]


class Rebuilder:
    def __init__(
        self, host: Host, fleet: Fleet, journal: Journal, between_batches: asyncio.Lock, commit: Commit
    ) -> None:
        self.problem: str | None = None  # why they wait
        self._host, self._fleet, self._queue, self._journal = host, fleet, fleet.rebuilds, journal
        self._between_batches, self._commit = between_batches, commit
        self._running: dict[str, Job | None] = {}
        self._resting_until: dict[str, float] = {}  # monotonic seconds

    async def request(self, pack: str, start: float | None) -> Rebuild | None:
        if self._fleet.state(pack) is None:
            return None
        await self._request([pack], start)
        return self._report(pack)

    async def request_profile(self, profile: str, start: float | None) -> int:
        packs = self._fleet.packs_under(profile)
        async for some in in_slices(packs, _REQUESTS_PER_COMMIT):
            await self._request(some, start)
        return len(packs)

    def packs(self) -> list[str]:
        """Those that have something to report."""
        return list(self._queue.backlogs)

    def reports(self, packs: Iterable[str]) -> list[Rebuild]:
        return [report for pack in packs if (report := self._report(pack))]

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(
                self._keep_starting(tasks, self._host.requested_lane, self._queue.requested.__iter__)
            )
            tasks.create_task(self._keep_starting(tasks, self._host.late_lane, self._late_and_due))

    async def _request(self, packs: Sequence[str], start: float | None) -> None:
        def apply(entry: Entry) -> None:
            for pack in packs:
                self._fleet.apply(RebuildRequest(pack, start), entry)

        await self._commit(apply)

    def _late_and_due(self) -> Iterator[str]:
        """An upload in many messages costs one rebuild, since it is left to pause first."""
        now, pause_s = time.monotonic(), self._host.pace.late_pause_s
        for pack, arrivals in self._queue.late.items():
            due_at = min(arrivals.last_at + pause_s, arrivals.first_at + _MOST_PAUSES * pause_s)
            if now >= max(due_at, self._resting_until.get(pack, 0.0)):
                yield pack

    async def _keep_starting(
        self, tasks: asyncio.TaskGroup, lane: asyncio.Semaphore, due: Callable[[], Iterator[str]]
    ) -> None:
        def next_pack() -> str | None:
            return next((pack for pack in due() if pack not in self._running), None)

        while True:
            if next_pack() is None:
                await asyncio.sleep(_POLL_S)
                continue
            await lane.acquire()
            if (pack := next_pack()) is None:
                lane.release()
                continue
            self._running[pack] = None
            tasks.create_task(self._rebuild(pack)).add_done_callback(lambda _: lane.release())

    async def _rebuild(self, pack: str) -> None:
        try:
            async with self._between_batches:
                job = self._running[pack] = Job(self._host, self._fleet, self._journal, pack)
            with closing(job):
                await self._commit_patiently(await job.run())
        except HistoryUnavailable as error:
            self.problem, self._running[pack] = str(error), None
            await asyncio.sleep(_HISTORY_RETRY_S)
            self._queue[pack] = self._queue[pack]  # to the back, in case the trouble is this pack's alone
        else:
            self.problem = None
            self._rest(pack, job.samples_read / self._host.pace.rerun_samples_per_s)
        finally:
            del self._running[pack]

    async def _commit_patiently(self, ending: Callable[[Entry], None]) -> None:
        while True:
            try:
                return await self._commit(ending)
            except NotApplied:  # it is logged, and the pack keeps its place
                await asyncio.sleep(_HISTORY_RETRY_S)
                return None
            except Unavailable:
                await asyncio.sleep(RETRY_S)

    def _rest(self, pack: str, seconds: float) -> None:
        """So that a pack that sends late again and again takes only a small share of the process."""
        self._resting_until[pack] = until = time.monotonic() + seconds

        def forget() -> None:
            if self._resting_until.get(pack) == until:
                del self._resting_until[pack]

        asyncio.get_running_loop().call_later(seconds, forget)

    def _report(self, pack: str) -> Rebuild | None:
        backlog, job = self._queue[pack], self._running.get(pack)
        state: Literal["waiting", "running", "done", "failed"]
        if job and (backlog.request or backlog.late):
            state, outcome, progress = "running", job.outcome, job.progress
        elif backlog.request or backlog.late:
            state, outcome, progress = "waiting", backlog.awaited(self.problem), 0.0
        elif backlog.latest:
            outcome = backlog.latest
            state, progress = ("failed", 0.0) if outcome.has_failed else ("done", 1.0)
        else:
            return None
        return Rebuild(
            pack=pack,
            profile=self._fleet.member(pack).twin.profile.name,
            reason=outcome.reason,
            state=state,
            start=outcome.start,
            late_samples=sum(span.samples for span in (*backlog.late, *backlog.left_out)),
            progress=round(progress, 3),
            examined_from=outcome.examined_from,
            samples=outcome.samples,
            added=outcome.added,
            superseded=outcome.superseded,
            cause="; ".join(dict.fromkeys(filter(None, (outcome.cause, backlog.why_left_out)))) or None,
        )
