"""Two nodes in one event loop, seen through the ports."""

import asyncio
import time

import aiomqtt
import pytest

from services.cluster import owners
from services.cluster.node import run_cluster
from services.cluster.stores.subjects import partition_for
from services.ports import Unavailable
from tests.support.nats import LoneNats, config_for, member_in_loop, publish
from tests.support.servers import eventually
from twin import Kind, PackTwin

PACKS = ("a", "b")  # one in each partition


async def knows(fleet, count):
    return len(await fleet.summaries()) == count


async def test_either_node_assigns_reports_and_notices_silence(server, influxdb, tmp_path):
    assert {partition_for(pack, 2) for pack in PACKS} == {0, 1}
    profiles = {"brief": {"packs": [], "offline_after_s": 0.5}}
    async with member_in_loop(server, influxdb, tmp_path, profiles=profiles) as first:
        async with member_in_loop(server, influxdb, tmp_path, profiles=profiles) as second:
            await eventually(lambda: len(second.fleet._mine) == 1)
            await publish(server, [(pack, body) for pack in PACKS for body in ({"cells": [3.7]}, {})])
            await eventually(lambda: knows(second.fleet, 2))
            assert await second.fleet.state("stranger") is None
            for pack in PACKS:
                await second.fleet.assign(pack, "brief")
                assert (await first.fleet.state(pack)).profile == "brief"

            offline, position = [], 0
            while len(offline) < 2:
                ((position, event),) = await second.feed.read(position, 1)
                offline += [event.pack] if event.kind == Kind.OFFLINE else []
            assert sorted(offline) == list(PACKS)

        # The second node's partition has no owner for a moment, and its pack is answered for all the same.
        for pack in PACKS:
            state = await first.fleet.state(pack)
            assert (state.profile, state.online) == ("brief", False)
        (report,) = await first.fleet.source_reports()
        assert (report.samples, report.rejected, len(report.recent_rejects)) == (2, 2, 2)


async def test_either_node_rebuilds_a_pack_or_a_profile_and_lists_all(
    server, influxdb, tmp_path, monkeypatch
):
    async def all_are_done():
        return [(each.state, each.samples) for each in await second.fleet.rebuilds()] == [("done", 1)] * len(
            packs
        )

    monkeypatch.setattr(owners, "_REBUILDS_PER_ANSWER", 2)
    packs, profiles = [*PACKS, *"cdefg"], {"any": {"packs": ["*"]}}
    async with (
        member_in_loop(server, influxdb, tmp_path, profiles=profiles),
        member_in_loop(server, influxdb, tmp_path, profiles=profiles) as second,
    ):
        await eventually(lambda: len(second.fleet._mine) == 1)
        await publish(server, [(pack, {"cells": [3.7]}) for pack in packs])
        await eventually(lambda: knows(second.fleet, len(packs)))
        assert (await second.fleet.rebuild("stranger", None), await second.fleet.rebuilds()) == (None, [])
        for pack in PACKS:
            queued = await second.fleet.rebuild(pack, 5.0)
            assert (queued.pack, queued.profile, queued.reason, queued.start) == (pack, "any", "request", 5.0)
            assert [each.pack for each in await second.fleet.rebuilds(pack)] == [pack]
        assert await second.fleet.rebuild_profile("any", None) == len(packs)
        await eventually(all_are_done)


async def test_an_assignment_that_fails_gives_its_cause_on_either_node(
    server, influxdb, tmp_path, monkeypatch
):
    async with (
        member_in_loop(server, influxdb, tmp_path, profiles={"spare": {}}),
        member_in_loop(server, influxdb, tmp_path, profiles={"spare": {}}) as second,
    ):
        await eventually(lambda: len(second.fleet._mine) == 1)
        await publish(server, [(pack, {"cells": [3.7]}) for pack in PACKS])
        await eventually(lambda: knows(second.fleet, 2))
        with monkeypatch.context() as broken:
            broken.setattr(PackTwin, "save", lambda _: 1 / 0)
            for pack in PACKS:
                with pytest.raises(Unavailable, match="ZeroDivisionError, so nothing was changed"):
                    await second.fleet.assign(pack, "spare")


async def test_a_twin_too_large_for_nats_is_shown_and_holds_up_no_stop(influxdb, tmp_path):
    profiles = {"rack": {"packs": ["a"], "cells": 200, "chemistry": "lfp", "capacity_ah": 100}}
    with LoneNats(tmp_path / "nats", max_payload=20_000) as server:
        async with member_in_loop(server, influxdb, tmp_path, profiles=profiles) as first:
            await publish(server, [("a", {"cells": [3.3] * 200, "current": 0})])
            state = await eventually(lambda: first.fleet.state("a"))
        config = config_for(server, influxdb, tmp_path, profiles=profiles)
        async with asyncio.TaskGroup() as tasks, run_cluster(config, tasks) as second:
            assert "cannot save a" in await eventually(lambda: second.fleet.problems().get("checkpoints"))
            assert await second.fleet.state("a") == state


async def test_a_gateway_at_qos0_whose_banks_share_its_partition(server, influxdb, tmp_path):
    assert partition_for("shed-bank2", 2) != partition_for("shed", 2)
    sources = [{"format": "diybms", "topic": "site/{pack}"}]
    async with member_in_loop(server, influxdb, tmp_path, sources=sources) as backend:
        async with aiomqtt.Client("127.0.0.1", server.mqtt_port) as client:
            for bank, cell in ((0, 0), (0, 1), (2, 0), (2, 1)):
                await client.publish(f"site/shed/{bank}/{cell}", f'{{"voltage": 3.{bank + 5}}}')
        assert (await eventually(lambda: backend.fleet.state("shed-bank2"))).cells == [3.7, 3.7]


async def test_a_restart_of_nats_is_reported_and_ridden_out(server, influxdb, tmp_path):
    async with member_in_loop(server, influxdb, tmp_path) as backend:
        await publish(server, [("a", {"ts": time.time() - 1, "cells": [3.7]})])
        await eventually(lambda: backend.fleet.state("a"))
        server.kill()
        assert "NATS" in await eventually(lambda: backend.fleet.problems().get("intake"))
        await asyncio.to_thread(server.start)
        await eventually(lambda: not backend.fleet.problems())
        await publish(server, [("a", {"cells": [3.8]})])

        async def stored():
            page = await backend.history.samples("a", None, None, 10)
            return [sample.cells for sample, _ in page.items] == [(3.7,), (3.8,)]

        await eventually(stored)


async def test_a_pack_that_payloads_name_has_one_twin_and_one_run_through_a_takeover(
    server, influxdb, tmp_path
):
    assert [partition_for(name, 2) for name in PACKS] != [0, 0]
    fields = [{"role": "cell", "path": "cells"}, {"role": "online", "topic": "lwt"}]
    sources = [{"format": "custom", "topic": "tools/{pack}", "pack_from": "id", "fields": fields}]
    upload = '{"id": "%s", "uptime_s": 900, "samples": [{"uptime_s": %d, "cells": [3.7]}]}'
    async with aiomqtt.Client("127.0.0.1", server.mqtt_port) as client:
        async with member_in_loop(server, influxdb, tmp_path, sources=sources) as first:
            for tool, pack, uptime_s in [("a", "a", 100), ("a", "b", 200), ("b", "a", 300)]:
                await client.publish(f"tools/{tool}", upload % (pack, uptime_s), qos=1)
            await eventually(lambda: knows(first.fleet, 2))
        async with member_in_loop(server, influxdb, tmp_path, sources=sources) as second:
            await client.publish("tools/b", upload % ("a", 300), qos=1)
            await client.publish("tools/b/lwt", "offline", qos=1)

            async def is_offline():
                return (state := await second.fleet.state("a")) and not state.online

            await eventually(is_offline)
            assert (await second.fleet.state("b")).online
            assert len((await second.history.samples("a", None, None, 10)).items) == 2
