"""From an MQTT publish to a partition, on a real NATS."""

import aiomqtt
import pytest

from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.subjects import partition_for
from services.errors import UserError
from tests.support.nats import connected
from tests.support.servers import eventually


async def send(server, *messages):
    async with aiomqtt.Client("127.0.0.1", server.mqtt_port) as client:
        for topic, payload, qos in messages:
            await client.publish(topic, payload, qos)


async def arrivals(layout, stored):
    """Each message's partition, topic and payload, once the stream has had `stored` messages."""

    async def has_them():
        return await layout.inputs.last_sequence() >= stored

    await eventually(has_them)
    return [
        (partition, message.topic, message.payload)
        for partition in range(layout.partitions)
        for message in await ClusterInputs(layout, partition).take()
    ]


async def test_any_name_keeps_its_spelling_and_lands_where_it_is_expected(server, layout):
    names = ["vac-17", "10.0.0.7", "a..b", ".hidden", "電池", "$x", "a*b", "{{x}}"]
    await send(server, *((f"packs/{name}/telemetry", b"1", 1) for name in names))
    expected = [(partition_for(name, 16), f"packs/{name}/telemetry", b"1") for name in names]
    assert sorted(await arrivals(layout, 2 * len(names))) == sorted(expected)


async def test_a_message_arrives_once_at_any_qos(server, layout):
    await send(server, *(("packs/a/telemetry", b"%d" % qos, qos) for qos in (0, 1, 2)))
    assert sorted(payload for *_, payload in await arrivals(layout, 5)) == [b"0", b"1", b"2"]


async def test_qos0_can_be_switched_off(server, layout):
    async with connected(server, qos0=False):
        await send(server, ("packs/a/telemetry", b"0", 0), ("packs/a/telemetry", b"1", 1))
        assert [payload for *_, payload in await arrivals(layout, 1)] == [b"1"]
        assert await layout.inputs.last_sequence() == 1


async def test_added_sources_are_routed_by_their_packs(server, layout):
    sources = [
        {"format": "esphome", "topic": "{pack}"},
        {"topic": "/site.1/+/{pack}"},
        {"topic": "shed/bms", "pack": "shed.1"},
    ]
    packs = {
        "garage/status": "garage",
        "garage/sensor/cell_voltage_1/state": "garage",
        "/site.1/north/cart": "cart",
        "shed/bms": "shed.1",
    }
    async with connected(server, *sources):
        await send(server, *((topic, b"1", 1) for topic in packs))
        expected = [(partition_for(pack, 16), topic, b"1") for topic, pack in packs.items()]
        assert sorted(await arrivals(layout, 2 * len(packs))) == sorted(expected)


async def test_trimming_one_partition_leaves_the_others(server, layout):
    await send(server, ("packs/a/telemetry", b"1", 1), ("packs/b/telemetry", b"2", 1))
    await arrivals(layout, 4)
    await ClusterInputs(layout, partition_for("a", 16)).trim(through=4)
    assert [payload for *_, payload in await arrivals(layout, 4)] == [b"2"]


async def test_topics_that_would_catch_everything_are_refused_with_a_way_out(server):
    source = {"format": "diybms", "topic": "{pack}"}
    with pytest.raises(UserError, match="fixed level"):
        async with connected(server, source):
            pass
    async with connected(server, source, qos0=False) as layout:
        await send(server, ("shed/0/1", b"1", 1))
        assert await arrivals(layout, 1) == [(partition_for("shed", 16), "shed/0/1", b"1")]
