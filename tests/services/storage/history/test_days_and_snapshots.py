"""Days of use, and snapshots of twins."""

from hypothesis import strategies as st

from services.storage.history import StoredSnapshot
from tests.support.history import (
    AWKWARD_TEXT,
    DAY,
    T0,
    all_days,
    day_of_use,
    for_examples,
    structs,
)
from twin.life.day import DayOfUse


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


async def test_any_day_of_use_comes_back_equal(history):
    async def check(day):
        assert await history.write([], [], [day]) == 0
        assert await all_days(history, day.pack) == [day]

    await for_examples(structs(DayOfUse, pack=st.sampled_from(AWKWARD_TEXT), ts=st.just(T0)), check, 25)
