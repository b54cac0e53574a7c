"""What each released format stored still opens whole. The packs in the recordings are simulated."""

import gzip

import httpx
import pytest

from services.intake.native import sample_from
from services.storage.backends import open_history
from services.storage.backup import restore
from services.storage.settings import RetentionSettings
from tests.formats.recordings import (
    assert_holds,
    assert_states_arrive,
    each_recording_with,
    read_json,
    recordings_with,
)
from tests.support.servers import eventually
from tests.support.service import Service

each_recording = each_recording_with("backup.zip")


def contents_of(recording):
    return read_json(recording / "contents.json.gz")


WITH_MESSAGES = [path for path in recordings_with("backup.zip") if "messages" in contents_of(path)]


def assert_history_is_whole(service, stored):
    assert_holds(service.items("events"), stored["events"])
    assert service.get("events/summary", by="kind")["total"] == len(stored["events"])
    assert service.get(f"events/{stored['events'][0]['id']}")
    for pack, points in stored["telemetry"].items():
        assert_holds(service.items(f"packs/{pack}/telemetry"), points)


@each_recording
def test_a_data_folder(tmp_path, recording):
    stored, service = contents_of(recording), Service(tmp_path, (recording / "packtwin.toml").read_text())
    restore(recording / "backup.zip", service.data_dir)
    with service:
        assert service.metric("packtwin_twin_failures_total") == 0
        assert_history_is_whole(service, stored)
        assert_states_arrive(service, stored)

        def marks(alerts):
            return {alert["id"]: (alert["acknowledged_at"], alert["note"]) for alert in alerts}

        assert marks(service.items("alerts", status="open")) == marks(stored["alerts"])


@each_recording
async def test_a_data_folders_packs_can_be_rebuilt_with_their_trips_as_they_were(tmp_path, recording):
    def trips():
        """To the minute, since the model dates a trip within its two samples."""
        return sorted((each["pack"], each["ts"][:16]) for each in service.items("events", kind="trip"))

    def has_ended():
        totals = service.get("rebuilds")["totals"]
        return totals["waiting"] == totals["running"] == 0 and totals

    service = Service(tmp_path, (recording / "packtwin.toml").read_text())
    restore(recording / "backup.zip", service.data_dir)
    with service:
        before, packs = trips(), [summary["pack"] for summary in service.items("packs")]
        for pack in packs:
            service.http.post(f"/api/v1/packs/{pack}/rebuild").raise_for_status()
        assert (await eventually(has_ended, timeout_s=60))["done"] == len(packs)
        assert service.stop() == 0
        service.start()
        assert trips() == before != []


@pytest.mark.parametrize("recording", WITH_MESSAGES, ids=lambda path: path.name)
async def test_a_data_folders_samples_come_back_as_they_were_sent(tmp_path, recording):
    """With their flags, which the telemetry route does not show."""
    messages = contents_of(recording)["messages"]
    restore(recording / "backup.zip", tmp_path / "data")
    history = open_history(tmp_path / "data", None, RetentionSettings())
    try:
        for pack in dict(messages):
            sent = [sample_from(body, pack) for sender, body in messages if sender == pack]
            page = await history.samples(pack, None, None, limit=len(messages))
            assert [sample for sample, _ in page.items] == sent
    finally:
        await history.close()


@each_recording
def test_an_influxdb_database(tmp_path, recording, influxdb):
    service = Service(tmp_path, (recording / "packtwin.toml").read_text(), influxdb=influxdb)
    lines = gzip.decompress((recording / "influxdb.lp.gz").read_bytes())
    with httpx.Client(base_url=influxdb.url, trust_env=False) as http:
        http.post("/query", params={"q": f"CREATE DATABASE {service.bucket}"}).raise_for_status()
        http.post("/write", params={"db": service.bucket}, content=lines).raise_for_status()
    with service:
        assert_history_is_whole(service, contents_of(recording))
