"""Events in lists and summaries, and superseded."""

import itertools

import pytest

from services.storage.history import EventFilter, SupersededEvent
from tests.support.history import (
    DAY,
    T0,
    all_events,
    counts,
    event,
)
from twin import Kind, Protection
from twin.events import Readings
from twin.profile import MAX_CELLS

UV, OV = Protection.UNDER_VOLTAGE, Protection.OVER_VOLTAGE


async def test_an_event_reads_back_equal_in_a_list_and_by_id(history):
    before = Readings(ts=T0 - 0.5, cells=(2.71, None), current=-9.8, temps=(31.0,))
    trip = event(
        T0 + 0.000001, protection=UV, cell=2, part="HTL6305AAA", profile="vacuum",
        evidence="inferred", confidence=0.1 + 0.2, before=before,
    )  # fmt: skip
    alert = event(T0, kind=Kind.ALERT, rule="weak_cell", state="firing", severity="warning", alert_id="a1")
    await history.write([], [alert, trip])
    assert await all_events(history) == [trip, alert]
    assert await history.event(trip.id) == trip
    assert await history.event("' OR ''='") is None


async def test_different_events_of_one_pack_at_one_microsecond_all_survive(history):
    events = [
        *(event(kind=Kind.BALANCE_START, cell=cell) for cell in (None, *range(1, MAX_CELLS + 1))),
        *(event(protection=protection) for protection in Protection),
        *(event(protection=UV, part=part) for part in ("IP2326", "HTL6305AAA")),
        *(event(kind=Kind.CHARGE_PHASE, phase=phase) for phase in ("cc", "cv")),
        *(event(kind=Kind.SENSOR_FAULT, reason=reason, cell=1) for reason in ("frozen", "zero")),
        *(
            event(kind=Kind.ALERT, rule=rule, state=state)
            for rule in ("trip", "imbalance")
            for state in ("firing", "resolved")
        ),
    ]
    await history.write([], events)
    assert await all_events(history) == sorted(events, key=lambda each: each.id, reverse=True)


@pytest.mark.parametrize("limit", [1, 7, 30])
async def test_paging_neither_skips_nor_repeats_at_equal_times(history, limit):
    times = (T0 - 400 * DAY, T0, T0 + 0.000001)
    events = [event(ts, f"p{pack}", cell=cell) for ts in times for pack in range(5) for cell in (1, 2)]
    await history.write([], events)
    assert await all_events(history, limit) == sorted(events, key=lambda e: (e.ts, e.id), reverse=True)


async def test_events_that_arrive_between_pages_do_not_shift_them(history):
    events = [event(T0 + n) for n in range(4)]
    await history.write([], events)
    first = await history.events(EventFilter(), 2)
    await history.write([], [event(T0 + 10)])
    second = await history.events(EventFilter(), 2, first.next)
    assert (first.items + second.items, second.next) == (events[::-1], None)


async def test_every_filter_narrows_lists_and_counts(history):
    a = event(T0, "a", protection=UV, cell=1, profile="vacuum")
    b = event(T0 + 1, "b", protection=OV, cell=2, profile="vacuum")
    c = event(T0 + 2, "a", Kind.RELEASE, protection=UV, cell=1)
    d = event(T0 + 3, "c", Kind.OFFLINE, profile="torch")
    await history.write([], [a, b, c, d])
    for where, expected in [
        ({"pack": "a"}, [c, a]),
        ({"pack": ""}, []),
        ({"profile": "vacuum"}, [b, a]),
        ({"profile": ""}, []),
        ({"kind": Kind.TRIP}, [b, a]),
        ({"protection": UV}, [c, a]),
        ({"kind": Kind.TRIP, "protection": UV}, [a]),
        ({"kind": Kind.TRIP, "start": T0 + 1}, [b]),
        ({"cell": 2}, [b]),
        ({"cell": 10**30}, []),
        ({"start": T0 + 1, "end": T0 + 3}, [c, b]),
        ({"start": T0 + 3, "end": T0}, []),
        ({"start": -1e18, "end": 1e18}, [d, c, b, a]),
        ({"pack": "a", "kind": Kind.TRIP, "cell": 1}, [a]),
    ]:
        assert await all_events(history, 1, **where) == expected, where
        for by in ("kind", "day", "pack"):
            assert sum(count for _, count in await counts(history, by, **where)) == len(expected), where


async def test_summaries_by_protection_pack_kind_and_day(history):
    await history.write(
        [],
        [
            event(-1.0, "old", Kind.ONLINE),
            event(T0 - 0.000001, "b", protection=OV, cell=5),
            event(T0, "b", protection=UV),
            event(T0 + 1, "a", protection=UV),
            event(T0 + 3 * DAY, "c", Kind.OFFLINE),
        ],
    )
    assert await counts(history, "protection") == [("under_voltage", 2), ("over_voltage", 1)]
    assert await counts(history, "pack") == [("b", 2), ("a", 1), ("c", 1), ("old", 1)]
    assert await counts(history, "pack", start=T0 - 1, end=T0 + 3 * DAY + 1) == [("b", 2), ("a", 1), ("c", 1)]
    assert await counts(history, "kind", start=0) == [("trip", 3), ("offline", 1)]
    days = [("1969-12-31", 1), ("2026-05-28", 1), ("2026-05-29", 2), ("2026-06-01", 1)]
    assert await counts(history, "day") == days


def marked(events):
    return [SupersededEvent(**dict(each)) for each in events]


async def test_superseded_events_leave_lists_and_counts_unless_they_are_asked_for(history):
    before, first, last, after = (event(T0 + n * DAY, protection=UV, cell=2) for n in range(4))
    other = event(first.ts + 1, "other", protection=OV)
    await history.write([], [before, first, last, after, other])
    assert await counts(history, "pack") == [("p", 4), ("other", 1)]
    for _ in range(2):
        assert await history.supersede("p", first.ts, after.ts) == 0
        assert await all_events(history, 1) == [after, other, before]
        assert await all_events(history, pack="p") == [after, before]
        everything = [after, *marked([last]), other, *marked([first]), before]
        assert await all_events(history, 2, superseded=True) == everything
        assert [await history.event(each.id) for each in everything] == everything
        for by, (pack, standing, in_all) in itertools.product(
            ("pack", "kind", "day", "protection"), [(None, 3, 5), ("p", 2, 4)]
        ):
            assert sum(dict(await counts(history, by, pack=pack)).values()) == standing
            assert sum(dict(await counts(history, by, pack=pack, superseded=True)).values()) == in_all
        assert await counts(history, "day", pack="p") == [("2026-05-29", 1), ("2026-06-01", 1)]


async def test_an_event_that_is_raised_again_stands_again(history):
    kept, wrong, back = (event(T0 + n) for n in range(3))
    reworded, new = event(kept.ts, message="Better said"), event(T0 + 5)
    await history.write([], [kept, wrong, back])
    for _ in range(2):
        await history.supersede("p", None, None, [reworded, new])
        assert (await all_events(history), await counts(history, "pack")) == ([new, reworded], [("p", 2)])
    await history.write([], [back])
    assert (await all_events(history), await counts(history, "pack")) == ([new, back, reworded], [("p", 3)])
    assert await history.event(back.id) == back


async def test_a_page_reaches_past_a_long_run_of_superseded_events(history):
    events = [event(T0 + n // 3, cell=n % 3 + 1) for n in range(1203)]
    await history.write([], events)
    await history.supersede("p", T0 + 1, None)
    assert await all_events(history, 2) == sorted(events[:3], key=lambda each: each.id, reverse=True)
