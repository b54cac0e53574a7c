"""The default fleet's opening, and its publishing to a real broker."""

import asyncio
import json
import time
from collections import defaultdict
from itertools import pairwise

import aiomqtt
import pytest

from services.intake.broker import MqttSettings
from services.simulator.fleet import Fleet
from services.simulator.publisher import publish_fleet
from tests.support.servers import Mosquitto, eventually

START = 1_780_000_000


@pytest.mark.parametrize("seed", range(3))
def test_the_first_minute_has_a_trip_balancing_and_charging(seed):
    fleet = Fleet(START, 6, seed=seed)
    assert all(past[-1]["ts"] < START for _, past in fleet.backlog())
    live = [sample for _, sample in fleet.live(40)]
    trip = next(fact for fact in fleet.packs[0].truth if fact.kind == "trip")
    assert 20 < trip.ts - START < 30
    assert any(pack.charger.balancing for pack in fleet.packs)
    assert any(sample["current"] > 0.5 for sample in live)


def test_one_pack_opens_with_two_weeks_of_use_and_a_faded_cell():
    fleet = Fleet(START, 16)
    pack, past = fleet.packs[-1], dict(fleet.backlog())["vacuum-05"]
    stamps = [sample["ts"] for sample in past]
    assert stamps == sorted(set(stamps))
    assert (stamps[0], stamps[-1]) == (START - 14 * 86_400, START - 10)
    assert len({sample["ts"] // 86_400 for sample in past if sample["current"] < -1}) >= 13
    capacities_ah = [cell.capacity_ah for cell in pack.cells]
    assert capacities_ah.pop(2) < 0.93 * min(capacities_ah)
    assert Fleet(START, 16, backlog=False).packs[-1].ts == START


def test_every_pack_has_its_own_name_and_keeps_the_period():
    live = list(Fleet(START, 50, period_s=5, backlog=False).live(10))
    assert len({name for name, _ in live}) == 50
    assert [sample["ts"] - START for name, sample in live if name == "vacuum-01"] == [0, 5]


@pytest.mark.parametrize("seed", range(2))
def test_the_fields_troubles_show_within_two_minutes(seed):
    fleet = Fleet(START, seed=seed, field=True)
    past, sent = dict(fleet.backlog()), defaultdict(list)
    for message in fleet.messages(120):
        sent[message.sender].append(message)
    assert len(past) == 24
    assert past["stick-cut"][-1]["ts"] < START - 2 * 3600
    assert past["stick-cut"][-1]["current"] < -5 < 0 < sent["stick-cut"][0].payload["current"]
    assert past["stick-asleep"][-1]["ts"] < START - 12 * 3600
    assert "stick-asleep" not in sent
    live, newest, *_ = sent["stick-late"]
    assert live.payload["ts"] > newest.payload[0]["ts"] > newest.payload[1]["ts"]
    assert any("fault" in sample for sample in sent["stick-timer"][0].payload["samples"])
    assert not all(message.payload["dsg_fet"] for message in sent["stick-stall"])
    assert sent["stick-clock"][-1].payload["ts"] > START + 8 * 3600
    assert sent["stick-probe"][0].payload["temps"][1] == -30
    assert max(b["cells"][0] - a["cells"][0] for a, b in pairwise(past["stick-swap"])) > 0.4


async def test_samples_are_never_early_and_outlast_a_broker_restart(tmp_path):
    stamps = set()

    async def listen(options, enough):
        async with aiomqtt.Client(**options, identifier="listener", clean_session=False) as client:
            await client.subscribe("site/+", qos=1)
            subscribed.set()
            async for message in client.messages:
                ts = json.loads(message.payload)["ts"]
                assert ts <= time.time()
                stamps.add(ts)
                if len(stamps) >= enough:
                    return

    with Mosquitto(tmp_path) as broker:
        options, subscribed = MqttSettings(url=broker.url).client_options(), asyncio.Event()
        listening = asyncio.create_task(listen(options, 1))
        await subscribed.wait()
        fleet = Fleet(time.time(), 1, period_s=0.25, backlog=False)
        publishing = asyncio.create_task(publish_fleet(fleet, options, topic="site/{pack}", duration_s=2))
        await listening
        broker.stop()
        await asyncio.sleep(0.5)
        broker.start()
        await asyncio.wait_for(listen(options, 8), 60)
        await eventually(publishing.done)
        assert publishing.exception() is None
    assert len(stamps) == 8
