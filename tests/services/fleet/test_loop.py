"""The commit loop's promises, on both sets of adapters."""

import asyncio

import msgspec
import pytest
from prometheus_client import REGISTRY
from structlog.testing import capture_logs

from services.fleet import loop as loop_module
from services.fleet.records import Assignment
from services.ports import Unavailable
from services.simulator.designs import profiles
from tests.support.commit_loop import block
from tests.support.ordeal import Ordeal
from tests.support.servers import eventually
from twin import Kind, PackTwin

SPARE = {"profiles": {"spare": {}}}


def samples(pack, first, last):
    """As one message."""
    return [(pack, [{"ts": at(second), "cells": [3.7]} for second in range(first, last + 1)])]


def at(second):
    return 1_780_000_000.0 + second


def states_of(fleet):
    return {pack: fleet.state(pack).model_dump(mode="json") for pack in fleet.packs()}


def break_saving(monkeypatch, pack):
    save = PackTwin.save
    monkeypatch.setattr(PackTwin, "save", lambda twin: 1 / 0 if twin.state.pack == pack else save(twin))


async def test_crashes_anywhere_in_a_round_of_checkpoints_lose_and_repeat_nothing(stores, monkeypatch):
    ordeal, pace = Ordeal(packs=7, samples_per_pack=60), {"packs_per_write": 2}
    events, states = ordeal.undisturbed
    for writes, start in enumerate(range(0, len(ordeal.messages), 84)):
        async with stores.running(pace, profiles=profiles()) as running:
            await stores.send(some := ordeal.messages[start : start + 84])
            await running.reached(some[-1][0], some[-1][1]["ts"])
            block(monkeypatch, running.checkpoints, "save", after_calls=writes)
            saving = asyncio.create_task(running.loop.checkpointer.save_all())
            await eventually(lambda: saving.done() or "checkpoints" in running.problems())  # noqa: B023
            saving.cancel()
    async with stores.running(profiles=profiles()) as running:
        assert states_of(running.fleet) == states
        await running.stop()
        assert sorted(event.id for _, event in await running.feed.read(0, 1000)) == sorted(events)
    assert (len(stores.history.samples), stores.history.events.keys()) == (
        len(ordeal.messages),
        events.keys(),
    )


async def test_what_was_not_committed_comes_again_and_was_never_saved(stores, monkeypatch):
    async with stores.running() as running:
        await stores.send(samples("a", 1, 1))
        await running.reached("a", at(1))
        block(monkeypatch, running.journal, "append")
        await stores.send(samples("a", 2, 2))
        assert "the store is down" in await eventually(lambda: running.problems().get("journal"))
        with pytest.raises(Unavailable, match="the store is down"):
            await running.loop.submit(Assignment("a", None))
        saving = asyncio.create_task(running.loop.checkpointer.save_all())
        running.task.cancel()
        await asyncio.wait([saving], timeout=0.3)
        assert saving.cancel()
    async with stores.running() as running:
        assert [checkpoint async for checkpoint in running.checkpoints.load()] == []
        await eventually(lambda: len(stores.history.samples) == 2)


async def test_an_outage_of_the_journal_is_ridden_out(stores, monkeypatch):
    async with stores.running() as running:
        mended = block(monkeypatch, running.journal, "append")
        await stores.send(samples("a", 1, 3))
        await eventually(running.problems)
        mended.set()
        await eventually(lambda: len(stores.history.samples) == 3)
        assert (running.journal.newest.samples, running.problems()) == (3, {})


async def test_a_clean_stop_leaves_nothing_to_replay_or_to_store(stores):
    async with stores.running() as running:
        await stores.send(samples("a", 1, 50))
        await running.reached("a", at(50))
        await running.stop()
        with pytest.raises(Unavailable, match="stopped"):
            await running.loop.submit(Assignment("a", None))
    async with stores.resumed() as (_, journal, checkpoints, _):
        assert await checkpoints.through() == journal.stored.position == journal.newest.position
        assert (journal.size_bytes, len(stores.history.samples)) == (0, 50)


@pytest.mark.parametrize("pace", [{"round_samples": 50}, {"round_period_s": 0.1}])
async def test_a_round_starts_by_samples_or_by_time_and_frees_the_journal(stores, pace):
    async with stores.running(pace) as running:
        await stores.send(samples("a", 1, 50))
        await running.reached("a", at(50))
        await eventually(lambda: running.journal.size_bytes == 0, timeout_s=20)


async def test_a_full_share_of_the_journal_pauses_intake_also_after_a_restart(stores):
    settings = {"limits": {"journal_mb": 0.016}, "partitions": 16}
    stores.history.down = True
    for turn in range(2):
        async with stores.running(**settings) as running:
            await stores.send(samples("a", 100 * turn + 1, 100 * turn + 100))
            assert "limits.journal_mb = 0.016" in await eventually(lambda: running.problems().get("journal"))
            await asyncio.sleep(0.3)
            assert running.fleet.state("a").ts == at(100)
            await running.stop()
    async with stores.running(**settings) as running:
        stores.history.down = False
        await eventually(lambda: len(stores.history.samples) == 200 and not running.problems())


async def test_silence_is_journalled(stores, monkeypatch):
    monkeypatch.setattr(loop_module, "_SILENCE_CHECK_S", 0)
    brief = {"brief": {"packs": ["*"], "offline_after_s": 0.2}}
    async with stores.running(profiles=brief) as running:
        await stores.send(samples("a", 1, 1))
        await eventually(lambda: Kind.OFFLINE in {event.kind for event in stores.history.events.values()})
    async with stores.running(profiles=brief) as running:
        assert not running.fleet.state("a").online


async def test_an_assignment_is_committed_before_it_is_confirmed_and_waits_for_no_message(
    stores, monkeypatch
):
    async with stores.running(**SPARE) as running:
        await stores.send(samples("a", 1, 1))
        await running.reached("a", at(1))
        waiting = asyncio.Event()

        async def wait_for_ever():
            waiting.set()
            await asyncio.Event().wait()

        monkeypatch.setattr(running.inputs, "wait", wait_for_ever)
        await waiting.wait()
        await running.loop.submit(Assignment("a", "spare"))
    async with stores.running(**SPARE) as running:
        assert running.fleet.state("a").profile == "spare"


async def test_an_assignment_that_fails_says_so_and_never_takes_effect(stores, monkeypatch):
    async with stores.running(**SPARE) as running:
        await stores.send(samples("a", 1, 1) + samples("b", 1, 1))
        await running.reached("b", at(1))
        break_saving(monkeypatch, "a")
        failed, succeeded = await asyncio.gather(
            *(running.loop.submit(Assignment(pack, "spare")) for pack in "ab"), return_exceptions=True
        )
        assert isinstance(failed, Unavailable)
        assert ("ZeroDivisionError" in str(failed), succeeded) == (True, None)
    monkeypatch.undo()
    async with stores.running(**SPARE) as running:
        assert [running.fleet.state(pack).profile for pack in "ab"] == [None, "spare"]


async def test_a_twin_that_cannot_be_saved_is_shown_and_comes_back_from_the_journal(stores, monkeypatch):
    break_saving(monkeypatch, "a")
    async with stores.running() as running:
        await stores.send(samples("a", 1, 9) + samples("b", 1, 9))
        await running.reached("b", at(9))
        await running.stop()
        assert running.problems() == {"checkpoints": "cannot save a, and the log has the cause"}
    async with stores.running() as successor:
        assert states_of(successor.fleet) == states_of(running.fleet)
        await eventually(successor.problems)
        monkeypatch.undo()
        await successor.loop.checkpointer.save_all()
        assert successor.problems() == {}
        await eventually(lambda: successor.journal.size_bytes == 0)


async def test_a_twin_that_cannot_be_saved_does_not_stop_the_others_once_the_journal_is_full(
    stores, monkeypatch
):
    settings = SPARE | {"limits": {"journal_mb": 0.001}}
    async with stores.running(**settings) as running:
        await stores.send(samples("a", 1, 1))
        await running.reached("a", at(1))
        await running.loop.checkpointer.save_all()
        await running.loop.submit(Assignment("a", "spare"))
        break_saving(monkeypatch, "a")
        await stores.send(samples("a", 2, 100))
        await running.reached("a", at(100))
        await stores.send(samples("b", 1, 1))
        await running.reached("b", at(1))
        assert "cannot save a" in running.problems()["checkpoints"]
    async with stores.running(**settings) as running:
        assert (running.fleet.state("a").ts, running.fleet.state("a").profile) == (at(1), "spare")


async def test_what_cannot_be_read_is_counted_logged_and_shown(stores):
    def counted():
        return REGISTRY.get_sample_value("packtwin_unreadable_sections_total", {"section": "twin"}) or 0

    before, damaged = counted(), msgspec.msgpack.encode({"twin": b"damaged", "assigned": "spare"})
    async with stores.opened() as ports:
        await ports.checkpoints.save(dict.fromkeys("abcde", damaged), 1)
    with capture_logs() as lines:
        async with stores.running(**SPARE) as running:
            assert running.problems().keys() == {"checkpoints"}
            assert running.problems()["checkpoints"].endswith(
                "2 more could not all be read; started afresh: twin"
            )
            await stores.send(samples("a", 1, 1))
            await running.reached("a", at(1))
            assert running.fleet.state("a").profile == "spare"
    assert counted() == before + 5
    assert [sorted(line["packs"]) for line in lines if line.get("section") == "twin"] == [list("abcde")]
