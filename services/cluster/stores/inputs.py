"""The `Inputs` port on a stream: one partition's MQTT messages, in the order that NATS stored them."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime

from services.cluster.stores.layout import INPUTS, MQTT_PREFIX, Layout
from services.cluster.stores.subjects import topic_for
from services.intake.inputs import Message
from services.ports import Unavailable

_POLL_S = 0.2  # a commit costs the same however little is in it


class ClusterInputs:
    def __init__(
        self, layout: Layout, partition: int, steady_since: Callable[[], float] = lambda: 0.0
    ) -> None:
        """`steady_since` tells when NATS last failed any other part of the process, in monotonic seconds."""
        self.partition = partition
        self.position = 0  # the sequence of the last message taken
        self.done = 0  # a sequence up to which no message waits: the one before the batch in hand
        self._stream, self._subject = layout.inputs, f"{INPUTS}.{partition}"
        self._steady_since, self._gap_at = steady_since, 0.0
        self._caught_up = False
        self._clock_offset_s = 0.0

    @property
    def now_ts(self) -> float:
        """The last message's time, running on."""
        return time.monotonic() + self._clock_offset_s

    @property
    def listening_since(self) -> float | None:
        return max(self._gap_at, self._steady_since()) if self._caught_up else None

    async def resume_after(self, position: int) -> None:
        """A stream that was deleted and made again counts from the start."""
        self.position = self.done = position if position <= await self._stream.last_sequence() else 0

    def note_gap(self) -> None:
        """Nothing could be taken until now, so that time is no pack's silence."""
        self._gap_at = time.monotonic()

    async def has_earlier(self, partition: int, after: int) -> bool:
        """Whether another partition has a message between that sequence and the batch in hand."""
        waiting = await self._stream.next(f"{INPUTS}.{partition}", after)
        return waiting is not None and waiting.sequence <= self.done

    async def wait(self) -> None:
        if self._caught_up:
            await asyncio.sleep(_POLL_S)

    async def take(self) -> list[Message]:
        try:
            stored = await self._stream.read(self._subject, self.position)
        except Unavailable:
            self.note_gap()
            raise
        messages: list[Message] = []
        for sequence, _, payload, headers in stored:
            # The source's stream, sequence, filter and transform come before the original subject.
            subject = headers["Nats-Stream-Source"].split(" ")[4]
            if subject.startswith(MQTT_PREFIX):
                subject = subject.removeprefix(MQTT_PREFIX)
            elif headers.get("Nmqtt-Pub", "0")[0] != "0":
                continue  # the listening stream's copy of a message that NATS acknowledged
            if not messages:
                self.done = sequence - 1
            received_ts = datetime.fromisoformat(headers["Nats-Time-Stamp"]).timestamp()
            messages.append(Message(topic_for(subject), payload, received_ts))
        self._caught_up = not stored or stored[-1].is_last
        if stored:
            self.position = stored[-1].sequence
        if messages:
            self._clock_offset_s = messages[-1].received_ts - time.monotonic()
        return messages

    async def take_rest(self) -> list[Message]:
        return []  # the stream keeps them for the next owner

    def acknowledge(self) -> None:
        """The commit has done it, since each entry of the journal records `position`."""
        self.done = self.position

    async def trim(self, through: int) -> None:
        await self._stream.purge(through + 1, self._subject)
