"""Packs teach each other across partitions and processes."""

import asyncio
from functools import partial

from structlog.testing import capture_logs

from services.cluster import peers
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.subjects import partition_for
from services.fleet.loop import CommitLoop
from tests.support.learning import PROFILES, Undisturbed, first_discharge, in_lists, life
from tests.support.nats import connected, member_in_loop, publish
from tests.support.servers import eventually

OLD, NEW = ("tracker-1", "tracker-3"), "tracker-2"
LIVES = life(OLD[0]) + life(OLD[1])


async def state_after(backend, messages):
    pack, last = messages[-1]

    async def reached():
        state = await backend.fleet.state(pack)
        return state if state and state.ts == last["ts"] else None

    return await eventually(reached)


def hold_up(monkeypatch, pack):
    """That pack's partition takes nothing in until the returned event is set."""
    take_in, released = CommitLoop._take_in, asyncio.Event()

    async def held_up(loop, messages, now_ts):
        if any(pack in message.topic for message in messages):
            await released.wait()
        await take_in(loop, messages, now_ts)

    monkeypatch.setattr(CommitLoop, "_take_in", held_up)
    return released


async def test_of_two_batches_in_hand_only_the_later_waits_wherever_the_qos0_copies_lie(server):
    async with connected(server, partitions=2) as layout:
        early, late = (ClusterInputs(layout, partition_for(pack, 2)) for pack in (OLD[0], NEW))
        for turn in range(1, 11):
            await publish(server, [(OLD[0], {}), (NEW, {})])
            while await layout.inputs.last_sequence() < 4 * turn:
                await asyncio.sleep(0.01)
            assert len(await early.take()) == len(await late.take()) == 1
            assert not await early.has_earlier(late.partition, after=late.done)
            assert await late.has_earlier(early.partition, after=early.done)
            early.acknowledge()
            assert not await late.has_earlier(early.partition, after=early.done)
            late.acknowledge()


async def test_a_backlog_in_another_process_teaches_a_pack_that_comes_right_after_it(
    server, influxdb, tmp_path, monkeypatch
):
    assert [partition_for(pack, 2) for pack in (*OLD, NEW)] in ([0, 0, 1], [1, 1, 0])
    new, released = first_discharge(NEW), hold_up(monkeypatch, OLD[0])
    undisturbed = Undisturbed(LIVES + new)
    report = undisturbed.fleets.report("tracker")
    async with member_in_loop(server, influxdb, tmp_path, profiles=PROFILES) as first:
        async with member_in_loop(server, influxdb, tmp_path, profiles=PROFILES) as second:
            await eventually(lambda: len(second.fleet._mine) == 1 and not first.fleet.problems())
            assert (await second.fleet.learnt("tracker")).packs == 0
            await publish(server, in_lists(LIVES + new))
            asyncio.get_running_loop().call_later(1, released.set)
            assert await state_after(first, new) == undisturbed.states[NEW]
            assert await first.fleet.learnt("tracker") == await second.fleet.learnt("tracker") == report
        # From a copy, or from the twin that the first has taken over.
        assert {pack: await first.fleet.state(pack) for pack in (*OLD, NEW)} == undisturbed.states

    async with connected(server, partitions=2) as layout:
        await layout.lessons.publish(layout.lessons.subject("damaged", 0), b"damaged")
    async with member_in_loop(server, influxdb, tmp_path, profiles=PROFILES) as later:
        assert await later.fleet.learnt("tracker") == report


async def test_packs_that_are_already_there_hear_of_later_lessons(server, influxdb, tmp_path):
    new = first_discharge(NEW)
    async with member_in_loop(server, influxdb, tmp_path, profiles=PROFILES) as backend:
        await publish(server, in_lists(new[:2]))
        await state_after(backend, new[:2])
        await publish(server, in_lists(LIVES))
        report = Undisturbed(LIVES).fleets.report("tracker")

        async def is_told():
            return await backend.fleet.learnt("tracker") == report

        await eventually(is_told)
        await publish(server, in_lists(new[2:]))
        state = await state_after(backend, new)
        assert state == Undisturbed(new[:2] + LIVES + new[2:]).states[NEW] != Undisturbed(new).states[NEW]


async def test_a_partition_that_is_stuck_holds_up_a_new_pack_only_so_long(
    server, influxdb, tmp_path, monkeypatch
):
    monkeypatch.setattr(peers, "_LONGEST_STALL_S", 0.5)
    new, released = first_discharge(NEW), hold_up(monkeypatch, OLD[0])
    async with member_in_loop(server, influxdb, tmp_path, profiles=PROFILES) as backend:
        with capture_logs() as lines:
            await publish(server, in_lists(LIVES + new))
            assert await state_after(backend, new) == Undisturbed(new).states[NEW]
        assert [line["behind"] for line in lines if "behind" in line] == [partition_for(OLD[0], 2)]
        released.set()


async def test_a_profile_with_other_cells_starts_afresh_and_shows_that(server, influxdb, tmp_path):
    async def has_packs(backend, count):
        return (await backend.fleet.learnt("tracker")).measured_packs == count

    for rated_ah, measured in ((1.2, 2), (5.0, 0)):
        profiles = {"tracker": PROFILES["tracker"] | {"capacity_ah": rated_ah}}
        async with member_in_loop(server, influxdb, tmp_path, profiles=profiles) as backend:
            await publish(server, in_lists(LIVES) if measured else [])
            await eventually(partial(has_packs, backend, measured))
