"""What expires, and what stays."""

import time

import pytest

from services.storage.history import StoredSnapshot
from tests.support.history import (
    DAY,
    T0,
    all_days,
    all_events,
    all_points,
    all_samples,
    counts,
    day_of_use,
    event,
    sample,
)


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


async def test_snapshots_expire_with_the_samples_of_their_day(history, can_expire):
    ahead = time.time() + 200 * DAY
    snapshots = [StoredSnapshot("p", round(ts), b"twin") for ts in (T0, ahead)]
    await history.write([sample(each.ts) for each in snapshots], [], [], snapshots)
    await history.expire(ahead)
    assert await history.snapshots("p", None, None, 5) == snapshots[1:]


async def test_days_of_use_outlive_samples_and_events(open_store, can_expire):
    history = open_store(events_days=1)
    await history.write([sample()], [event()], [day_of_use()])
    await history.expire(time.time() + 9000 * DAY)
    assert (await all_samples(history), await all_events(history)) == ([], [])
    assert await all_days(history) == [day_of_use()]
