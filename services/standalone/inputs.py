"""The `Inputs` port on an MQTT session."""

import time

from services.intake.inputs import Message
from services.intake.mqtt.inbox import Inbox
from services.intake.mqtt.session import Delivery

_BATCH_SAMPLES = 10_000  # reached only in a backlog, where large commits and writes cost far less a sample
_WAIT_S = 0.25


class MqttInputs:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._taken: list[Delivery] = []
        self.now_ts = time.time()

    @property
    def listening_since(self) -> float | None:
        return self._inbox.subscribed_at if self._inbox.held < _BATCH_SAMPLES / 2 else None

    async def wait(self) -> None:
        await self._inbox.take(0, _WAIT_S)

    async def take(self) -> list[Message]:
        return await self._take(_BATCH_SAMPLES)

    async def take_rest(self) -> list[Message]:
        return await self._take(self._inbox.held)  # QoS 0 is not sent again

    def acknowledge(self) -> None:
        for delivery in self._taken:
            delivery.acknowledge()
        self._taken = []

    async def _take(self, most: int) -> list[Message]:
        self._taken = await self._inbox.take(most, 0)
        messages = [message for delivery in self._taken for message in delivery.messages]
        self.now_ts = messages[-1].received_ts if self._inbox.held and messages else time.time()
        return messages
