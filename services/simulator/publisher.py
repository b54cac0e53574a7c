"""Publishes a simulated fleet over MQTT, in real time."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from math import inf
from typing import Any

import aiomqtt
import msgspec
import structlog

from services.errors import UserError
from services.simulator.fleet import Fleet

DEFAULT_TOPIC = "packs/{pack}/telemetry"

_SAMPLES_PER_MESSAGE = 100
_MESSAGES_IN_FLIGHT = 10
_RETRY_S = 1.0

_log = structlog.get_logger()

_Batch = list[tuple[str, bytes]]  # a pack's name and a payload for each message


async def publish_fleet(
    fleet: Fleet, client_options: Mapping[str, Any], *, topic: str = DEFAULT_TOPIC, duration_s: float = inf
) -> None:
    """Publish the backlog, then each sample when its time comes, until `duration_s` is up.

    A broker that cannot be reached at first is a `UserError`. After a later outage, what was missed is sent.
    """
    broker = f"{client_options['hostname']}:{client_options['port']}"
    batches = _batches(fleet, duration_s)
    unconfirmed: _Batch = []
    connected: bool | None = None
    while True:
        try:
            async with aiomqtt.Client(**client_options) as client:
                if connected is False:
                    _log.info("simulator reconnected", broker=broker)
                connected = True
                await _send(client, topic, unconfirmed)
                async for unconfirmed in batches:
                    await _send(client, topic, unconfirmed)
                return
        except aiomqtt.MqttError as error:
            if connected is None:
                raise UserError(f"cannot publish to the MQTT broker at {broker}: {error}") from error
            if connected:
                _log.warning("simulator lost the broker; retrying", broker=broker, error=str(error))
            connected = False
            await asyncio.sleep(_RETRY_S)


async def _send(client: aiomqtt.Client, topic: str, batch: _Batch) -> None:
    sends = (client.publish(topic.replace("{pack}", pack), payload, qos=1) for pack, payload in batch)
    for outcome in await asyncio.gather(*sends, return_exceptions=True):
        if outcome is not None:
            raise outcome


async def _batches(fleet: Fleet, duration_s: float) -> AsyncIterator[_Batch]:
    for pack, samples in fleet.backlog():
        for first in range(0, len(samples), _SAMPLES_PER_MESSAGE):
            yield [(pack, msgspec.json.encode(samples[first : first + _SAMPLES_PER_MESSAGE]))]

    due: _Batch = []
    for message in fleet.messages(duration_s):
        if due and (message.ts > time.time() or len(due) == _MESSAGES_IN_FLIGHT):
            yield due
            due = []
        while (early_s := message.ts - time.time()) > 0:
            await asyncio.sleep(early_s)
        due.append((message.sender, msgspec.json.encode(message.payload)))
    yield due
