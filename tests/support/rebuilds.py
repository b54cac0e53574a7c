"""A commit loop with a real history, and what an in-order delivery would have left in it."""

import itertools
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache

from services.config import Config
from services.intake.native import sample_from
from services.simulator.designs import DESIGNS, profiles
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from tests.support.history import DAY, T0, all_days, all_events, opened
from tests.support.servers import eventually
from twin import PackTwin

VACUUM = DESIGNS["vacuum"]
RIGHT = profiles([VACUUM])["vacuum"] | {"packs": ["vacuum-*"]}
# It takes every run of the vacuum's for a trip.
WRONG = RIGHT | {"packs": [], "protector": {"part": "generic", "uv_v": 3.6}}
PROFILES = {"vacuum": RIGHT, "wrong": WRONG}
CONFIG = Config(profiles=PROFILES)
QUICK = {"late_pause_s": 0.02, "rerun_samples_per_s": 1e9}

_names = (f"vacuum-{number}" for number in itertools.count())
_ticks = itertools.count(1)


def new_pack():
    return next(_names)


@cache
def evening(start_ts=T0 - 600):
    """Across midnight: a run to a trip, a silence, and part of a charge. Too shallow to teach the fleet."""
    usage = iter([Rest(60), Discharge(VACUUM.load_a), Rest(900), Charge(for_s=600), Rest()])
    pack = SimulatedPack("vacuum", VACUUM, start_ts=start_ts, soc=0.25, usage=usage)
    return [body for body in pack.samples(2000, period_s=10) if not 700 < body["ts"] - start_ts < 1200]


def cut_short(samples):
    """As from a pack whose telemetry dies with the trip, and resumes on the charger."""
    last = max(number for number, body in enumerate(samples) if body["current"] < -1)
    return samples[: last + 1] + [body for body in samples[last:] if body["current"] > 0.1]


def evenings(count, days_apart=1):
    return [body for number in range(count) for body in evening(T0 - 600 + number * days_apart * DAY)]


class InOrder:
    """The library's twin. Among `inputs`, a profile's name is an assignment and a number a last will."""

    def __init__(self, pack, inputs):
        self.twin, self.events, self.days = PackTwin(CONFIG.profiles["vacuum"]), [], {}
        self.samples = [sample_from(item, pack) for item in inputs if isinstance(item, dict)]
        for item in inputs:
            if isinstance(item, str):
                self.twin = PackTwin.restore(CONFIG.profiles[item], self.twin.save())
            elif isinstance(item, dict):
                self.events += self.twin.step(sample_from(item, pack))
            else:
                self.events += self.twin.go_offline(item)
            self.days |= {day.ts: day for day in self.twin.pop_days()}


def told(events):
    """All but the ids by which people know the alerts."""
    return {event.id: event.model_copy(update={"alert_id": None}).to_json() for event in events}


def without_alert_ids(state):
    return state.model_dump(exclude={"alerts": {"__all__": {"id"}}})


class Bench:
    def __init__(self, stores, history):
        stores.history = self.history = history
        self.stores, self.running, self._stack = stores, None, AsyncExitStack()
        self._pace, self._settings = QUICK, {"profiles": PROFILES}

    async def restart(self, pace=None, **settings):
        """After a crash, if it was running."""
        await self.crash()
        self._pace, self._settings = self._pace | (pace or {}), self._settings | settings
        self.running = await self._stack.enter_async_context(
            self.stores.running(self._pace, **self._settings)
        )
        self.loop, self.fleet, self.rebuilder = (
            self.running.loop,
            self.running.fleet,
            self.running.loop.rebuilder,
        )

    async def crash(self):
        await self._stack.aclose()

    async def send(self, pack, *messages):
        """Each message is a list of samples. Returns once they are committed."""
        tick = T0 + next(_ticks)
        await self.stores.send([*((pack, each) for each in messages), ("tick", {"ts": tick, "cells": [3.7]})])
        await self.running.reached("tick", tick)

    async def settle(self):
        queue, journal = self.fleet.rebuilds, self.running.journal
        await eventually(lambda: not (queue.late or queue.requested), timeout_s=60)
        async with self.loop.checkpointer.between_batches:
            newest = journal.newest
        await eventually(lambda: journal.stored >= newest, timeout_s=60)

    async def deliver(self, pack, *messages):
        await self.send(pack, *messages)
        await self.settle()

    async def rebuild(self, pack, start=None):
        await self.rebuilder.request(pack, start)
        await self.settle()
        return self.report(pack)

    async def change_history(self, statement, *values):
        """SQLite's, behind the service's back."""
        await self.history._database.write(lambda db: db.execute(statement, values).close())

    async def expire_before(self, end, since=0):
        for table in ("telemetry", "snapshots"):
            await self.change_history(
                f"DELETE FROM {table} WHERE ts_us >= ? AND ts_us < ?", since * 1e6, end * 1e6
            )

    def report(self, pack):
        return next(iter(self.rebuilder.reports([pack])), None)

    async def fed(self, pack, after=0):
        feed, events = self.running.feed, []
        while after < await feed.head():
            page = await feed.read(after, 1000)
            after = page[-1][0]
            events += [event for _, event in page if event.pack == pack]
        return events

    async def assert_as_in_order(self, pack, inputs):
        expected = InOrder(pack, inputs)
        assert told(await all_events(self.history, pack=pack)) == told(expected.events)
        assert without_alert_ids(self.fleet.state(pack)) == without_alert_ids(expected.twin.state)
        assert await all_days(self.history, pack) == list(expected.days.values())


@asynccontextmanager
async def bench_on(stores, folder, **influxdb):
    async with opened(folder, **influxdb) as history:
        bench = Bench(stores, history)
        try:
            await bench.restart()
            yield bench
        finally:
            await bench.crash()
