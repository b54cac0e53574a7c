"""One connection to any of the NATS nodes."""

import asyncio
import itertools
import random
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import nats.errors
import structlog
from nats.aio.client import DEFAULT_MAX_PAYLOAD_SIZE, Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.errors import APIError, NoStreamResponseError

from services.config.cluster import ClusterSettings
from services.errors import UserError
from services.logging_setup import Throttle
from services.ports import Unavailable

log = structlog.get_logger()

TIMEOUT_S = 2  # short, since a request made during an election is never answered
_RETRY_S = 0.25
_FAILURES = (nats.errors.Error, OSError)


class Connection:
    """Nothing is buffered while it is down, so a write that was given up on cannot land much later."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.problem: str | None = "not yet connected to NATS"
        self.max_payload = DEFAULT_MAX_PAYLOAD_SIZE  # the server's setting, in bytes
        self._urls = random.sample(settings.nats, len(settings.nats))
        self._options = _client_options(settings)
        self._client: Client | None = None
        self._services: dict[str, Callable[[Msg], Awaitable[None]]] = {}
        self._inbox = f"{Client().new_inbox()}."
        self._numbers = itertools.count()
        self._gathering: dict[str, tuple[list[Msg], asyncio.Event]] = {}
        self._throttle = Throttle()

    def serve(self, subject: str, answer: Callable[[Msg], Awaitable[None]]) -> None:
        """To be called before `run`."""
        self._services[subject] = answer

    async def run(self) -> None:
        for url in itertools.cycle(self._urls):
            self.problem = f"NATS at {url}: {await self._stay_connected(url)}"
            if self._throttle.allows(url):
                log.warning("no connection to NATS", cause=self.problem)
            await asyncio.sleep(_RETRY_S)

    @contextmanager
    def client(self) -> Iterator[Client]:
        if self._client is None:
            raise Unavailable(self.problem)
        try:
            with _heeding_cancellation():
                yield self._client
        except APIError as error:
            raise Unavailable(f"NATS: {error.description or 'JetStream does not answer'}") from error
        except (TimeoutError, NoStreamResponseError, nats.errors.NoRespondersError) as error:
            raise Unavailable(
                "NATS does not answer; it may be electing a leader, or lack a quorum"
            ) from error
        except _FAILURES as error:
            raise Unavailable(f"NATS: {_describe(error)}") from error

    @contextmanager
    def jetstream(self) -> Iterator[JetStreamContext]:
        with self.client() as client:
            yield client.jetstream(timeout=TIMEOUT_S)

    async def gather(self, subject: str, request: bytes) -> list[Msg]:
        """The replies to a request that has many. The last is the status that ends them."""
        inbox = f"{self._inbox}{next(self._numbers)}"
        replies, ended = self._gathering[inbox] = [], asyncio.Event()
        try:
            with self.client() as client:
                async with asyncio.timeout(2 * TIMEOUT_S):
                    await client.publish(subject, request, reply=inbox)
                    await ended.wait()
        finally:
            del self._gathering[inbox]
        return replies

    async def _collect(self, reply: Msg) -> None:
        if gathering := self._gathering.get(reply.subject):
            gathering[0].append(reply)
            if reply.headers and "Status" in reply.headers and "Nats-Sequence" not in reply.headers:
                gathering[1].set()

    async def _stay_connected(self, url: str) -> str:
        """Returns why it ended."""
        client, errors = Client(), deque[Exception](maxlen=1)

        async def on_error(error: Exception) -> None:
            errors.append(error)
            if client.is_connected and self._throttle.allows("error"):
                log.warning("NATS reports an error", cause=_describe(error))

        try:
            with _heeding_cancellation():
                await client.connect(url, error_cb=on_error, **self._options)
            for subject, answer in {f"{self._inbox}*": self._collect, **self._services}.items():
                await client.subscribe(subject, cb=answer)
            log.info("connected to NATS", url=url)
            self._client, self.problem, self.max_payload = client, None, client.max_payload
            while client.is_connected:  # its callback is skipped if the last write fails too
                await asyncio.sleep(_RETRY_S)
            return "the connection was lost"
        except _FAILURES as error:
            return _describe(errors[-1] if errors else error)  # what is raised may only say "no servers"
        finally:
            self._client = None
            with suppress(*_FAILURES), _heeding_cancellation():
                async with asyncio.timeout(TIMEOUT_S):
                    await client.close()


@contextmanager
def _heeding_cancellation() -> Iterator[None]:
    """nats-py uses `wait_for`, which in Python 3.11 swallows a cancellation that comes with the answer."""
    task = asyncio.current_task()
    assert task
    cancellations = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > cancellations:
            raise asyncio.CancelledError


def _client_options(settings: ClusterSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "name": "packtwin",
        "user": settings.username,
        "password": settings.password and settings.password.get_secret_value(),
        "token": settings.token and settings.token.get_secret_value(),
        "allow_reconnect": False,
        "max_reconnect_attempts": 1,  # the first connection obeys it too
        "reconnect_time_wait": 0,
        "ping_interval": TIMEOUT_S,
        "max_outstanding_pings": 2,
    }
    if settings.ca_file:
        try:
            options["tls"] = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise UserError(f"cluster.ca_file: cannot load {settings.ca_file}: {error.strerror}") from error
    return options


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return str(error).removeprefix("nats: ").strip("'") or "no answer"
