"""Real NATS servers on loopback: three nodes on the shipped configuration, or one alone."""

import asyncio
import itertools
import json
import os
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

import aiomqtt
from nats import connect

from services.cluster.jetstream.connection import Connection
from services.cluster.node import run_cluster
from services.cluster.stores.layout import Layout
from services.config import Config
from services.config.cluster import ClusterSettings
from services.intake.nats_server import nats_server_path
from services.intake.sources import SourceSettings
from tests.support.servers import Server, eventually, free_port
from tests.support.service import Service

SHIPPED_CONFIG = Path(__file__).parents[2] / "deploy" / "nats.conf"
SERVICE_PASSWORD = "service-secret"
PACK_LOGIN = {"username": "pack", "password": "pack-secret"}
_IN_FLIGHT = 12


class NatsNode(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.name, self.url = folder.name, f"nats://127.0.0.1:{self.port}"
        self.mqtt_port, self.route_port = free_port(), free_port()


class LoneNats(NatsNode):
    """Quick to start, and open to all unless `settings` say otherwise."""

    def __init__(self, folder, **settings):
        super().__init__(folder)
        config = {
            "server_name": self.name,
            "listen": f"127.0.0.1:{self.port}",
            "jetstream": {"store_dir": str(folder)},
            "mqtt": {"listen": f"127.0.0.1:{self.mqtt_port}"},
        }
        (folder / "nats.conf").write_text(json.dumps(config | settings, indent=2))
        self.command = [nats_server_path(), "--config", "nats.conf"]
        self.nodes, self.settings = [self], {"nats": [self.url], "replicas": 1}


class NatsCluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.nodes = [NatsNode(folder / f"nats-{number}") for number in (1, 2, 3)]
        urls = [node.url for node in self.nodes]
        self.settings = {"nats": urls, "username": "packtwin", "password": SERVICE_PASSWORD}
        routes = [f"nats://route:route-secret@127.0.0.1:{node.route_port}" for node in self.nodes]
        for node in self.nodes:
            node.command = [nats_server_path(), "--config", SHIPPED_CONFIG]
            node.environment = os.environ | {
                "NODE_NAME": node.name,
                "STORE_DIR": "store",
                "CLIENT_LISTEN": f"127.0.0.1:{node.port}",
                "MQTT_LISTEN": f"127.0.0.1:{node.mqtt_port}",
                "ROUTE_LISTEN": f"127.0.0.1:{node.route_port}",
                "ROUTES": json.dumps(routes),
                "ROUTE_PASSWORD": "route-secret",
                "SERVICE_PASSWORD": SERVICE_PASSWORD,
                "PACK_PASSWORD": PACK_LOGIN["password"],
            }

    async def leader_of(self, stream):
        async with await connect(self.nodes[0].url, user="packtwin", password=SERVICE_PASSWORD) as client:
            leader = (await client.jetstream().stream_info(stream)).cluster.leader
        return next(node for node in self.nodes if node.name == leader)

    def __enter__(self):
        with ExitStack() as starting:
            for node in self.nodes:
                starting.callback(node.start().kill)
            self.push(starting.pop_all())
        return self


@asynccontextmanager
async def connected(nats, *sources, **cluster):
    """A prepared layout, on a connection of its own."""
    settings = ClusterSettings(**nats.settings | cluster)
    connection = Connection(settings)
    running = asyncio.create_task(connection.run())
    try:
        await eventually(lambda: connection.problem is None)
        layout = Layout(connection, settings)
        await layout.prepare(tuple(SourceSettings(**source) for source in sources or [{}]))
        yield layout
    finally:
        running.cancel()
        await asyncio.wait([running])


def config_for(server, influxdb, tmp_path, **settings):
    return Config(
        data_dir=tmp_path,
        cluster=server.settings | {"partitions": 2},
        influxdb={"url": influxdb.url, "bucket": f"node_{server.port}"},
        **settings,
    )


@asynccontextmanager
async def member_in_loop(server, influxdb, tmp_path, **settings):
    """A member of a cluster of two partitions, in this event loop."""
    config = config_for(server, influxdb, tmp_path, **settings)
    async with asyncio.TaskGroup() as tasks, run_cluster(config, tasks) as backend:
        await eventually(lambda: not backend.fleet.problems())
        yield backend


def member(folder, nats, influxdb, config="", **cluster):
    """A `packtwin serve` that shares its fleet and its history with the others on the same NATS."""
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in (nats.settings | cluster).items())
    bucket = f"cluster_{nats.nodes[0].port}"
    service = Service(folder, f"{config}\n[cluster]\n{table}", influxdb=influxdb, INFLUXDB__BUCKET=bucket)
    service.bucket, service.mqtt_port = bucket, nats.nodes[0].mqtt_port
    return service


async def publish(nats, samples, per_second=None):
    """Send (pack, sample) pairs as a pack would: at QoS 1, to any node, again until it is acknowledged."""
    sent = 0
    for server in itertools.cycle(nats.nodes):
        try:
            async with aiomqtt.Client("127.0.0.1", server.mqtt_port, timeout=2, **PACK_LOGIN) as client:
                client.pending_calls_threshold = _IN_FLIGHT + 1
                while some := samples[sent : sent + _IN_FLIGHT]:
                    await asyncio.gather(
                        asyncio.sleep(len(some) / per_second if per_second else 0),
                        *(
                            client.publish(f"packs/{pack}/telemetry", json.dumps(body), 1)
                            for pack, body in some
                        ),
                    )
                    sent += len(some)
                return
        except aiomqtt.MqttError:
            await asyncio.sleep(0.1)
