"""HTTP to InfluxDB through influxdb-client, with each failure told in a sentence that holds no secret."""

import asyncio
import json
from base64 import b64encode
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import aiohttp
import msgspec
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.rest import ApiException

from services.storage.history import HistoryUnavailable
from services.storage.settings import InfluxSettings

ANSWER_TIMEOUT_S = 30
_CONNECT_TIMEOUT_S = 5
_CONNECTIONS = 32  # so that slow queries leave room for writes
_CAUSE_CHARACTERS = 400


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    version: str | None = None

    @cached_property
    def json(self) -> Any:
        """`None` when the body is something else, such as a proxy's error page."""
        try:
            return msgspec.json.decode(self.body)
        except ValueError:
            return None

    @property
    def message(self) -> str:
        """What the server says went wrong. Each version puts it somewhere else."""
        if not isinstance(self.json, dict):
            return self.body.decode(errors="replace")
        statement = (self.json.get("results") or [{}])[0]
        return str(self.json.get("message") or self.json.get("error") or statement.get("error") or "")


class Connection:
    """Make it inside the event loop."""

    def __init__(self, settings: InfluxSettings) -> None:
        self.settings = settings
        try:
            self._client = InfluxDBClientAsync(
                settings.url,
                timeout=aiohttp.ClientTimeout(sock_connect=_CONNECT_TIMEOUT_S),
                ssl_ca_cert=settings.ca_file,
                connection_pool_maxsize=_CONNECTIONS,
                allow_redirects=False,  # a redirected write would arrive without its body
            )
        except OSError as error:
            raise HistoryUnavailable(f"cannot read influxdb.ca_file {settings.ca_file}: {error}") from None
        token, password = (
            each.get_secret_value() if each else "" for each in (settings.token, settings.password)
        )
        self._token = token
        self._login = b64encode(f"{settings.username}:{password}".encode()).decode() if password else ""
        self._secrets = [secret for secret in (token, self._login, password) if secret]

    def authorize(self, token_scheme: str) -> None:
        if self._secrets:
            header = f"{token_scheme} {self._token}" if self._token else f"Basic {self._login}"
            self._client.api_client.set_default_header("Authorization", header)

    async def request(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: object = None,
        timeout_s: float = ANSWER_TIMEOUT_S,
    ) -> Answer:
        """`body` is sent as line protocol if it is bytes, and otherwise as JSON."""
        content_type = "text/plain; charset=utf-8" if isinstance(body, bytes) else "application/json"
        # Compressing a large answer takes InfluxDB three times as long as finding it.
        headers = {"Content-Type": content_type, "Accept": "application/json", "Accept-Encoding": "identity"}
        async with self._reaching(timeout_s):
            response = await self._client.api_client.call_api(
                path,
                method,
                query_params=list((query or {}).items()),
                header_params=headers,
                body=body,
                _preload_content=False,
            )
            async with response:
                return Answer(
                    response.status, await response.read(), response.headers.get("X-Influxdb-Version")
                )

    async def write_v2(self, org_id: str, body: bytes) -> Answer:
        async with self._reaching(ANSWER_TIMEOUT_S):
            try:
                stored = await self._client.write_api().write(self.settings.bucket, org_id, body)
            except ApiException as error:
                return Answer(error.status, error.body or b"")
        return Answer(204 if stored else 200, b"")

    def failure(self, action: str, answer: Answer, advice: str = "") -> HistoryUnavailable:
        if not advice and answer.status in (401, 403):
            advice = (
                f"the credentials in [influxdb] must allow reading and writing {self.settings.bucket!r}"
                if self._secrets
                else "set influxdb.token, or influxdb.username and influxdb.password"
            )
        cause = f"HTTP {answer.status} {self.safe(answer.message)}".strip()
        sentence = f"InfluxDB at {self.settings.url} would not {action} ({cause})"
        return HistoryUnavailable(f"{sentence}: {advice}" if advice else sentence)

    def safe(self, text: str) -> str:
        """One short line with no secret, even from a proxy that echoes the request."""
        for secret in self._secrets:
            text = text.replace(secret, "***").replace(json.dumps(secret)[1:-1], "***")
        return " ".join(text.split())[:_CAUSE_CHARACTERS]

    async def close(self) -> None:
        await self._client.close()

    @asynccontextmanager
    async def _reaching(self, timeout_s: float) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except (aiohttp.ClientError, OSError) as error:
            cause = "no answer in time" if isinstance(error, TimeoutError) else self.safe(str(error))
            # Not chained: aiohttp's errors carry the request's headers.
            raise HistoryUnavailable(f"cannot reach InfluxDB at {self.settings.url}: {cause}") from None
