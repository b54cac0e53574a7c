"""`packtwin import`, into SQLite and into a real InfluxDB."""

import time

import pytest

from services.config import load_config
from services.storage.backends import open_history
from services.storage.history import EventFilter
from tests.support.cli import packtwin
from tests.support.history import DAY, all_days, all_events, all_points, new_bucket, opened
from tests.support.learning import Undisturbed, life, write_log
from tests.support.logs import T0, discharge_csv, table
from tests.support.service import Service

PART = ("--part", "generic,uv_v=2.8")
RIGHT = 'protector = {part = "generic", uv_v = 2.8}'
WRONG = """cells = 2
chemistry = "nmc"
capacity_ah = 2
offline_after_s = 900
protector = {part = "generic", uv_v = 3.4}"""


@pytest.mark.parametrize("store", ["sqlite", "influxdb"])
async def test_an_old_log_is_stored_once_with_its_late_row_and_outlives_the_next_expiry(
    tmp_path, request, store
):
    config_path = tmp_path / "packtwin.toml"
    url = request.getfixturevalue("influxdb").url if store == "influxdb" else None
    config_path.write_text(f'[influxdb]\nurl = "{url}"\nbucket = "imported"' if url else "")
    (tmp_path / "bench.csv").write_text(discharge_csv() + f"{T0 + 5},3.99,3.99,-2,25\n")
    config = load_config(config_path)
    history = open_history(config.data_dir, config.influxdb, config.retention)

    stored = []
    for _ in range(2):
        done = packtwin("import", "bench.csv", *PART, cwd=tmp_path)
        assert "Stored 121 samples" in done.stdout, done.stderr
        assert "samples for 90 days from today" in done.stdout
        await history.expire(time.time())
        points = await all_points(history, "bench")
        stored.append((points, (await history.events(EventFilter(pack="bench"), 1000)).items))
    await history.close()

    assert stored[0] == stored[1]
    points, events = stored[0]
    assert (len(points), [point.ts - T0 for point in points[:3]]) == (121, [0, 5, 10])
    assert [event.cell for event in events if event.kind == "trip"] == [2]


async def test_each_day_of_use_is_stored_as_it_ended_and_the_last_as_the_log_did(tmp_path):
    messages = life("tracker-1", cycles=12)[:-230] + life("tracker-2")
    done = packtwin("import", write_log(tmp_path, messages), cwd=tmp_path)
    assert "6 days of use" in done.stdout, done.stderr
    config = load_config(tmp_path / "packtwin.toml")
    history = open_history(config.data_dir, config.influxdb, config.retention)
    for pack, state in Undisturbed(messages).states.items():
        days = (await history.life(pack, None, None, 100)).items
        assert sum(day.charged_ah for day in days) == pytest.approx(
            state.life.treatment.charged_ah, abs=0.002
        )
        assert (days[-1].cycles, days[-1].soh) == (state.life.cycles, state.soh)
    await history.close()


@pytest.mark.parametrize("store", ["sqlite", "influxdb"])
async def test_a_corrected_import_leaves_what_one_right_import_would(tmp_path, request, store):
    def imported(log, profile):
        keys = "".join(f'influxdb.{key} = "{value}"\n' for key, value in influxdb.items())
        (tmp_path / "packtwin.toml").write_text(f'{keys}[profiles.bench]\npacks = ["*"]\n{profile}')
        done = packtwin("import", log, "--pack", "bench", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    influxdb = (
        {"url": request.getfixturevalue("influxdb").url, "bucket": new_bucket()} if store != "sqlite" else {}
    )
    first, second, between, last = (discharge_csv(start_ts=T0 + n * DAY) for n in (0, 2, 4, 6))
    (tmp_path / "runs.csv").write_text(first + "".join(run.partition("\n")[2] for run in (second, last)))
    (tmp_path / "between.csv").write_text(between)

    async with opened(tmp_path / "data", **influxdb) as history:
        imported("between.csv", WRONG)
        others, other_days = await all_events(history, pack="bench"), await all_days(history, "bench")
        assert "superseded" not in imported("runs.csv", RIGHT)
        right = await all_events(history, pack="bench")
        assert (len([event for event in right if event.kind == "trip"]), len(other_days)) == (4, 1)

        imported("runs.csv", WRONG)
        assert len(await all_days(history, "bench")) == 4
        assert "3 days of use dropped" in imported("runs.csv", RIGHT)
        assert (await all_events(history, pack="bench"), await all_days(history, "bench")) == (
            right,
            other_days,
        )
        assert all(event in right for event in others)


def test_a_running_service_serves_what_is_imported(tmp_path):
    (tmp_path / "bench.csv").write_text(discharge_csv(start_ts=0))
    with Service(tmp_path) as service:
        done = packtwin("import", "bench.csv", *PART, "--start", "2024-03-14T10:00", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert len(service.items("events", pack="bench", kind="trip")) == 1
        points = service.items("packs/bench/telemetry")
        assert (len(points), points[0]["ts"]) == (120, "2024-03-14T10:00:00.000000Z")

        exported = service.http.get("/api/v1/packs/bench/telemetry.csv").text
    (tmp_path / "export.csv").write_text(exported)
    assert "bench: 120 samples of 2 cells" in packtwin("replay", "export.csv", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("log", "flag"),
    [
        (discharge_csv(start_ts=0), "--start"),
        (table("Date,Time (s),V", "3/4/2024 10:00,0,3.7", "3/4/2024 10:00,1,3.7"), "--date-order"),
    ],
    ids=["no date", "date in doubt"],
)
def test_a_log_is_never_stored_at_a_guessed_time(tmp_path, log, flag):
    (tmp_path / "bench.csv").write_text(log)
    done = packtwin("import", "bench.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert flag in done.stderr
    assert not (tmp_path / "data").exists()
