"""Troubles under load, against real servers. `benchmarks/service/kills.py` is the long version."""

import asyncio
import json
import subprocess
import time

import httpx
import pytest

from tests.support.ordeal import CONFIG, Ordeal, kill_repeatedly
from tests.support.servers import InfluxDB, Mosquitto, eventually
from tests.support.service import Service


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def database(tmp_path):
    with InfluxDB(tmp_path / "influxdb") as server:
        yield server


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs root")
    yield folder
    subprocess.run(["umount", folder], check=True)


def problems(service):
    return service.get("fleet")["problems"]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_kills_and_a_broker_restart(tmp_path, broker, influxdb, protocol):
    ordeal = Ordeal(packs=24, samples_per_pack=250)
    with Service(tmp_path / "service", CONFIG, broker, influxdb, MQTT__PROTOCOL=protocol) as service:
        publishing = asyncio.create_task(ordeal.publish(broker.port, per_second=500))
        await kill_repeatedly(service, kills=2)
        await asyncio.to_thread(broker.stop)
        await eventually(lambda: service.http.get("/readyz").status_code == 503)
        await asyncio.to_thread(broker.start)
        await kill_repeatedly(service, kills=1, seed=1)
        await publishing
        await ordeal.assert_nothing_is_lost(service)


async def test_an_influxdb_outage_only_delays_history(tmp_path, broker, database):
    ordeal = Ordeal(packs=12, samples_per_pack=200)
    with Service(tmp_path / "service", CONFIG, broker, database) as service:
        await ordeal.publish(broker.port, until_share=0.3)
        database.kill()
        await ordeal.publish(broker.port)

        _, states = ordeal.undisturbed
        await eventually(lambda: all(service.get(f"packs/{pack}") == states[pack] for pack in states))
        await eventually(lambda: service.items("alerts"))
        answer = service.http.get("/api/v1/events")
        assert answer.status_code == 503
        assert "InfluxDB" in answer.json()["detail"]
        assert service.http.get("/readyz").status_code == 200
        assert service.metric("packtwin_backlog_samples") > 0

        service.kill()  # with the backlog still in the journal
        service.start()
        database.start()
        await eventually(lambda: service.http.get("/api/v1/events").status_code == 200)
        await ordeal.assert_nothing_is_lost(service)


async def test_a_partial_write_keeps_the_rest_and_sets_the_refused_point_aside(tmp_path, broker, influxdb):
    ordeal = Ordeal(packs=12, samples_per_pack=100)
    with Service(tmp_path / "service", CONFIG, broker, influxdb) as service:
        await ordeal.publish(broker.port, until_share=0.5)
        await eventually(lambda: service.metric("packtwin_stored_samples_total"))
        async with httpx.AsyncClient(trust_env=False) as http:  # a field keeps its first type
            written = await http.post(
                f"{influxdb.url}/write?db={service.bucket}", content='telemetry cell7="text"'
            )
            written.raise_for_status()
        await service.send("seven-cells", [{"ts": time.time(), "cells": [3.777] * 7}])
        await ordeal.publish(broker.port)

        await ordeal.assert_every_sample_is_stored(service)
        assert service.metric("packtwin_refused_points_total") == 1
        assert any(b"cell7=3.777" in path.read_bytes() for path in service.data_dir.glob("*refused*"))


async def test_a_full_journal_holds_back_acknowledgements(tmp_path, broker, database):
    ordeal = Ordeal(packs=24, samples_per_pack=250)
    with Service(tmp_path / "service", CONFIG, broker, database, LIMITS__JOURNAL_MB=0.1) as service:
        database.stop()
        await ordeal.publish(broker.port)
        assert "journal is full" in await eventually(lambda: problems(service).get("journal"))
        assert service.http.get("/readyz").status_code == 503
        assert service.metric("packtwin_messages_total") < len(ordeal.messages)

        database.start()
        await eventually(lambda: service.http.get("/api/v1/events").status_code == 200)
        await ordeal.assert_nothing_is_lost(service)
        assert service.metric("packtwin_journal_bytes") <= 100_000


@pytest.mark.parametrize("killed_meanwhile", [False, True])
async def test_a_full_disk(tmp_path, small_disk, broker, influxdb, killed_meanwhile):
    ordeal = Ordeal(packs=24, samples_per_pack=150)
    with Service(tmp_path / "service", CONFIG, broker, influxdb, DATA_DIR=small_disk) as service:
        service.data_dir = small_disk
        await ordeal.publish(broker.port, until_share=0.1)
        with pytest.raises(OSError, match="No space"):
            (small_disk / "ballast").write_bytes(bytes(32 * 1024 * 1024))
        await ordeal.publish(broker.port)
        assert "disk is full" in await eventually(lambda: problems(service).get("journal"))

        if killed_meanwhile:
            service.kill()
        (small_disk / "ballast").unlink()
        if killed_meanwhile:
            service.start()
        await ordeal.assert_nothing_is_lost(service)


async def test_late_uploads_and_kills_on_the_embedded_broker(tmp_path):
    """Its own redeliveries can follow newer messages too."""
    ordeal = Ordeal(packs=12, samples_per_pack=200)
    ordeal.delay_some()
    with Service(tmp_path, CONFIG) as service:
        publishing = asyncio.create_task(ordeal.publish(service.mqtt_port, per_second=1000))
        await kill_repeatedly(service, kills=3)
        await publishing
        await ordeal.assert_nothing_is_lost(service)


async def test_a_clean_stop_stores_everything_and_empties_the_journal(tmp_path, broker, influxdb):
    ordeal = Ordeal(packs=12, samples_per_pack=100)
    with Service(tmp_path / "service", CONFIG, broker, influxdb) as service:
        await ordeal.publish(broker.port)
        assert service.stop() == 0
        service.start()
        await ordeal.assert_nothing_is_lost(service)
        assert service.stop() == 0
        service.start()
        assert service.metric("packtwin_journal_bytes") == 0
        assert not [
            line
            for line in service.log.splitlines()
            if line[:1] == "{" and json.loads(line)["level"] != "info"
        ]
