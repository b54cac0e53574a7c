"""Crashes while fleets learn, on both sets of adapters."""

import asyncio

from services.fleet.fleet import Fleet
from services.fleet.recovery import recover
from tests.support.commit_loop import block
from tests.support.learning import (
    PROFILES,
    Undisturbed,
    first_discharge,
    in_lists,
    life,
    overlapping_lives,
    states_of,
)
from tests.support.servers import eventually

LIVES = life("tracker-1") + life("tracker-2")


async def take(stores, running, messages):
    await stores.send(in_lists(messages))
    for pack, bodies in in_lists(messages):
        await running.reached(pack, bodies[-1]["ts"])


async def copy_of(stores, running, pack):
    """As a cluster makes one of a twin that has no owner."""
    copy = Fleet(running.host.config)
    await recover(copy, running.checkpoints, running.journal.entries, running.host.slicer, only=pack)
    return copy.state(pack)


async def test_crashes_anywhere_in_a_round_change_no_state_event_or_day(stores, monkeypatch):
    lives, sent, live = overlapping_lives(4), [], {}
    parts = [lives[start : start + 150] for start in range(0, len(lives), 150)]
    stops = [("save", 0), ("save", 1), ("save_learning", 0), ("mark_through", 0), ("mark_through", 1)]
    for turn, (before, after) in enumerate(zip(parts[::2], parts[1::2], strict=True)):
        async with stores.running(
            {"packs_per_write": 1, "round_samples": 10**6}, profiles=PROFILES
        ) as running:
            assert states_of(running.fleet) == live
            await take(stores, running, before)
            method, calls = stops[turn % len(stops)]
            block(monkeypatch, running.checkpoints, method, after_calls=calls)
            saving = asyncio.create_task(running.loop.checkpointer.save_all())
            await eventually(lambda: saving.done() or running.problems())  # noqa: B023
            await take(stores, running, after)
            saving.cancel()
            live = states_of(running.fleet)
            assert await copy_of(stores, running, after[-1][0]) == live[after[-1][0]]
        sent += [
            (pack, body) for part in (before, after) for pack, bodies in in_lists(part) for body in bodies
        ]

    undisturbed = Undisturbed(sent)
    async with stores.running(profiles=PROFILES) as running:
        assert states_of(running.fleet) == undisturbed.states != Undisturbed(sent, learn=False).states
        await running.stop()
    assert stores.history.events == undisturbed.events
    assert stores.history.days == undisturbed.days != {}


async def test_a_new_pack_starts_from_what_was_known_then_though_the_journal_is_trimmed_and_more_is_known(
    stores,
):
    new, later = first_discharge("tracker-3"), life("tracker-4")
    async with stores.running(profiles=PROFILES) as running:
        await take(stores, running, LIVES + first_discharge("tracker-5"))  # which has it all pooled
        report = running.fleet.learning.report("tracker")
        await running.stop()
    async with stores.running({"round_samples": 10**6}, profiles=PROFILES) as running:
        assert running.fleet.learning.report("tracker") == report
        await take(stores, running, new + later)
    async with stores.running(profiles=PROFILES) as running:
        assert (
            states_of(running.fleet) == Undisturbed(LIVES + first_discharge("tracker-5") + new + later).states
        )


async def test_days_wait_in_the_journal_through_an_outage_and_a_restart(stores):
    stores.history.down = True
    async with stores.running(profiles=PROFILES) as running:
        await take(stores, running, LIVES)
        await running.stop()
    stores.history.down = False
    async with stores.running(profiles=PROFILES):
        await eventually(lambda: stores.history.days == Undisturbed(LIVES).days)


async def test_learning_that_cannot_be_read_is_shown(stores):
    async with stores.opened() as ports:
        await ports.checkpoints.save_learning({"tracker/0": b"damaged"}, 1)
    async with stores.running(profiles=PROFILES) as running:
        assert "tracker/0 could not be read, and is learnt again" in running.problems()["checkpoints"]
