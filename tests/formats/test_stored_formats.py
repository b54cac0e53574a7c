"""What each released format stored still opens whole. The packs in the recordings are simulated."""

import gzip

import httpx

from services.storage.backup import restore
from tests.formats.recordings import assert_holds, assert_states_arrive, each_recording_with, read_json
from tests.support.service import Service
from twin.timestamps import from_iso, to_micros

each_recording = each_recording_with("backup.zip")


def contents_of(recording):
    return read_json(recording / "contents.json.gz")


def assert_history_is_whole(service, stored):
    assert_holds(service.items("events"), stored["events"])
    assert service.get("events/summary", by="kind")["total"] == len(stored["events"])
    assert service.get(f"events/{stored['events'][0]['id']}")
    for pack, points in stored["telemetry"].items():
        assert_holds(service.items(f"packs/{pack}/telemetry"), points)


def assert_samples_come_back(service, messages, keys):
    """As the packs sent them."""
    points = {
        (pack, to_micros(from_iso(point["ts"]))): point
        for pack in dict(messages)
        for point in service.items(f"packs/{pack}/telemetry")
    }
    assert len(points) == len(messages)
    for pack, sent in messages:
        assert_holds(points[pack, to_micros(sent["ts"])], {key: sent[key] for key in keys if key in sent})


@each_recording
def test_a_data_folder(tmp_path, recording):
    stored, service = contents_of(recording), Service(tmp_path, (recording / "packtwin.toml").read_text())
    restore(recording / "backup.zip", service.data_dir)
    with service:
        assert service.metric("packtwin_twin_failures_total") == 0
        assert_history_is_whole(service, stored)
        assert_samples_come_back(service, stored.get("messages", []), ("cells", "current", "temps"))
        assert_states_arrive(service, stored)

        def marks(alerts):
            return {alert["id"]: (alert["acknowledged_at"], alert["note"]) for alert in alerts}

        assert marks(service.items("alerts", status="open")) == marks(stored["alerts"])


@each_recording
def test_an_influxdb_database(tmp_path, recording, influxdb):
    service = Service(tmp_path, (recording / "packtwin.toml").read_text(), influxdb=influxdb)
    lines = gzip.decompress((recording / "influxdb.lp.gz").read_bytes())
    with httpx.Client(base_url=influxdb.url, trust_env=False) as http:
        http.post("/query", params={"q": f"CREATE DATABASE {service.bucket}"}).raise_for_status()
        http.post("/write", params={"db": service.bucket}, content=lines).raise_for_status()
    with service:
        assert_history_is_whole(service, contents_of(recording))
