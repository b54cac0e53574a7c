"""Stays connected to the broker, and holds what arrives until the commit loop takes it."""

import asyncio
import math
import os
import ssl
import time
from collections import deque
from collections.abc import Sequence
from contextlib import aclosing, suppress

import structlog

from services.errors import UserError
from services.intake.broker import MqttSettings
from services.intake.mqtt import v5, v311
from services.intake.mqtt.session import Delivery, Refused, Session

log = structlog.get_logger()

# What is held is counted in messages of one sample, so that a message with a day's backlog counts as many.
_SAMPLE_BYTES = 128
_MOST_HELD = 50_000  # past this the socket is not read, which bounds QoS 0 too
_LONGEST_BACKLOG_S = 300.0  # a busy fleet never pauses to show where its backlog ends
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 3.0


class Inbox:
    def __init__(self, settings: MqttSettings, topics: Sequence[str]) -> None:
        self._settings, self._topics = settings, topics
        self._deliveries: deque[Delivery] = deque()
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._ever_subscribed = False
        self._backlog_until = 0.0  # monotonic seconds
        self._subscribed_ts = math.inf  # on the messages' clock
        self.held = 0
        self.problem: str | None = f"not yet subscribed at {settings.broker_url}"
        self.subscribed_at: float | None = None  # monotonic seconds; None while disconnected

    async def run(self) -> None:
        """Reconnect for ever, unless the broker refuses the very first connection."""
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                await self._connect_and_read()
            except OSError as error:
                problem = f"MQTT broker {self._settings.broker_url}: {_explain(error)}"
                if isinstance(error, Refused | ssl.SSLCertVerificationError) and not self._ever_subscribed:
                    raise UserError(problem) from error
                if problem != self.problem:
                    log.warning("no connection to the broker; retrying", cause=problem)
                lasted = self.subscribed_at is not None and time.monotonic() - self.subscribed_at > 5
                retry_s = _FIRST_RETRY_S if lasted else min(retry_s * 2, _LONGEST_RETRY_S)
                self.problem, self.subscribed_at = problem, None
            await asyncio.sleep(retry_s)

    async def take(self, most: int, timeout_s: float) -> list[Delivery]:
        """What is in hand, up to about `most` samples. It waits for the first, and never for more."""
        if not self._deliveries:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._arrived.wait()
            if timeout_s and not self._deliveries and self.subscribed_at is not None:
                self._backlog_until = 0.0  # all is acknowledged, and the broker has no more
        taken, leave = [], self.held - most
        while self._deliveries and self.held > leave:
            taken.append(self._deliveries.popleft())
            self.held -= _weight(taken[-1])
        self._taken.set()
        return taken

    async def _connect_and_read(self) -> None:
        if self._settings.protocol != "3.1.1":
            try:
                return await self._read(v5.session)
            except (v5.Unsupported, ConnectionAbortedError):
                if self._settings.protocol == "5":
                    raise
        return await self._read(v311.session)

    async def _read(self, session: Session) -> None:
        self._subscribed_ts = math.inf
        async with aclosing(session(self._settings, self._topics, self._subscribed)) as deliveries:
            async for delivery in deliveries:
                self._note_backlog(delivery)
                self._deliveries.append(delivery)
                self.held += _weight(delivery)
                self._arrived.set()
                while self.held > _MOST_HELD:
                    self._taken.clear()
                    await self._taken.wait()
                    self._backlog_until = time.monotonic() + _LONGEST_BACKLOG_S

    def _note_backlog(self, delivery: Delivery) -> None:
        """A broker starts on a session's queue before it answers the subscription."""
        now = time.monotonic()
        if delivery.messages[0].received_ts < self._subscribed_ts and not delivery.messages[0].retained:
            self._backlog_until = now + _LONGEST_BACKLOG_S
        if now < self._backlog_until:
            for message in delivery.messages:
                message.queued = True

    def _subscribed(self) -> None:
        self.problem, self.subscribed_at, self._ever_subscribed = None, time.monotonic(), True
        self._subscribed_ts = time.time()
        log.info("subscribed", broker=self._settings.broker_url, topics=list(self._topics))


def _weight(delivery: Delivery) -> int:
    size_bytes = sum([len(message.payload) for message in delivery.messages])
    return max(len(delivery.messages), size_bytes // _SAMPLE_BYTES)


def _explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check mqtt.ca_file"
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno).lower()
    if isinstance(error, Refused) and ("authorized" in str(error) or "password" in str(error)):
        return f"{error}; check mqtt.username and mqtt.password"
    return error.strerror or str(error)
