"""Weeks of data on the mock of InfluxDB 3 Core, which refuses a query over more than 432 files."""

import pytest

from services.storage.history import HistoryUnavailable
from tests.support.history import (
    DAY,
    T0,
    all_days,
    all_events,
    all_samples,
    counts,
    day_of_use,
    event,
    opened,
    sample,
)
from tests.support.influx_mocks import MockInflux3

WEEKS = [T0 + slot * 600 for slot in range(21 * 144)]


@pytest.fixture
def mock(influxdb):
    return MockInflux3(influxdb.url)


@pytest.fixture
async def history(mock, tmp_path):
    async with mock.running() as settings, opened(tmp_path, **dict(settings)) as history:
        yield history


async def test_the_mock_refuses_the_433rd_file(history, mock):
    for slots, refused in ((432, False), (433, True)):
        await history.write([sample(ts) for ts in WEEKS[:slots]], [])
        assert len(await all_samples(history)) == slots
        assert bool(mock.refusals) is refused


async def test_weeks_of_events_are_listed_counted_found_and_superseded(history):
    events = [event(ts, f"p{slot % 2}") for slot, ts in enumerate(WEEKS)]
    await history.write([], events)
    assert await all_events(history) == events[::-1]
    assert await all_events(history, pack="p0") == events[::2][::-1]
    assert [count for _, count in await counts(history, "day")] == [144] * 21
    assert (await history.event(events[0].id), await history.event("0" * 20)) == (events[0], None)
    await history.supersede("p1", T0 + DAY, None)
    assert await counts(history, "pack") == [("p0", 21 * 72), ("p1", 72)]


async def test_weeks_of_samples_are_paged_and_outlined_as_in_sqlite(history, tmp_path):
    rows = [sample(ts, current=float(slot * 37 % 1009)) for slot, ts in enumerate(WEEKS)]
    async with opened(tmp_path) as sqlite:
        for store in (history, sqlite):
            await store.write(rows, [])
        assert await all_samples(history) == rows
        query = "p", 0, T0 + 400 * DAY, 10
        assert await history.telemetry_outline(*query) == await sqlite.telemetry_outline(*query)


async def test_years_of_days_of_use_are_paged(history):
    days = [day_of_use(T0 + number * DAY) for number in range(1000)]
    await history.write([], [], days)
    assert await all_days(history, limit=600) == days


async def test_a_running_service_rewrites_no_point(history, mock):
    for ts in WEEKS[:20]:
        await history.write([sample(ts)], [event(ts)])
        await counts(history, "pack")
        await history.close()
        mock.snapshot()
    files = {table: len(files) for (_, table), files in mock.files.items()}
    assert files == {"packtwin_schema": 1, "telemetry": 20, "events": 20}


async def test_late_data_and_a_lower_limit_only_make_the_spans_shorter(history, mock):
    mock.file_limit = 5
    for second in range(12):
        await history.write([], [event(T0 + second)])
        mock.snapshot()
    assert await counts(history, "kind") == [("trip", 12)]


async def test_too_many_files_at_one_instant_name_the_servers_setting(history, mock):
    mock.file_limit = 2
    for _ in range(3):
        await history.write([], [], [day_of_use()])
        mock.snapshot()
    with pytest.raises(HistoryUnavailable, match="--query-file-limit"):
        await all_days(history)
