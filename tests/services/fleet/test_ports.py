"""What the loop relies on in any journal and any store of checkpoints."""

import pytest

from services.fleet.records import Assignment, Batch, Entry
from twin import Event, Kind, Sample


def entry_of(samples, ts=0.0):
    telemetry = [(Sample(ts + second, (3.7,) * 5, pack="a"), 0.5) for second in range(samples)]
    return Entry(
        Batch(telemetry, [(0, Assignment("a", None))]), [Event.create("a", ts, Kind.WAKE, "Woke\nup")]
    )


async def appended(journal, *entries):
    marks = []
    for entry in entries:
        await journal.append(entry)
        marks.append(journal.newest)
    return marks


async def test_entries_of_any_size_come_back_whole_and_in_order_from_any_position(stores):
    entries = [entry_of(samples, ts) for ts, samples in enumerate([1, 20_000, 0, 3])]
    async with stores.resumed() as ports:
        marks = await appended(ports.journal, *entries)
    assert [mark.samples for mark in marks] == [1, 20_001, 20_001, 20_004]
    written = [(mark.position, entry) for mark, entry in zip(marks, entries, strict=True)]
    async with stores.resumed() as ports:
        assert ports.journal.newest == marks[-1]
        for start, after in enumerate([0, *(mark.position for mark in marks)]):
            assert [item async for item in ports.journal.entries(after)] == written[start:]


async def test_events_reach_the_feed_once(stores):
    entries = [entry_of(1, ts) for ts in range(3)]
    for entry in entries:
        async with stores.resumed() as ports:
            await ports.journal.append(entry)
    async with stores.resumed() as ports:
        assert [event for _, event in await ports.feed.read(0, 10)] == [entry.events[0] for entry in entries]


@pytest.mark.parametrize(("stored", "checkpointed"), [(0, 2), (2, 1), (2, 2)])
async def test_the_journal_is_trimmed_behind_both_history_and_checkpoints(stores, stored, checkpointed):
    async with stores.resumed() as (_, journal, checkpoints, _):
        marks = await appended(journal, *(entry_of(100, ts) for ts in range(3)))
        entry_bytes, done = journal.size_bytes / 3, min(stored, checkpointed)
        journal.stored = marks[stored]
        await checkpoints.mark_through(marks[checkpointed].position)
        await journal.trim(marks[checkpointed].position)
        assert journal.size_bytes == pytest.approx((2 - done) * entry_bytes, rel=0.01)

    async with stores.resumed() as (_, successor, _, _):
        kept = [position async for position, _ in successor.entries(0) if position != marks[done].position]
        assert kept == [mark.position for mark in marks[done + 1 :]]
        assert successor.size_bytes == journal.size_bytes
        assert (successor.stored.position, successor.newest.position) == (
            marks[stored].position,
            marks[2].position,
        )
        assert successor.newest.samples - successor.stored.samples == 100 * (2 - stored)


async def test_each_pack_keeps_its_latest_checkpoint(stores):
    many = {f"pack.{number}*": b"old" for number in range(1100)}
    async with stores.opened() as ports:
        assert await ports.checkpoints.through() == 0
        await ports.checkpoints.save(many | {"電池": b"old"}, 1)
        await ports.checkpoints.save({"電池": b"new"}, 5)
        await ports.checkpoints.mark_through(4)
    async with stores.opened() as (_, _, checkpoints, _):
        assert await checkpoints.through() == 4
        expected = [*((pack, 1, b"old") for pack in many), ("電池", 5, b"new")]
        assert sorted([row async for row in checkpoints.load()]) == sorted(expected)
        assert [row async for row in checkpoints.load(only="電池")] == expected[-1:]
        assert [row async for row in checkpoints.load(only="stranger")] == []
