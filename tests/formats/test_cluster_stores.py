"""Today's cluster takes over the NATS store that a released one left when it crashed."""

import tarfile

import pytest

from tests.formats.recorders.cluster import FILE, process_on
from tests.formats.recorders.traffic import feed_of
from tests.formats.recordings import (
    assert_holds,
    assert_states_arrive,
    each_recording_with,
    read_json,
    unforecast,
)
from tests.support.nats import LoneNats, publish
from tests.support.receiver import Receiver
from tests.support.servers import eventually
from twin.timestamps import from_iso


@each_recording_with(FILE)
async def test_all_of_it_arrives_and_the_cluster_goes_on(tmp_path, recording, influxdb):
    stored, nats = read_json(recording / "cluster.json.gz"), LoneNats(tmp_path / "nats")
    with tarfile.open(recording / FILE) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(nats.folder)
    with (
        nats,
        Receiver() as receiver,
        process_on(nats, influxdb, receiver, tmp_path / "service", stored["config"]) as service,
    ):
        await settled(service, stored["samples"])
        assert_states_arrive(service, stored)
        rows = {row["pack"]: (row["ts"], row["profile"]) for row in service.items("packs")}
        assert rows == {pack: (state["ts"], state["profile"]) for pack, state in stored["states"].items()}
        assert_unshipped_history_arrives(service, stored)
        assert feed_of(service)[: len(stored["feed"])] == stored["feed"]
        await assert_alerts_arrive(service, receiver, stored)

        await publish(nats, stored["next_messages"])
        await settled(service, stored["samples"] + len(stored["next_messages"]))
        for pack, sent in stored["next_messages"]:
            assert from_iso(service.get(f"packs/{pack}")["ts"]) == pytest.approx(sent["ts"], abs=1e-5)
            assert service.items(f"packs/{pack}/telemetry")[-1]["cells"] == sent["cells"]
        assert service.metric("packtwin_twin_failures_total") == 0
        assert service.get("fleet")["problems"] == {}


async def settled(service, samples):
    """The count goes on from the one in the overview, so it shows a lost or repeated input too."""
    await eventually(lambda: service.items("sources")[0]["samples"] == samples)
    await eventually(lambda: service.metric("packtwin_backlog_samples") == 0)


def assert_unshipped_history_arrives(service, stored):
    assert_holds(unforecast(service.items("events")), unforecast(stored["events"]))
    for pack, points in stored["telemetry"].items():
        for point in points:
            if from_iso(point["ts"]) > stored["unconsumed_from_ts"] - 0.001:
                del point["soc"]  # today's estimator gives it
        assert_holds(service.items(f"packs/{pack}/telemetry"), points)


async def assert_alerts_arrive(service, receiver, stored):
    """With their acknowledgements and silences, and the channel goes on from where it was."""
    assert {"acknowledged", "silenced"} <= {alert["status"] for alert in stored["alerts"]}
    await eventually(lambda: {alert["id"] for alert in receiver.alerts} >= set(stored["undelivered"]))
    assert {alert["id"] for alert in receiver.alerts}.isdisjoint(stored["delivered"])
    assert_holds(unforecast(service.items("alerts", status="open")), unforecast(stored["alerts"]))
