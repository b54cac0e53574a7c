"""The commit loop on each pair of real adapters: Mosquitto with SQLite, and JetStream."""

import asyncio
import json
import secrets
from contextlib import asynccontextmanager, closing
from typing import NamedTuple

import aiomqtt

from services.cluster import partition
from services.cluster.stores.checkpoints import ClusterCheckpoints
from services.cluster.stores.feed import ClusterFeed
from services.cluster.stores.inputs import ClusterInputs
from services.cluster.stores.journal import ClusterJournal
from services.config import Config
from services.fleet.host import Host
from services.fleet.loop import CommitLoop
from services.fleet.problems import problems_of
from services.intake.mqtt.inbox import Inbox
from services.ports import Unavailable
from services.standalone import node
from services.standalone.inputs import MqttInputs
from services.standalone.journal.journal import SqliteJournal
from services.storage.history import HistoryUnavailable
from services.tasks import background
from tests.support.servers import eventually


class Ports(NamedTuple):
    inputs: object
    journal: object
    checkpoints: object
    feed: object


class MemoryHistory:
    """Set `down` to make every write fail."""

    def __init__(self):
        self.samples, self.events, self.days, self.down = {}, {}, {}, False

    async def prepare(self):
        pass

    async def write(self, telemetry, events, days=(), snapshots=()):
        if self.down:
            raise HistoryUnavailable("the history is down")
        self.samples |= {(sample.pack, sample.ts): sample for sample, _ in telemetry}
        self.events |= {event.id: event for event in events}
        self.days |= {(day.pack, day.ts): day for day in days}
        return 0


def block(monkeypatch, port, method, after_calls=0):
    """Make a port's method fail until the returned event is set."""
    real, calls, mended = getattr(port, method), [], asyncio.Event()

    async def blocked(*arguments):
        calls.append(arguments)
        if len(calls) > after_calls and not mended.is_set():
            raise Unavailable("the store is down")
        await real(*arguments)

    monkeypatch.setattr(port, method, blocked)
    return mended


class Running:
    def __init__(self, host, ports, loop, tasks):
        self.host, self.loop, self.fleet, self._stop = host, loop, loop.fleet, asyncio.Event()
        self.inputs, self.journal, self.checkpoints, self.feed = ports
        self.task = tasks.create_task(loop.run(self._stop))

    def problems(self):
        return problems_of([self.loop], self.host.shipper)

    async def reached(self, pack, ts):
        """Until that sample is committed."""
        await eventually(lambda: (state := self.fleet.state(pack)) and state.ts == ts)
        async with self.loop.checkpointer.between_batches:
            pass

    async def stop(self):
        self._stop.set()
        await self.task


class Stores:
    """One journal, which `opened` and `running` take up afresh each time, as a new process would."""

    def __init__(self, mqtt_port, prefix):
        self.history = MemoryHistory()
        self._mqtt_port, self._prefix = mqtt_port, prefix

    async def send(self, messages):
        async with aiomqtt.Client("127.0.0.1", self._mqtt_port) as client:
            for pack, body in messages:
                await client.publish(f"{self._prefix}/{pack}/telemetry", json.dumps(body), 1)

    @asynccontextmanager
    async def resumed(self):
        async with self.opened() as ports:
            async for _ in ports.journal.resume(await ports.checkpoints.through()):
                pass
            yield ports

    @asynccontextmanager
    async def running(self, pace=None, partitions=1, **settings):
        """Leaving the block without `stop` is a crash."""
        config = Config(sources=[{"topic": f"{self._prefix}/{{pack}}/telemetry"}], **settings)
        pace = self.pace._replace(ship_period_s=0.02, trim_period_s=0.05, **pace or {})
        host = Host(config, self.history, pace, partitions)
        async with (
            self.opened() as ports,
            asyncio.TaskGroup() as tasks,
            background(tasks, host.shipper.run()),
        ):
            running = Running(host, ports, await CommitLoop.resume(host, *ports[:3]), tasks)
            try:
                yield running
            finally:
                running.task.cancel()


class SqliteStores(Stores):
    pace = node.PACE

    def __init__(self, mosquitto, folder):
        super().__init__(mosquitto.port, prefix=secrets.token_hex(4))
        self._folder, self._mqtt = folder, Config(mqtt={"url": mosquitto.url, "client_id": self._prefix}).mqtt

    @asynccontextmanager
    async def opened(self):
        inbox = Inbox(self._mqtt, [f"{self._prefix}/+/telemetry"])
        with closing(SqliteJournal(self._folder)) as journal:
            async with asyncio.TaskGroup() as tasks, background(tasks, inbox.run()):
                await eventually(lambda: inbox.problem is None)
                yield Ports(MqttInputs(inbox), journal, journal.checkpoints, journal.feed)


class JetStreamStores(Stores):
    pace = partition.PACE

    def __init__(self, server, layout):
        super().__init__(server.mqtt_port, prefix="packs")
        self._layout = layout

    @asynccontextmanager
    async def opened(self):
        layout, inputs = self._layout, ClusterInputs(self._layout, 0)
        yield Ports(
            inputs, ClusterJournal(layout, 0, inputs), ClusterCheckpoints(layout, 0), ClusterFeed(layout)
        )
