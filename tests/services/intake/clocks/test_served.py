"""Timers and wrong clocks, through Mosquitto into a running service, and across its crashes."""

import time
from itertools import pairwise

import pytest

from tests.support.intake import envelope, reading, run
from tests.support.servers import Mosquitto, eventually
from tests.support.service import Service
from twin.timestamps import from_iso


async def times(service, pack, count):
    await eventually(lambda: len(service.items(f"packs/{pack}/telemetry")) >= count, 30)
    return [from_iso(row["ts"]) for row in service.items(f"packs/{pack}/telemetry")]


def steps(stamps):
    return {round(later - earlier, 3) for earlier, later in pairwise(stamps)}


@pytest.mark.parametrize(("protocol", "stop"), [("5", "kill"), ("3.1.1", "stop")])
async def test_redelivery_and_the_brokers_queue_move_no_sample_across_a_restart(tmp_path, protocol, stop):
    first, second, unheard = run(7310, 8690), run(8695, 8900, tag=1000), run(5, 500)
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Service(tmp_path / "service", "", broker, MQTT__PROTOCOL=protocol) as service,
    ):
        await service.send("vac", [envelope(9000, first)])
        before = await times(service, "vac", len(first))
        assert before[-1] == pytest.approx(time.time() - 310, abs=20)
        getattr(service, stop)()
        await service.send("vac", [envelope(9000, first), envelope(9000.1, second)])
        await service.send("unheard", [envelope(sample["uptime_s"], [sample]) for sample in unheard])
        service.start()
        after = await times(service, "vac", len(first + second))
        assert (after[: len(first)], len(after), steps(after)) == (before, len(first + second), {5})
        assert steps(await times(service, "unheard", len(unheard))) == {5}

        await service.send("vac", [envelope(9000, first), reading(-1)])
        assert (await times(service, "vac", len(after) + 1))[:-1] == after
        assert service.items("sources")[0]["repeated"] >= 2


async def test_one_stamp_far_ahead_does_not_freeze_the_twin(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Service(tmp_path / "service", "", broker) as service:
        await service.send("vac", [reading(0, ts=time.time()), reading(-1, ts=time.time() + 8 * 3600)])
        await times(service, "vac", 2)
        await service.send("vac", [reading(-2, ts=time.time())])
        assert (await times(service, "vac", 3))[-1] <= time.time()
        assert service.get("packs/vac")["current"] == -2
        [fault] = service.items("events", kind="sensor_fault")
        assert fault["reason"] == "clock"
        assert "8.0 h ahead" in service.items("sources")[0]["recent_doubts"][0]["reason"]
