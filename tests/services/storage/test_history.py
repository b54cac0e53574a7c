"""What every store must do: SQLite, InfluxDB, and mocks of InfluxDB's later versions."""

import asyncio
import itertools
import random
import time
from contextlib import AsyncExitStack, nullcontext

import msgspec
import pytest
from hypothesis import strategies as st

from services.storage.backends import open_history
from services.storage.history import BadCursor, EventFilter, StoredSnapshot, SupersededEvent
from services.storage.influx.store import InfluxHistory
from services.storage.settings import RetentionSettings
from tests.support.history import (
    DAY,
    FULL_SAMPLE,
    T0,
    all_days,
    all_events,
    all_points,
    all_samples,
    bucket_on_any_server,
    counts,
    day_of_use,
    event,
    for_examples,
    sample,
    structs,
)
from tests.support.influx_mocks import MockInflux2, MockInflux3
from twin import Kind, Protection, Sample
from twin.events import Readings
from twin.life.day import DayOfUse
from twin.profile import MAX_CELLS

UV, OV = Protection.UNDER_VOLTAGE, Protection.OVER_VOLTAGE

AWKWARD_TEXT = [
    "with space, comma and = sign",
    "ends in a backslash\\",
    "back\\ slash\\, and \\\\ \\n",
    "a\"quote' OR '1'='1",
    "x'; DROP MEASUREMENT events; --",
    "line\nbreak\r\ntelemetry,pack=other cell1=9",
    "tab\tand\x00nul",
    "100%5C %",
    "#comment",
    " padded ",
    "$pack /.*/",
    "Akku-ü-电池-🔋\u2028",
    "2026-05-29",
]


STORES = {
    "sqlite": lambda _: nullcontext(),
    "influxdb": bucket_on_any_server,
    "mock-2": lambda request: MockInflux2(request.getfixturevalue("influxdb").url).running(),
    "mock-3": lambda request: MockInflux3(request.getfixturevalue("influxdb").url).running(),
}


@pytest.fixture(params=STORES)
async def open_store(request, tmp_path):
    """Opens the test's one store, as often as it likes."""
    async with STORES[request.param](request) as influxdb, AsyncExitStack() as stack:

        def open_store(**retention):
            store = open_history(tmp_path / "data", influxdb, RetentionSettings(**retention))
            stack.push_async_callback(store.close)
            return store

        yield open_store


@pytest.fixture
async def can_expire(history):
    if isinstance(history, InfluxHistory) and not await history.can_expire():
        pytest.skip("InfluxDB 3 cannot delete points")


@pytest.fixture
def history(open_store):
    return open_store()


async def test_a_new_store_answers_every_query_with_nothing(history):
    assert await all_events(history) == []
    assert await history.event("0" * 20) is None
    assert await counts(history, "day") == await counts(history, "pack") == []
    assert await all_points(history) == await all_days(history) == []
    assert await history.supersede("p", None, None) == 0
    assert await history.telemetry_outline("p", T0, T0 + DAY, 10) == []
    assert await history.write([], []) == 0
    await history.expire(time.time())


async def test_a_sample_reads_back_as_written(history):
    assert (
        await history.write([sample(T0 + 0.123456, cells=(3.712, 3.6), current=-1e-07, load=True)], []) == 0
    )
    (point,) = await all_points(history)
    assert point.model_dump() == {
        "ts": T0 + 0.123456,
        "cells": [3.712, 3.6],
        "current": -1e-07,
        "temps": [25.0],
        "spread_mv": 112.0,
        "soc": 0.5,
    }


def test_the_full_sample_sets_every_field():
    assert msgspec.to_builtins(FULL_SAMPLE).keys() == set(Sample.__struct_fields__)


async def test_every_field_of_a_sample_is_kept(history):
    idle, unknown = (sample(T0 + 1, balancing=()), sample(T0 + 2.0000003, balancing=None))
    await history.write([(FULL_SAMPLE, 0.5), idle, unknown], [])
    assert await all_samples(history) == [(FULL_SAMPLE, 0.5), idle, unknown]


async def test_any_samples_come_back_equal(history):
    packs = (f"p{number}" for number in itertools.count())
    samples = structs(Sample, ts=st.floats(T0, T0 + 3 * DAY))
    rows = st.tuples(samples, st.none() | st.floats(0, 1))

    async def check(drawn):
        pack = next(packs)
        written = [(msgspec.structs.replace(each, pack=pack), soc) for each, soc in drawn]
        assert await history.write(written, []) == 0
        assert await all_samples(history, pack) == sorted(written, key=lambda row: row[0].ts)

    await for_examples(st.lists(rows, min_size=1, unique_by=lambda row: round(row[0].ts * 1e6)), check, 25)


async def test_unknown_readings_keep_their_places(history):
    shapes = [
        ((None, 3.6, None), (None, 20.0, None)),
        ((None, None), ()),
        ((3.5,) * 12, (None,)),
        ((3.5,), ()),
        ((), ()),
    ]
    rows = [sample(T0 + n, cells=c, temps=t, current=None, soc=None) for n, (c, t) in enumerate(shapes)]
    await history.write(rows, [])
    points = await all_points(history)
    assert [(tuple(point.cells), tuple(point.temps)) for point in points] == shapes
    assert {(point.current, point.soc) for point in points} == {(None, None)}


async def test_values_may_flip_between_integer_and_float(history):
    assert await history.write([sample(int(T0), cells=(4, 3), current=0, temps=(25,), soc=1)], []) == 0
    assert await history.write([sample(T0 + 1, cells=(3.9, 3.1), current=0.5, temps=(25.5,))], []) == 0
    assert [point.cells for point in await all_points(history)] == [[4, 3], [3.9, 3.1]]


async def test_repeats_are_stored_once_and_keep_the_state_of_charge(history):
    await history.write([sample(), sample(soc=None)], [event(), event()])
    await history.write([sample(soc=None)], [event()])
    assert [point.soc for point in await all_points(history)] == [0.5]
    assert await all_events(history) == [event()]


async def test_late_samples_take_their_place_and_pages_cross_days(history):
    times = [T0 + n * DAY / 4 for n in range(-10, 30)]
    for ts in random.Random(1).sample(times, 3) + times[::-1][:2]:
        await history.write([sample(ts), sample(ts, pack="other")], [])
    await history.write([sample(ts) for ts in reversed(times)], [])
    assert [point.ts for point in await all_points(history, limit=7)] == times
    assert [point.ts for point in await all_points(history, "p", times[3], times[9], 2)] == times[3:9]


async def test_two_writes_at_once_both_land(history):
    await asyncio.gather(*(history.write([sample(T0 + n) for n in range(k, 400, 2)], []) for k in (0, 1)))
    assert len(await all_points(history)) == 400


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


async def test_days_of_use_come_in_pages_and_the_later_write_replaces_the_earlier(history):
    days = [day_of_use(T0 + n * DAY, soh=0.9, capacity_ah=(2.2, 2.1)) for n in range(7)]
    await history.write([], [], [*reversed(days), day_of_use(pack="other")])
    days[2] = day_of_use(days[2].ts, cycles=9, capacity_ah=(None,))
    await history.write([], [], [day_of_use(days[2].ts, cycles=8), days[2]])
    assert await all_days(history, limit=3) == days
    assert await all_days(history, "p", days[1].ts, days[4].ts, 2) == days[1:4]


async def test_a_dropped_day_of_use_is_gone_until_it_is_written_again(history):
    days = [day_of_use(T0 + n * DAY) for n in range(5)]
    await history.write([], [], [*days, day_of_use(pack="other")])
    await history.drop_days("p", [day.ts for day in days[:3]])
    assert (await all_days(history, limit=1), len(await all_days(history, "other"))) == (days[3:], 1)
    await history.write([], [], days[:1])
    assert await all_days(history) == [days[0], *days[3:]]


async def test_snapshots_come_from_either_end_and_the_later_write_replaces_the_earlier(history):
    snapshots = [
        StoredSnapshot("p", T0 + n * DAY + 0.25, bytes(range(256)) * (1 + 100 * n)) for n in range(4)
    ]
    await history.write([], [], [], [snapshots[1]._replace(body=b"old"), StoredSnapshot("other", T0, b"x")])
    await history.write([], [], [], snapshots)
    assert await history.snapshots("p", snapshots[1].ts, None, 2) == snapshots[1:3]
    assert await history.snapshots("p", None, snapshots[3].ts, 1, newest_first=True) == [snapshots[2]]


async def test_snapshots_expire_with_the_samples_of_their_day(history, can_expire):
    ahead = time.time() + 200 * DAY
    snapshots = [StoredSnapshot("p", round(ts), b"twin") for ts in (T0, ahead)]
    await history.write([sample(each.ts) for each in snapshots], [], [], snapshots)
    await history.expire(ahead)
    assert await history.snapshots("p", None, None, 5) == snapshots[1:]


async def test_a_state_of_charge_can_be_revised(history):
    await history.write([sample(T0, soc=None), sample(T0 + 1), sample(T0 + 2)], [])
    await history.revise_soc([sample(T0, soc=0.7), sample(T0 + 1, soc=0.6)])
    assert [soc for _, soc in await all_samples(history)] == [0.7, 0.6, 0.5]


async def test_any_day_of_use_comes_back_equal(history):
    async def check(day):
        assert await history.write([], [], [day]) == 0
        assert await all_days(history, day.pack) == [day]

    await for_examples(structs(DayOfUse, pack=st.sampled_from(AWKWARD_TEXT), ts=st.just(T0)), check, 25)


async def test_days_of_use_outlive_samples_and_events(open_store, can_expire):
    history = open_store(events_days=1)
    await history.write([sample()], [event()], [day_of_use()])
    await history.expire(time.time() + 9000 * DAY)
    assert (await all_samples(history), await all_events(history)) == ([], [])
    assert await all_days(history) == [day_of_use()]


@pytest.mark.parametrize("cursor", ["nonsense", "1_", "9" * 16 + "_a", "9" * 400, "1 OR 1=1", "١٢"])
async def test_a_made_up_cursor_is_refused(history, cursor):
    with pytest.raises(BadCursor):
        await history.events(EventFilter(), 10, cursor)
    with pytest.raises(BadCursor):
        await history.samples("p", None, None, 10, cursor)


async def test_any_text_stays_text(history):
    events = [event(pack=text, message=text, profile=text, reason=text, part=text) for text in AWKWARD_TEXT]
    assert await history.write([sample(pack=text) for text in AWKWARD_TEXT], events) == 0
    for text, expected in zip(AWKWARD_TEXT, events, strict=True):
        assert await all_events(history, pack=text) == [expected]
        assert await all_events(history, profile=text) == [expected]
        assert await history.event(expected.id) == expected
        assert len(await all_points(history, text)) == 1
    assert await counts(history, "pack") == [(text, 1) for text in sorted(AWKWARD_TEXT)]
    assert await all_points(history, "other") == []


async def test_an_outline_keeps_the_extremes_of_every_reading(history):
    rows = [sample(T0 + n * 60) for n in range(3000)]
    rows[700] = sample(T0 + 700 * 60, cells=(3.7, 2.5), current=-40.0, soc=0.01)
    rows[701] = sample(T0 + 701 * 60, cells=(4.3, None), temps=(70.0,), current=None, soc=None)
    await history.write(rows, [])
    points = await history.telemetry_outline("p", T0 - 300 * DAY, T0 + 300 * DAY, 21)
    assert len(points) == 20, "the points go where the samples are"
    assert [point.ts for point in points] == sorted({point.ts for point in points})
    assert (points[0].ts, points[-1].ts) == (T0, T0 + 2999 * 60)
    assert {point.cells[0] for point in points} == {3.7, 4.3}
    assert {point.cells[1] for point in points} == {3.6, 2.5}
    assert {point.current for point in points} == {-1.5, -40.0}
    assert {point.temps[0] for point in points} == {25.0, 70.0}
    assert {point.soc for point in points} == {0.5, 0.01}
    assert max(point.spread_mv for point in points) == 1200


async def test_an_outline_of_a_discharge_falls_steadily_and_leaves_gaps_empty(history):
    minutes = [*range(200), *range(800, 1000)]
    await history.write([sample(T0 + n * 60, cells=(4.2 - n / 1000,)) for n in minutes], [])
    points = await history.telemetry_outline("p", T0, T0 + DAY, 40)
    volts = [point.cells[0] for point in points]
    assert volts == sorted(volts, reverse=True)
    assert not [point for point in points if T0 + 250 * 60 < point.ts < T0 + 750 * 60]


async def test_an_outline_of_few_samples_is_the_samples(history):
    await history.write([sample(T0 + n, current=float(n)) for n in range(12)], [])
    assert await history.telemetry_outline("p", T0, T0 + 10, 10) == (await all_points(history))[:10]


async def test_telemetry_expires_and_events_stay(history, can_expire):
    now = time.time()
    await history.write([sample(now), sample(now + 5 * DAY)], [event(now)])
    await history.expire(now + 89 * DAY)
    assert len(await all_points(history)) == 2
    await history.expire(now + 92 * DAY)
    assert [point.ts for point in await all_points(history)] == [pytest.approx(now + 5 * DAY, abs=1e-5)]
    await history.expire(now + 9000 * DAY)
    assert await all_points(history) == []
    assert len(await all_events(history)) == 1


async def test_an_old_log_is_kept_for_the_whole_retention_from_its_import(open_store, can_expire):
    now, years_ago = time.time(), 1_560_000_000.0
    old = event(years_ago)
    await open_store().write([sample(years_ago)], [old])
    service = open_store(telemetry_days=10, events_days=20)
    await service.expire(now + 9 * DAY)
    assert len(await all_points(service)) == 1
    await service.expire(now + 11 * DAY)
    assert (await all_points(service), await all_events(service)) == ([], [old])
    await service.expire(now + 21 * DAY)
    assert (await all_events(service), await service.event(old.id)) == ([], None)
    await service.write([sample(years_ago)], [old])
    assert (len(await all_points(service)), await counts(service, "pack")) == (1, [("p", 1)])
