"""On real InfluxDB 1.x: the schema as others see it, outages, refused points and authentication."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from services.storage.backends import REFUSED_FILE
from services.storage.history import EventFilter, HistoryUnavailable
from services.storage.influx import refusals, schema
from tests.support.history import (
    DAY,
    T0,
    all_events,
    all_points,
    counts,
    day_of_use,
    event,
    influxql,
    new_bucket,
    opened,
    sample,
)
from tests.support.servers import InfluxDB
from twin import Kind, Protection

ADMIN = ("admin", "admin-secret")


@pytest.fixture
async def history(database, tmp_path):
    async with opened(tmp_path, url=database.url, bucket=database.name) as history:
        yield history


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("guarded"), auth=True) as server:
        influxql(server.url, "CREATE USER admin WITH PASSWORD 'admin-secret' WITH ALL PRIVILEGES")
        yield server


def ns(ts):
    return round(ts * 1e6) * 1000


def set_aside(tmp_path):
    return [line for line in (tmp_path / REFUSED_FILE).read_text().splitlines() if not line.startswith("#")]


async def test_plain_queries_find_telemetry_and_events(history, database):
    trip = event(protection=Protection.UNDER_VOLTAGE, cell=2, message='Cell 2 fell, "hard"')
    await history.write([sample(pack="vac 17", cells=(4, 3.5), current=0, load=True, vin=5)], [trip])
    assert database.ask("SELECT * FROM telemetry") == [
        {"time": ns(T0), "pack": "vac 17", "writer": "packtwin", "cell1": 4, "cell2": 3.5, "current": 0}
        | {"temp1": 25, "spread_mv": 500, "soc": 0.5, "load": True, "vin": 5}
    ]
    types = {row["fieldKey"]: row["fieldType"] for row in database.ask("SHOW FIELD KEYS FROM telemetry")}
    assert {types[name] for name in types if name != "load"} == {"float"}
    (row,) = database.ask(
        "SELECT * FROM events WHERE pack='p' AND kind='trip' AND protection='under_voltage'"
    )
    assert (row["id"], row["message"], row["cell"]) == (trip.id, trip.message, 2)


async def test_a_day_of_use_has_plain_fields_for_charts(history, database):
    await history.write([], [], [day_of_use(cycles=3, soh=0.9, capacity_ah=(2.1, None, 2.0), hot_s=60)])
    (row,) = database.ask("SELECT * FROM life WHERE pack = 'p'")
    expected = {"time": ns(T0), "cycles": 3, "soh": 0.9, "cell1_capacity_ah": 2.1, "cell3_capacity_ah": 2}
    assert row.items() >= expected.items() and "cell2_capacity_ah" not in row
    types = {row["fieldKey"]: row["fieldType"] for row in database.ask("SHOW FIELD KEYS FROM life")}
    assert {types[name] for name in types if name != "json"} == {"float"}


async def test_every_point_lies_in_the_hour_or_the_day_that_it_is_about(history, database):
    await history.write([sample()], [event(T0 + n, f"p{n}") for n in range(50)], [day_of_use()])
    await counts(history, "pack")
    database.ask(f"DROP MEASUREMENT {schema.MARKER}")
    assert all(ns(T0) <= row["time"] < ns(T0 + DAY) for row in database.ask("SELECT * FROM /.*/"))
    assert len(database.ask("SHOW SERIES FROM /^packtwin_/")) == 3


async def test_cells_times_and_wording_add_no_series(history, database):
    events = [event(T0 + n, kind=Kind.BALANCE_START, cell=n % 16 + 1, message=str(n)) for n in range(200)]
    await history.write([], events)
    assert len(database.ask("SHOW SERIES FROM events")) == 1


async def test_an_answer_longer_than_one_chunk_is_whole(history):
    await history.write([sample(T0 + n) for n in range(10_050)], [])
    assert len((await history.samples("p", None, None, 20_000)).items) == 10_050


@given(st.text() | st.text("%5C20A\\, =\n"))
def test_stored_text_can_be_read_back_and_holds_nothing_unwritable(text):
    stored = schema.stored_text(text)
    assert schema.original_text(stored) == text
    assert "\n" not in stored and not stored.endswith("\\")


async def test_expiry_leaves_what_others_wrote(history, database, tmp_path):
    theirs = [f"telemetry,pack=p cell1=1 {ns(T0)}", f"events,pack=p note=1 {ns(T0)}", f"weather t=1 {ns(T0)}"]
    database.write("\n".join(theirs))
    await history.write([sample()], [event()])
    assert (len(await all_points(history)), len(await all_events(history))) == (1, 1)
    async with opened(tmp_path, url=database.url, bucket=database.name, events_days=1) as service:
        await service.expire(time.time() + 1000 * DAY)
    database.ask(f"DROP MEASUREMENT {schema.MARKER}")
    left = database.ask("SELECT * FROM /.*/")
    assert len(left) == len(theirs) and not any(row.get("writer") for row in left)


async def test_an_outage_is_named_and_the_same_write_succeeds_after_it(tmp_path):
    server = InfluxDB(tmp_path / "server")
    async with opened(tmp_path, url=server.url) as history:
        with pytest.raises(HistoryUnavailable, match=f"cannot reach InfluxDB at {server.url}"):
            await history.prepare()
        with server:
            await history.write([sample()], [])
            server.kill()
            with pytest.raises(HistoryUnavailable, match="cannot reach"):
                await history.write([sample(T0 + 1)], [event()])
            with pytest.raises(HistoryUnavailable, match="cannot reach"):
                await history.count_events(EventFilter(), "day")
            server.start()
            await history.write([sample(T0 + 1)], [event()])
            assert (len(await all_points(history)), await all_events(history)) == (2, [event()])


async def test_a_dropped_database_is_made_again(history, database):
    await history.prepare()
    database.ask(f"DROP DATABASE {database.name}")
    assert await history.write([sample()], []) == 0
    assert len(await all_points(history)) == 1
    database.ask(f"DROP DATABASE {database.name}")
    assert await all_points(history) == []


async def test_a_type_conflict_sets_aside_just_the_points_at_fault(history, database, tmp_path):
    database.write(f'telemetry,pack=theirs vin="text" {ns(T0)}')
    rows = [sample(T0 + n, vin=5.0 if n in (7, 600) else None) for n in range(1000)]
    with capture_logs() as logs:
        assert await history.write(rows, [event()]) == 2
    assert (len(await all_points(history)), await all_events(history)) == (998, [event()])
    assert {int(line.split()[-1]) for line in set_aside(tmp_path)} == {ns(T0 + 7), ns(T0 + 600)}
    assert [(log["log_level"], "field type conflict" in log["cause"]) for log in logs] == [("error", True)]


async def test_a_refused_event_counts_once_it_is_sent_again(history, database, tmp_path):
    database.write(f"events,pack=theirs cell=1.5 {ns(T0)}")
    assert await history.write([], [event(cell=1)]) == 1
    assert await counts(history, "pack") == []
    database.ask("DROP MEASUREMENT events")
    database.write((tmp_path / REFUSED_FILE).read_bytes())
    assert await counts(history, "pack") == [("p", 1)]


async def test_many_scattered_conflicts_lose_nothing(history, database, tmp_path):
    database.write(f'telemetry,pack=theirs vin="text" {ns(T0)}')
    await history.write([sample(T0 + n, vin=5.0 if n % 2 else None) for n in range(1000)], [])
    assert len(await all_points(history)) == 500
    assert sum("vin=" in line for line in set_aside(tmp_path)) == 500


async def test_points_beyond_the_servers_retention_can_be_sent_again_from_the_file(
    history, database, tmp_path
):
    database.ask(f"ALTER RETENTION POLICY autogen ON {database.name} DURATION 30d")
    old = event(1_560_000_000.0)
    assert await history.write([sample(old.ts), sample(time.time())], [old]) == 2
    assert len(await all_points(history)) == 1
    database.ask(f"ALTER RETENTION POLICY autogen ON {database.name} DURATION INF")
    database.write((tmp_path / REFUSED_FILE).read_bytes())
    assert (len(await all_points(history)), await all_events(history)) == (2, [old])


async def test_refused_points_that_cannot_be_kept_never_go_quietly(history, tmp_path, monkeypatch):
    unwritable = [sample(1e11), sample()]  # the year 5138 is out of InfluxDB's range
    (tmp_path / REFUSED_FILE).mkdir()
    with pytest.raises(HistoryUnavailable, match="cannot keep points that InfluxDB refused"):
        await history.write(unwritable, [])
    (tmp_path / REFUSED_FILE).rmdir()
    monkeypatch.setattr(refusals, "MAX_FILE_BYTES", 1)
    with capture_logs() as logs:
        assert [await history.write(unwritable, []) for _ in range(3)] == [1, 1, 1]
    assert [log["event"].split()[-1] for log in logs] == ["aside", "lost"]


async def test_the_schema_is_marked_and_a_newer_one_is_refused(history, database):
    await history.prepare()
    await history.close()
    assert [row["version"] for row in database.ask("SELECT version FROM packtwin_schema")] == [2]
    database.write("packtwin_schema,writer=packtwin version=3i")
    with pytest.raises(HistoryUnavailable, match=r"schema version 3 .* upgrade packtwin"):
        await history.write([sample()], [])


async def test_a_bucket_may_have_any_name_and_name_a_retention_policy(influxdb, database, tmp_path):
    async with opened(tmp_path, url=influxdb.url, bucket=f'{new_bucket()} "ü"-x') as history:
        await history.write([sample()], [])
        assert len(await all_points(history)) == 1
    database.ask(f"CREATE RETENTION POLICY packs ON {database.name} DURATION INF REPLICATION 1")
    async with opened(tmp_path, url=influxdb.url, bucket=f"{database.name}/packs") as history:
        await history.write([sample()], [])
        assert len(await all_points(history)) == len(database.ask("SELECT * FROM packs.telemetry")) == 1
    async with opened(tmp_path, url=influxdb.url, bucket=f"{database.name}/absent") as history:
        with pytest.raises(HistoryUnavailable, match="retention policy not found: absent"):
            await history.write([sample()], [])


async def test_an_admins_login_creates_the_database(guarded, tmp_path):
    async with opened(tmp_path, url=guarded.url, username=ADMIN[0], password=ADMIN[1]) as history:
        await history.write([sample()], [])
    assert len(influxql(guarded.url, "SELECT * FROM telemetry", "packtwin", ADMIN)) == 1


@pytest.mark.parametrize(
    ("login", "advice"),
    [
        ({}, "set influxdb.token, or"),
        ({"username": "admin", "password": "wrong-secret"}, "must allow reading"),
    ],
)
async def test_a_failed_login_is_explained_without_the_password(guarded, tmp_path, login, advice):
    async with opened(tmp_path, url=guarded.url, **login) as history:
        with pytest.raises(HistoryUnavailable, match=f"HTTP 401 .*{advice}") as failure:
            await history.write([sample()], [])
    assert "secret" not in str(failure.value)


async def test_a_plain_user_is_told_what_is_missing_and_then_can_do_everything(guarded, tmp_path):
    influxql(guarded.url, "CREATE USER twin WITH PASSWORD 'pä:ss'", auth=ADMIN)
    async with opened(
        tmp_path, url=guarded.url, bucket="fleet", username="twin", password="pä:ss"
    ) as history:
        for missing, remedy in [
            ("must allow reading and writing 'fleet'", "CREATE DATABASE fleet"),
            ("must allow reading and writing 'fleet'", "GRANT READ ON fleet TO twin"),
            ("would not take a write .HTTP 403", "GRANT ALL ON fleet TO twin"),
        ]:
            with pytest.raises(HistoryUnavailable, match=missing):
                await history.write([sample()], [])
            influxql(guarded.url, remedy, auth=ADMIN)
        await history.write([sample()], [])
        assert len(await all_points(history)) == 1
        await history.expire(time.time() + 1000 * DAY)
        assert await all_points(history) == []
