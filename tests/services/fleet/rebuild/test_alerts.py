"""What people hear of a rebuild, through the real notifier."""

import dataclasses
from contextlib import asynccontextmanager

import pytest

from services.fleet.records import Assignment
from services.notify.book import OPEN, AlertBook
from services.ports import FEED_POSITIONS
from tests.support.history import T0, all_events
from tests.support.notifier import notifier
from tests.support.ports import memory_backend
from tests.support.receiver import Receiver
from tests.support.servers import eventually
from twin import Kind

PACK = "bench"
PROFILES = {
    "bench": {"packs": [PACK], "protector": {"part": "generic", "uv_v": 3.0}},
    "lax": {"packs": [], "protector": {"part": "generic", "uv_v": 2.5}},
}


def low(*seconds):
    return [{"ts": T0 + second, "cells": [2.8], "current": 0, "dsg_fet": False} for second in seconds]


def fine(*seconds):
    return [{"ts": T0 + second, "cells": [3.8], "current": 0, "dsg_fet": True} for second in seconds]


class People:
    def __init__(self, bench, backend, receiver):
        self.bench, self.book = bench, AlertBook(backend.registry)
        self._heard = 0
        self._positions, self._receiver = backend.registry.spaces[FEED_POSITIONS], receiver

    async def hear(self, *messages):
        """What they have been sent since the last call, once these have had their effect."""
        await self.bench.deliver(PACK, *messages)
        head = await self.bench.running.feed.head()
        await eventually(lambda: set(map(int, self._positions.values())) == {head})
        news = self._receiver.alerts[self._heard :]
        self._heard += len(news)
        return news


@pytest.fixture
def people(either):
    @asynccontextmanager
    async def listening():
        async with either() as bench:
            await bench.restart(profiles=PROFILES)
            backend = dataclasses.replace(memory_backend(), feed=bench.running.feed)
            with Receiver() as receiver:
                # So that no alert is held back for its age alone.
                async with notifier(backend, channels={"ops": {"webhook": receiver.url}}, stale_after_s=1e9):
                    yield People(bench, backend, receiver)

    return listening


async def test_an_alert_that_was_over_before_it_was_found_is_listed_and_pages_nobody(people):
    async with people() as ops:
        assert await ops.hear(fine(0, 10, 100)) == []
        assert await ops.hear(low(20, 30, 40) + fine(50, 60)) == []
        (alert,) = (await ops.book.list()).items
        assert (alert.rule, alert.status) == ("trip", "resolved")
        assert [event.amendment for event in await ops.bench.fed(PACK) if event.kind == Kind.TRIP] == [
            "added"
        ]


async def test_an_open_alert_that_began_earlier_is_sent_once_stays_acknowledged_and_is_resolved(people):
    async with people() as ops:
        (fired,) = await ops.hear(fine(0, 10) + low(100, 110, 120))
        await ops.book.acknowledge(fired["alert_id"], "on it")
        for earlier in (50, 20):
            assert await ops.hear(low(earlier, earlier + 10)) == []
            (alert,) = (await ops.book.list()).items
            assert (alert.id, alert.status, alert.note) == (fired["alert_id"], "acknowledged", "on it")
            assert T0 + earlier <= alert.since <= T0 + earlier + 10
        (resolved,) = await ops.hear(fine(130, 140))
        assert (resolved["state"], resolved["alert_id"]) == ("resolved", fired["alert_id"])
        assert await ops.hear(fine(5)) == []
        stored = await all_events(ops.bench.history, pack=PACK, kind=Kind.ALERT)
        assert [event.alert_id for event in stored] == [fired["alert_id"]] * 2


async def test_an_alert_is_sent_when_it_is_found_to_hold_and_closed_when_it_is_found_not_to(people):
    dip = {"ts": T0 + 100, "cells": [2.99], "current": 0}  # too brief to trip, and too low to release

    async with people() as ops:
        assert await ops.hear([*fine(0), dip]) == []
        (fired,) = await ops.hear(low(20, 30))
        assert (fired["state"], len((await ops.book.list(status=OPEN)).items)) == ("firing", 1)
        (over,) = await ops.hear(fine(50, 60))
        assert (over["state"], over["alert_id"]) == ("resolved", fired["alert_id"])
        assert (await ops.book.list(status=OPEN)).items == []


async def test_an_alert_that_a_rebuild_withdraws_is_closed_and_one_that_it_brings_back_is_sent_anew(people):
    async def rebuilt_under(profile):
        await ops.bench.loop.submit(Assignment(PACK, profile))
        await ops.bench.rebuild(PACK)

    async with people() as ops:
        (fired,) = await ops.hear([each | {"dsg_fet": None} for each in fine(0) + low(10, 20, 30)])
        await rebuilt_under("lax")
        (withdrawn,) = await ops.hear()
        assert (withdrawn["state"], withdrawn["reason"]) == ("resolved", "withdrawn")
        assert (await ops.book.get(withdrawn["alert_id"])).status == "resolved"
        await rebuilt_under(None)
        (again,) = await ops.hear()
        assert fired["alert_id"] == withdrawn["alert_id"] == again["alert_id"] != again["id"]
        assert [alert.status for alert in (await ops.book.list()).items] == ["firing"]
