"""One rebuild of one pack. It reads the history while the live twin goes on, and ends in one commit."""

import asyncio
import math
from collections.abc import Callable, Sequence
from functools import partial

import structlog
from msgspec.structs import replace

from services.fleet import metrics
from services.fleet.fleet import Fleet
from services.fleet.host import Host
from services.fleet.member import Happening
from services.fleet.ports import Journal
from services.fleet.rebuild.events import Difference, compare
from services.fleet.rebuild.past import Past
from services.fleet.rebuild.plan import Plan, make_plan
from services.fleet.rebuild.records import Backlog, Correction, LateSpan, RebuildRequest, Rebuilt
from services.fleet.rebuild.rerun import Rerun
from services.fleet.records import Entry
from services.fleet.snapshots import Snapshot
from services.slices import Item, in_slices
from services.storage.days import DAY_S
from services.storage.history import HistoryUnavailable
from services.storage.paging import just_after
from services.storage.superseding import span_around
from twin import Event, Kind
from twin.timestamps import to_iso

log = structlog.get_logger()

_STORED_POLL_S = 0.02

Ending = Callable[[Entry], None]


class Job:
    """Made between two batches. From then until `close`, the live twin keeps a tail of all it meets."""

    def __init__(self, host: Host, fleet: Fleet, journal: Journal, pack: str) -> None:
        self.backlog = fleet.rebuilds[pack]
        self.outcome, self.progress = self.backlog.awaited(), 0.0
        self._host, self._fleet, self._journal, self._pack = host, fleet, journal, pack
        self._past, self._position = Past(host.history, pack), journal.newest.position
        self._live = fleet.member(pack)
        self._tail: list[Happening] = []
        self._live.tail = self._tail
        self._was_online = self._live.twin.online
        self._present: Snapshot | Exception
        try:
            self._present = self._live.snapshot(just_after(self._live.twin.ts or 0.0))
        except Exception as error:
            self._present = error

    @property
    def samples_read(self) -> int:
        return self._past.samples_read

    def close(self) -> None:
        self._live.tail = None

    async def run(self) -> Ending:
        """Returns what to do within a commit. Raises `HistoryUnavailable`, and is then of no more use."""
        try:
            return await self._run()
        except HistoryUnavailable:
            raise
        except Exception as error:
            return partial(self._fail, error)

    async def _run(self) -> Ending:
        if isinstance(present := self._present, Exception):
            raise present
        await self._until_stored()
        limit = self._host.config.limits.late_rerun_samples
        plan, left = await make_plan(self._past, self.backlog, present, limit)
        if plan is None:
            return partial(self._end, self._with_nothing_to_run(left))

        rerun = Rerun(self._live, present, self._was_online, plan)
        firings = await self._firings_of_open_alerts(rerun)
        await self._run_stored(rerun, plan.opening.ts, present.ts)
        rerun.reach_present()
        caught_up = len(self._tail)
        await self._in_turn(rerun.catch_up, self._tail[:caught_up])

        backdated_ts = (*rerun.backdated.values(), *(event.ts for event in rerun.results.events))
        stored = await self._past.events(min(plan.opening.ts, *backdated_ts, math.inf))
        # An import may have stored samples past the twin's last. Their events are not this rebuild's.
        end_ts = await self._past.first_sample_ts(present.ts) or math.inf
        days_ts = [day.ts for day in await self._past.days(plan.opening.ts - DAY_S)]

        def end(entry: Entry) -> None:
            try:
                rerun.catch_up(self._tail[caught_up:])
                difference = self._compare(rerun, plan, [*firings, *stored], end_ts)
                self._succeed(rerun, difference, days_ts, left, entry)
            except Exception as error:
                self._fail(error, entry)

        return end

    async def _until_stored(self) -> None:
        """Until the history has all that the journal had at the start."""
        while self._journal.stored.position < self._position:
            if problem := self._host.shipper.problem:
                raise HistoryUnavailable(problem)
            await asyncio.sleep(_STORED_POLL_S)

    async def _firings_of_open_alerts(self, rerun: Rerun) -> list[Event]:
        """Of those that are open in the snapshot, since an earlier rebuild may have given them other ids."""
        twin = rerun.member.twin
        times = {alert.since for alert in twin.state.alerts} if twin.ts is not None else set()
        return [event for ts in times for event in await self._past.events(ts, just_after(ts), Kind.ALERT)]

    async def _run_stored(self, rerun: Rerun, start: float, end: float) -> None:
        async for steps in self._past.steps(start, end):
            await self._in_turn(rerun.run, steps)
            if revised := rerun.pop_revised():
                await self._host.history.revise_soc(revised)
            self.outcome = replace(self.outcome, examined_from=rerun.first_ts, samples=rerun.samples)
            if (ts := rerun.member.twin.ts) is not None:
                self.progress = min(max((ts - start) / (end - start), 0.0), 1.0)

    async def _in_turn(self, work: Callable[[Sequence[Item]], None], items: Sequence[Item]) -> None:
        """A slice at a time, so that a batch of live samples never waits for more than one."""
        slicer = self._host.slicer
        async for some in in_slices(items, slicer.size):
            async with self._host.one_rerun:
                await slicer.run(work, some)

    def _compare(self, rerun: Rerun, plan: Plan, stored: list[Event], end_ts: float) -> Difference:
        since_start = {item.id: item for item in self._tail if isinstance(item, Event)}
        rerun.backdated.update(self._live.trail.backdated)
        return compare(
            self._live.twin,
            rerun.member.twin,
            rerun.results.events,
            {event.id: event for event in stored} | since_start,
            plan.corrects_from_ts,
            lambda event: (event.ts < end_ts or event.id in since_start) and rerun.has_examined(event),
        )

    def _succeed(
        self, rerun: Rerun, difference: Difference, stored_days_ts: list[float], left: Backlog, entry: Entry
    ) -> None:
        days = {day.ts: day for day in rerun.results.batch.days}
        dropped = [ts for ts in stored_days_ts if ts not in days and rerun.has_counted(ts)]
        outcome = replace(
            self.outcome,
            examined_from=rerun.first_ts,
            samples=rerun.samples,
            added=difference.added,
            superseded=len(difference.superseded),
        )
        if (ts := rerun.short_until_ts) is not None:
            cause = (
                f"not all the samples before {to_iso(ts)[:19]}Z are stored; what they taught the twin is kept"
            )
            outcome = replace(outcome, cause=cause)
        backlog = self._with_arrivals(replace(left, latest=outcome))
        correction = _correction(self._pack, difference, dropped)
        self._fleet.apply(Rebuilt(self._pack, backlog, difference.twin, rerun.member.trail), entry)
        entry.events += difference.amendments
        entry.batch.days += days.values()
        entry.batch.snapshots += rerun.results.batch.snapshots
        entry.batch.corrections.append(correction)
        self.outcome = outcome
        metrics.rebuilds.labels(outcome.reason, "done").inc()
        metrics.rerun_samples.inc(rerun.samples)

    def _with_nothing_to_run(self, left: Backlog) -> Backlog:
        if self.backlog.request:
            return replace(left, latest=replace(self.outcome, cause="no samples of that span are stored"))
        if left.left_out != self.backlog.left_out:
            metrics.rebuilds.labels(self.outcome.reason, "failed").inc()
            log.warning("late samples are stored, but not examined", pack=self._pack, cause=left.why_left_out)
            return replace(left, latest=replace(self.outcome, has_failed=True))
        return left  # they were repeats

    def _fail(self, error: Exception, entry: Entry) -> None:
        log.error("a rebuild failed, and changed nothing", pack=self._pack, exc_info=error)
        metrics.rebuilds.labels(self.outcome.reason, "failed").inc()
        cause = f"the rebuild failed with {type(error).__name__} and changed nothing; the log has the cause"
        left = replace(
            self.backlog, request=None, late=(), latest=replace(self.outcome, has_failed=True, cause=cause)
        )
        for span in self.backlog.late:
            left = left.leaving_out(span, cause)
        self._end(left, entry)

    def _end(self, left: Backlog, entry: Entry) -> None:
        self._fleet.apply(Rebuilt(self._pack, self._with_arrivals(left)), entry)

    def _with_arrivals(self, backlog: Backlog) -> Backlog:
        """Adds the requests and late samples that came meanwhile."""
        for item in self._tail:
            if isinstance(item, RebuildRequest):
                backlog = backlog.with_request(item)
            elif isinstance(item, LateSpan):
                backlog = backlog.with_late(item)
        return backlog


def _correction(pack: str, difference: Difference, dropped_days_ts: list[float]) -> Correction:
    start, end, within = span_around(difference.superseded, difference.standing)
    replacements = {event.id: event.to_json() for event in (*within, *difference.changed)}
    return Correction(pack, start, end, list(replacements.values()), dropped_days_ts)
