import zlib

import msgspec
import pytest

from services.fleet.rebuild.rerun import Rerun
from services.fleet.records import Assignment
from tests.support.history import DAY, T0, all_days, all_events
from tests.support.learning import PROFILES as TRACKERS
from tests.support.learning import Undisturbed, life
from tests.support.rebuilds import PROFILES, InOrder, evening, evenings, new_pack, told

RUN = evening()


async def under_the_wrong_profile(bench, pack, samples):
    await bench.loop.submit(Assignment(pack, "wrong"))
    await bench.deliver(pack, samples)
    await bench.loop.submit(Assignment(pack, None))


async def test_a_rebuild_takes_back_a_wrong_profiles_events_and_counts_no_cycle_twice(either):
    pack, samples = new_pack(), evenings(3)
    async with either() as bench:
        await under_the_wrong_profile(bench, pack, samples)
        wrong, right = (told(InOrder(pack, [name, *samples]).events).keys() for name in ("wrong", "vacuum"))
        report = await bench.rebuild(pack)
        await bench.assert_as_in_order(pack, samples)
        assert (report.state, report.progress, report.samples, report.cause) == (
            "done",
            1,
            len(samples),
            None,
        )
        assert (report.added, report.superseded) == (len(right - wrong), len(wrong - right)) > (0, 0)

        fed, again = await bench.fed(pack), await bench.rebuild(pack)
        await bench.assert_as_in_order(pack, samples)
        assert (again.added, again.superseded, await bench.fed(pack)) == (0, 0, fed)


async def test_a_start_leaves_what_is_before_it(one_machine):
    pack, samples = new_pack(), evenings(3)
    async with one_machine() as bench:
        await under_the_wrong_profile(bench, pack, samples)
        await bench.rebuild(pack, samples[len(RUN) + 3]["ts"])
        await bench.assert_as_in_order(
            pack, ["wrong", *samples[: len(RUN) + 3], "vacuum", *samples[len(RUN) + 3 :]]
        )
        assert "no samples" in (await bench.rebuild(pack, samples[-1]["ts"] + 1)).cause


async def test_a_whole_profile_is_rebuilt_through_a_crash(either):
    packs = [new_pack() for _ in range(6)]
    async with either() as bench:
        for pack in packs:
            await under_the_wrong_profile(bench, pack, RUN)
        assert await bench.rebuilder.request("stranger", None) is None
        assert await bench.rebuilder.request_profile("vacuum", None) == len(packs)
        await bench.restart()
        await bench.settle()
        for pack in packs:
            await bench.assert_as_in_order(pack, RUN)


@pytest.mark.parametrize("lost", ["the first days", "a day in between"])
async def test_what_expired_samples_left_is_neither_forgotten_nor_counted_twice(one_machine, lost):
    pack, samples = "vacuum-old", evenings(4, days_apart=3)  # its name sets where its snapshots fall
    start, end = (0, T0 + 3 * DAY) if lost == "the first days" else (T0 + 2 * DAY, T0 + 3 * DAY)
    async with one_machine() as bench:
        await under_the_wrong_profile(bench, pack, samples)
        before = bench.fleet.state(pack).life
        old_events = await all_events(bench.history, pack=pack, start=start, end=end)
        old_days = await all_days(bench.history, pack)
        await bench.expire_before(end, since=start)
        for _ in range(2):
            assert "not all the samples" in (await bench.rebuild(pack)).cause
            after = bench.fleet.state(pack).life
            assert (after.since, after.cycles) == (before.since, pytest.approx(before.cycles, abs=0.011))
            days = await all_days(bench.history, pack)
            assert [day.cycles for day in days] == pytest.approx([day.cycles for day in old_days], abs=0.011)
            kept = await all_events(bench.history, pack=pack, start=start, end=end)
            assert told(kept).items() >= told(old_events).items() > set()
            recent = await all_events(bench.history, pack=pack, start=T0 + 5 * DAY)
            assert {event.profile for event in recent} == {"vacuum"}


async def test_a_twin_that_was_saved_with_no_snapshots_can_be_rebuilt(one_machine):
    pack, samples = new_pack(), evenings(2)
    async with one_machine() as bench:
        await under_the_wrong_profile(bench, pack, samples)
        await bench.running.stop()
        record = msgspec.msgpack.decode(bench.fleet.save([pack])[pack]) | {"trail": None}
        await bench.running.checkpoints.save(
            {pack: msgspec.msgpack.encode(record)}, bench.running.journal.newest.position
        )
        await bench.change_history("DELETE FROM snapshots")
        await bench.restart()
        await bench.rebuild(pack)
        expected = InOrder(pack, samples)
        assert told(await all_events(bench.history, pack=pack)) == told(expected.events)
        assert bench.fleet.state(pack).life.cycles == expected.twin.state.life.cycles


async def test_a_damaged_snapshot_is_passed_over(one_machine):
    pack = new_pack()
    async with one_machine() as bench:
        await bench.deliver(pack, RUN[:-5] + RUN[-4:])
        (newest,) = await bench.history.snapshots(pack, None, RUN[-5]["ts"], 1, newest_first=True)
        await bench.history.write([], [], [], [newest._replace(body=zlib.compress(b"\xc1"))])
        await bench.deliver(pack, [RUN[-5]])
        await bench.assert_as_in_order(pack, RUN)


async def test_days_of_use_that_no_longer_hold_are_dropped(one_machine):
    pack = new_pack()
    async with one_machine() as bench:
        await bench.restart(profiles=PROFILES | {"bare": {"packs": []}})
        await bench.deliver(pack, RUN)
        await bench.loop.submit(Assignment(pack, "bare"))
        assert len(await all_days(bench.history, pack)) == 2
        await bench.rebuild(pack)
        assert await all_days(bench.history, pack) == []


async def test_the_events_of_an_import_past_the_twins_last_sample_stand(one_machine):
    pack, later = new_pack(), evening(T0 + 5 * DAY)
    async with one_machine() as bench:
        await bench.deliver(pack, RUN)
        imported = InOrder(pack, later)
        await bench.history.write([(sample, None) for sample in imported.samples], imported.events)
        assert (await bench.rebuild(pack)).superseded == 0


async def test_a_rebuild_that_fails_says_why_changes_nothing_and_can_be_asked_for_again(
    one_machine, monkeypatch
):
    pack = new_pack()
    async with one_machine() as bench:
        await under_the_wrong_profile(bench, pack, RUN)
        with monkeypatch.context() as broken:
            broken.setattr(Rerun, "reach_present", lambda _: 1 / 0)
            report = await bench.rebuild(pack)
        assert (report.state, "ZeroDivisionError" in report.cause) == ("failed", True)
        assert pack in bench.running.problems()["rebuilds"]
        await bench.assert_as_in_order(pack, ["wrong", *RUN, "vacuum"])
        assert ((await bench.rebuild(pack)).state, bench.running.problems()) == ("done", {})


async def test_a_pack_whose_life_came_late_teaches_its_fleet_also_after_a_crash(one_machine):
    samples = [body for _, body in life("tracker-1")]
    async with one_machine() as bench:
        await bench.restart(profiles=TRACKERS)
        await bench.deliver("tracker-1", samples[-1:], samples[:-1])
        learnt, state = bench.fleet.learning.report("tracker"), bench.fleet.state("tracker-1")
        in_order = Undisturbed(life("tracker-1")).states["tracker-1"]
        assert (learnt.measured_packs, state.life.cycles) == (
            1,
            pytest.approx(in_order.life.cycles, abs=0.02),
        )
        await bench.restart()
        assert (bench.fleet.learning.report("tracker"), bench.fleet.state("tracker-1")) == (learnt, state)
