"""What is kept in NATS, above all when two writers meet."""

import asyncio
import itertools

import pytest

from services.cluster.jetstream.stream import Ratchet, Stream
from services.cluster.stores import feed
from services.cluster.stores import journal as journal_module
from services.cluster.stores.checkpoints import ClusterCheckpoints
from services.cluster.stores.feed import ClusterFeed
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.journal import ClusterJournal
from services.cluster.stores.registry import ClusterRegistry
from services.fleet.ports import Superseded
from services.fleet.records import Batch, Entry
from services.fleet.retry import insist
from services.ports import FEED_POSITIONS, Unavailable
from twin import Event, Kind, Sample


def batch_of(count):
    return Batch([(Sample(ts=float(ts), cells=(3.7,) * 5, pack="a"), None) for ts in range(count)])


def events_of(count):
    return [Event.create("a", ts, Kind.WAKE, "Woke\nup") for ts in range(count)]


async def resumed(layout):
    journal = ClusterJournal(layout, 0, ClusterInputs(layout, 0))
    return journal, [entry.batch async for _, entry in journal.resume(0)]


async def test_a_former_owner_cannot_append(layout):
    former, _ = await resumed(layout)
    await former.append(Entry(batch_of(1)))
    owner, _ = await resumed(layout)
    await owner.append(Entry(batch_of(2)))
    with pytest.raises(Superseded):
        await former.append(Entry(batch_of(3)))
    assert (await resumed(layout))[1] == [batch_of(1), batch_of(2)]


@pytest.mark.parametrize("lost", range(4))
async def test_an_append_lands_once_whichever_answer_is_lost(layout, monkeypatch, lost):
    """Three parts, and then the announcement."""
    publish, calls = Stream.publish, itertools.count()

    async def unanswered(*arguments, **options):
        sequence = await publish(*arguments, **options)
        if next(calls) == lost:
            raise Unavailable("timeout")
        return sequence

    journal, _ = await resumed(layout)
    monkeypatch.setattr(journal_module, "_PART_BYTES", 1000)
    monkeypatch.setattr(Stream, "publish", unanswered)
    await insist(lambda: journal.append(Entry(batch_of(25), events_of(1))))
    assert await layout.journal.last_sequence() == 3
    await journal.append(Entry(batch_of(2)))
    assert (await resumed(layout))[1] == [batch_of(25), batch_of(2)]
    assert len(await ClusterFeed(layout).read(0, 10)) == 1


async def test_an_entry_may_be_larger_than_a_message_and_counts_only_when_whole(layout, monkeypatch):
    async def dying(*arguments, **options):
        monkeypatch.undo()
        await Stream.publish(*arguments, **options)
        raise InterruptedError

    journal, _ = await resumed(layout)
    monkeypatch.setattr(Stream, "publish", dying)
    with pytest.raises(InterruptedError):
        await journal.append(Entry(batch_of(20_000)))
    journal, batches = await resumed(layout)
    assert batches == []
    await journal.append(Entry(batch_of(20_000)))
    assert (await resumed(layout))[1] == [batch_of(20_000)]


async def test_the_next_owner_announces_what_the_last_could_not(layout, monkeypatch):
    async def dying(*_):
        monkeypatch.undo()
        raise InterruptedError

    journal, _ = await resumed(layout)
    monkeypatch.setattr(ClusterFeed, "announce", dying)
    with pytest.raises(InterruptedError):
        await journal.append(Entry(events=events_of(2)))
    assert await ClusterFeed(layout).head() == 0
    await resumed(layout)
    assert [event for _, event in await ClusterFeed(layout).read(0, 10)] == events_of(2)


async def test_a_checkpoint_that_has_lost_even_its_name_is_given_under_its_key(layout):
    await ClusterCheckpoints(layout, 0).save({"a": b"1"}, 1)
    key = layout.checkpoints.subject(0, "twin", "damaged")
    await Ratchet(layout.checkpoints).publish(key, b"\xc1", 1)
    assert [row async for row in ClusterCheckpoints(layout, 0).load()] == [("a", 1, b"1"), (key, 1, b"")]


async def test_an_older_checkpoint_never_replaces_a_newer(layout):
    former, owner = ClusterCheckpoints(layout, 0), ClusterCheckpoints(layout, 0)
    await former.save({"a": b"1", "b.*": b"1"}, 1)
    await owner.save({"a": b"9"}, 9)
    for position in (2, 3):
        await former.save({"a": b"late", "b.*": b"late"}, position)
    assert sorted([row async for row in owner.load()]) == [("a", 9, b"9"), ("b.*", 3, b"late")]


async def test_events_are_announced_once_and_read_from_any_position(layout):
    events, reader = events_of(2500), ClusterFeed(layout)
    lines = [event.to_json() for event in events]
    assert await reader.head() == 0
    await ClusterFeed(layout).announce(0, 7, lines[:2400])
    await ClusterFeed(layout).announce(0, 7, lines[:2400])  # as a new owner does
    await ClusterFeed(layout).announce(1, 3, lines[2400:])
    read, position = [], 0
    while position < await reader.head():
        some = await reader.read(position, 333)
        read += [event for _, event in some]
        position = some[-1][0]
    assert read == events


async def test_the_feed_keeps_what_a_reader_has_not_passed(layout, monkeypatch):
    monkeypatch.setattr(feed, "_RESUMABLE_MESSAGES", 0)
    events, events_feed, registry = events_of(5), ClusterFeed(layout), ClusterRegistry(layout.registry)
    for position, event in enumerate(events, start=1):
        await events_feed.announce(0, position, [event.to_json()])
    third, _ = (await events_feed.read(0, 3))[-1]
    await registry.update(FEED_POSITIONS, {"reader": b"%d" % third})
    await events_feed.trim(registry)
    assert [event for _, event in await events_feed.read(0, 10)] == events[2:]


async def test_any_text_is_a_registry_key(layout):
    registry = ClusterRegistry(layout.registry)
    values = {key: key.encode() for key in ("", "a.b", "*", "a b\n", "電池", "x" * 10_000)}
    values |= {str(number): b"many" for number in range(1200)}
    await registry.update("alerts", values | {"gone": b"1"})
    await registry.update("alerts", {"gone": None, "never": None})
    assert await registry.items("alerts") == values
    assert await registry.items("other") == {}
    assert [await registry.get("alerts", key) for key in ("", "*", "gone")] == [b"", b"*", None]


async def test_a_request_can_be_cancelled_at_any_turn_of_the_loop(layout):
    async def ask_for_ever():
        while True:
            await layout.journal.last_sequence()

    for turns in range(300):
        asking = asyncio.create_task(ask_for_ever())
        for _ in range(turns):
            await asyncio.sleep(0)
        asking.cancel()
        await asyncio.wait([asking], timeout=5)
        assert asking.cancelled()
