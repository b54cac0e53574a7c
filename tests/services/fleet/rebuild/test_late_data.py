import asyncio

import pytest

from services.fleet import loop as loop_module
from services.fleet.rebuild.past import Past
from services.fleet.records import Assignment
from services.intake.inputs import Offline
from services.storage.history import HistoryUnavailable
from tests.support.history import DAY, T0, all_events, all_samples
from tests.support.learning import PROFILES as TRACKERS
from tests.support.learning import Undisturbed, life
from tests.support.rebuilds import PROFILES, RIGHT, InOrder, cut_short, evening, evenings, new_pack, told
from tests.support.servers import eventually
from twin import Kind

RUN = evening()


async def test_a_live_sample_before_the_buffered_run_loses_no_trip(either):
    pack = new_pack()
    async with either() as bench:
        await bench.deliver(pack, RUN[:3], RUN[-1:], RUN[3:-1])
        await bench.assert_as_in_order(pack, RUN)
        assert len(await all_events(bench.history, pack=pack, kind=Kind.TRIP)) == 1
        report = bench.report(pack)
        assert (report.reason, report.state, report.late_samples) == ("late_data", "done", 0)
        everything = await all_events(bench.history, pack=pack, superseded=True)
        assert report.superseded == len(everything) - len(InOrder(pack, RUN).events) > 0
        assert None not in [soc for _, soc in await all_samples(bench.history, pack)]


async def test_one_late_sample_costs_a_rerun_from_the_snapshot_before_it(one_machine):
    pack, samples = new_pack(), evenings(4)
    async with one_machine() as bench:
        await bench.deliver(pack, samples[:-10] + samples[-9:], [samples[-10]])
        await bench.assert_as_in_order(pack, samples)
        assert 10 <= bench.report(pack).samples <= 50


async def test_repeats_cost_no_rerun_however_old(one_machine):
    pack, samples = new_pack(), evenings(3)
    async with one_machine() as bench:
        await bench.restart(limits={"late_rerun_samples": 0})
        await bench.deliver(pack, samples, samples[5:7], samples[200:])
        assert (bench.report(pack), bench.running.problems()) == (None, {})


async def test_a_stray_sample_from_long_ago_is_shown_holds_up_no_other_and_waits_for_a_request(one_machine):
    pack, samples = new_pack(), evenings(4)
    async with one_machine() as bench:
        await bench.restart(limits={"late_rerun_samples": 50})
        await bench.deliver(pack, samples[:20] + samples[21:-10] + samples[-9:], [samples[20]])
        assert (bench.report(pack).state, bench.report(pack).late_samples) == ("failed", 1)
        await bench.deliver(pack, [samples[-10]])
        await bench.running.stop()
        await bench.restart()
        assert (bench.report(pack).state, bench.report(pack).late_samples) == ("done", 1)
        assert "limits.late_rerun_samples; ask for a rebuild" in bench.report(pack).cause
        assert pack in bench.running.problems()["rebuilds"]

        report = await bench.rebuild(pack)
        assert (report.late_samples, report.cause, bench.running.problems()) == (0, None, {})
        await bench.assert_as_in_order(pack, samples)


async def test_late_samples_among_expired_ones_are_shown_and_change_nothing(one_machine):
    pack, samples = new_pack(), evenings(2, days_apart=200)
    async with one_machine() as bench:
        await bench.deliver(pack, samples[:20] + samples[21:])
        state, events = bench.fleet.state(pack), await all_events(bench.history, pack=pack)
        await bench.expire_before(T0 + 100 * DAY)
        await bench.deliver(pack, [samples[20]])
        assert "no longer stored" in bench.report(pack).cause
        assert (bench.fleet.state(pack), await all_events(bench.history, pack=pack)) == (state, events)


async def test_a_pack_that_slept_past_the_retention_is_still_put_right(one_machine):
    pack, back = new_pack(), evening(T0 + 200 * DAY)
    async with one_machine() as bench:
        await bench.deliver(pack, RUN)
        await bench.expire_before(T0 + 100 * DAY)
        await bench.deliver(pack, back[-1:], back[:-1])
        await bench.assert_as_in_order(pack, RUN + back)


async def test_a_last_will_keeps_its_place(one_machine):
    pack, will_ts, last_ts = new_pack(), RUN[30]["ts"] + 1, RUN[-1]["ts"] + 1
    async with one_machine() as bench:
        await bench.send(pack, RUN[:10], RUN[20:31])
        await bench.loop.submit(Offline(pack, will_ts))
        await bench.send(pack, RUN[31:])
        await bench.loop.submit(Offline(pack, last_ts))
        await bench.deliver(pack, RUN[10:20])
        await bench.assert_as_in_order(pack, [*RUN[:31], will_ts, *RUN[31:], last_ts])


async def test_a_silence_that_late_samples_fill_is_taken_back_and_the_present_one_stays(
    one_machine, monkeypatch
):
    monkeypatch.setattr(loop_module, "_SILENCE_CHECK_S", 0)
    pack, ts = new_pack(), [T0 + 0.1 * n for n in range(10)]
    samples = [RUN[0] | {"ts": each} for each in ts]
    async with one_machine() as bench:
        await bench.restart(profiles=PROFILES | {"vacuum": RIGHT | {"offline_after_s": 0.3}})
        for some in (samples[:1], samples[-1:]):
            await bench.send(pack, some)
            await eventually(lambda: not bench.fleet.state(pack).online)
        await bench.deliver(pack, samples[1:-1])
        (offline,) = await all_events(bench.history, pack=pack, kind=Kind.OFFLINE)
        assert (offline.ts, bench.fleet.state(pack).online) == (pytest.approx(ts[-1] + 0.3, abs=1e-3), False)


async def test_a_trip_that_a_silence_raised_is_taken_back_if_the_pack_ran_on(one_machine):
    pack, running = new_pack(), [body for body in cut_short(RUN) if body["current"] < 0.1]
    switched_off = [running[-1] | {"ts": running[-1]["ts"] + 0.1, "current": -0.5, "cells": [3.2] * 5}]
    async with one_machine() as bench:
        await bench.send(pack, running)
        await bench.loop.submit(Offline(pack))
        assert Kind.TRIP in [event.kind for event in await bench.fed(pack)]
        await bench.deliver(pack, switched_off)
        in_order = InOrder(pack, running + switched_off)
        assert told(await all_events(bench.history, pack=pack)) == told(in_order.events)
        assert await all_events(bench.history, pack=pack, kind=Kind.TRIP) == []


async def test_events_that_are_dated_before_the_snapshot_that_they_follow_keep_their_place(one_machine):
    pack, samples = new_pack(), cut_short(RUN)
    back = next(number for number, body in enumerate(samples) if body["current"] > 0.1)
    async with one_machine() as bench:
        await bench.send(pack, samples[:back])
        await bench.loop.submit(Assignment(pack, "wrong"))  # which has a snapshot taken at the next sample
        await bench.deliver(pack, samples[back : back + 3] + samples[back + 4 :], [samples[back + 3]])
        await bench.assert_as_in_order(pack, [*samples[:back], "wrong", *samples[back:]])
        await bench.loop.submit(Assignment(pack, None))
        await bench.rebuild(pack)
        await bench.assert_as_in_order(pack, samples)


async def test_late_data_is_examined_under_the_profiles_that_the_pack_had(one_machine):
    pack = new_pack()
    async with one_machine() as bench:
        await bench.send(pack, RUN[:5] + RUN[15:25])
        await bench.loop.submit(Assignment(pack, "wrong"))
        await bench.send(pack, RUN[25:])
        await bench.loop.submit(Assignment(pack, None))
        await bench.deliver(pack, RUN[5:15])
        await bench.assert_as_in_order(pack, [*RUN[:25], "wrong", *RUN[25:], "vacuum"])


async def test_late_data_waits_for_a_history_that_is_down_and_says_so(one_machine, monkeypatch):
    async def down(*_):
        raise HistoryUnavailable("the history is down")

    pack = new_pack()
    async with one_machine() as bench:
        with monkeypatch.context() as outage:
            outage.setattr(bench.history, "write", down)
            await bench.send(pack, RUN[-1:], RUN[:-1])
            await eventually(lambda: bench.report(pack).cause == "the history is down")
            assert bench.report(pack).late_samples == len(RUN) - 1
            assert bench.running.problems().keys() == {"history", "rebuilds"}
        await bench.settle()
        await bench.assert_as_in_order(pack, RUN)
        await eventually(lambda: not bench.running.problems())


async def test_all_that_comes_while_a_rebuild_runs_is_taken_in(either, monkeypatch):
    pack, reading, go_on, steps = new_pack(), asyncio.Event(), asyncio.Event(), Past.steps

    async def slow_steps(*arguments):
        async for some in steps(*arguments):
            yield some
            reading.set()
            await go_on.wait()

    monkeypatch.setattr(Past, "steps", slow_steps)
    async with either() as bench:
        await bench.send(pack, RUN[20:25], RUN[10:20])
        await reading.wait()
        await bench.send(pack, RUN[25:60] + RUN[65:100], RUN[:10], RUN[60:65])
        await bench.loop.submit(Assignment(pack, "wrong"))
        await bench.send(pack, RUN[100:])
        assert (bench.report(pack).state, bench.fleet.state(pack).ts) == ("running", RUN[-1]["ts"])
        go_on.set()
        await bench.settle()
        await bench.assert_as_in_order(pack, [*RUN[:100], "wrong", *RUN[100:]])


async def test_a_pack_that_is_late_again_and_again_rests_and_keeps_no_other_waiting(one_machine):
    restless, other = new_pack(), new_pack()
    async with one_machine() as bench:
        await bench.restart({"rerun_samples_per_s": 0.1})
        await bench.deliver(restless, RUN[100:], RUN[50:100])
        await bench.send(restless, RUN[:50])
        await bench.send(other, RUN[-1:], RUN[:-1])
        await eventually(lambda: bench.report(other).state == "done")
        assert (bench.report(restless).state, bench.report(restless).late_samples) == ("waiting", 50)


async def test_a_trip_that_late_samples_only_move_a_little_is_not_announced_again(one_machine):
    pack = new_pack()
    async with one_machine() as bench:
        await bench.deliver(pack, RUN[:3] + RUN[12:], RUN[3:12])
        await bench.assert_as_in_order(pack, RUN)
        assert len(await all_events(bench.history, pack=pack, kind=Kind.TRIP, superseded=True)) == 2
        assert [event.kind for event in await bench.fed(pack)].count(Kind.TRIP) == 1


async def test_a_rerun_does_not_know_what_the_fleet_has_learnt_only_since(one_machine):
    pack, samples = "tracker-1", [body for _, body in life("tracker-1")]
    async with one_machine() as bench:
        await bench.restart(profiles=TRACKERS)
        await bench.deliver(pack, samples[:3] + samples[4:30])
        await bench.deliver("tracker-2", samples)
        assert bench.fleet.learning.report("tracker").measured_packs == 1
        await bench.deliver(pack, [samples[3]])
        assert bench.fleet.state(pack) == Undisturbed(life(pack)[:30]).states[pack]
