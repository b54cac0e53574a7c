"""A stream, read without consumers: a reader's only state is a sequence number, so no failover affects it."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from nats.js.api import Header
from nats.js.errors import APIError, NotFoundError

from services.cluster.jetstream.connection import Connection
from services.ports import Unavailable

_READ_MESSAGES = 500
_READ_BYTES = 2**20
# Replies share one connection. Without these bounds, a backlog would time out itself and the leases.
_READS_AT_ONCE, _WRITES_AT_ONCE = 2, 64
_WRONG_LAST_SEQUENCE = (10071, 10164)  # the second while another write to the subject is under way
_VERSION = "Packtwin-Version"


class Stored(NamedTuple):
    sequence: int
    subject: str
    data: bytes
    headers: dict[str, str]

    @property
    def is_last(self) -> bool:
        """Whether the replica that `read` it had no later one."""
        return self.headers["Nats-Num-Pending"] == "0"


class Conflict(Exception):
    """The subject's last message is not the one that the writer expected."""


class Stream:
    def __init__(self, connection: Connection, name: str) -> None:
        self.name = name
        self._connection = connection
        self._reading, self._writing = asyncio.Semaphore(_READS_AT_ONCE), asyncio.Semaphore(_WRITES_AT_ONCE)

    @property
    def most_message_bytes(self) -> int:
        return self._connection.max_payload

    async def read(self, subject: str, after: int, limit: int = _READ_MESSAGES) -> list[Stored]:
        """The next messages that the nearest replica has. It may be behind, but it skips none."""
        request = {"next_by_subj": subject, "seq": after + 1, "batch": limit, "max_bytes": _READ_BYTES}
        async with self._reading:
            *replies, end = await self._connection.gather(
                f"$JS.API.DIRECT.GET.{self.name}", json.dumps(request).encode()
            )
        if (end.headers or {})["Status"] not in ("204", "404"):
            raise Unavailable(f"NATS: no node serves the stream {self.name}")
        messages: list[Stored] = []
        previous = "0"
        for reply in replies:
            headers = reply.headers or {}
            if headers.get("Nats-Last-Sequence") != previous:
                raise Unavailable("NATS dropped part of an answer")
            previous = headers["Nats-Sequence"]
            messages.append(Stored(int(previous), headers["Nats-Subject"], reply.data, headers))
        return messages

    async def scan(self, subject: str, after: int = 0) -> AsyncIterator[Stored]:
        """Every message up to the present, by the leader's word that there is no other."""
        while True:
            messages = await self.read(subject, after)
            for message in messages:
                yield message
                after = message.sequence
            if messages and not messages[-1].is_last:
                continue
            if (missed := await self.next(subject, after)) is None:
                return
            yield missed
            after = missed.sequence

    async def next(self, subject: str, after: int) -> Stored | None:
        return await self._ask_leader(subject=subject, seq=after + 1, next=True)

    async def last(self, subject: str) -> Stored | None:
        return await self._ask_leader(subject=subject)

    async def last_sequence(self) -> int:
        with self._connection.jetstream() as jetstream:
            return (await jetstream.stream_info(self.name)).state.last_seq

    async def publish(
        self, subject: str, data: bytes, headers: dict[str, str] | None = None, *, follows: int | None = None
    ) -> int:
        """With `follows`, only if that is the sequence of the subject's last message, or 0 for none."""
        if follows is not None:
            headers = (headers or {}) | {Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(follows)}
        async with self._writing:
            with self._connection.jetstream() as jetstream:
                try:
                    return (await jetstream.publish(subject, data, headers=headers)).seq
                except APIError as error:
                    if error.err_code in _WRONG_LAST_SEQUENCE:
                        raise Conflict from error
                    raise

    async def purge(self, before: int, subject: str | None = None) -> None:
        if before > 1:  # to NATS, 0 means everything
            with self._connection.jetstream() as jetstream:
                await jetstream.purge_stream(self.name, seq=before, subject=subject)

    async def _ask_leader(self, **request: Any) -> Stored | None:
        with self._connection.jetstream() as jetstream:
            try:
                found = await jetstream.get_msg(self.name, **request)
            except NotFoundError as error:
                if error.err_code == 10037:  # no such message, as against no such stream
                    return None
                raise
        return Stored(found.seq or 0, found.subject or "", found.data or b"", found.headers or {})


class Ratchet:
    """Writes that only raise a subject's version, so that a repeat or a stalled writer is harmless."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._known: dict[str, tuple[int, int]] = {}  # each subject's last sequence and version

    def note(self, message: Stored) -> int:
        """Learn from a message that was read, which spares the next write a conflict. Returns its version."""
        version = version_of(message)
        self._known[message.subject] = message.sequence, version
        return version

    async def publish(self, subject: str, data: bytes, version: int) -> None:
        while True:
            sequence, stored_version = self._known.get(subject, (0, 0))
            if stored_version >= version:
                return
            try:
                sequence = await self._stream.publish(
                    subject, data, {_VERSION: str(version)}, follows=sequence
                )
                self._known[subject] = sequence, version
            except Conflict:
                last = await self._stream.last(subject)
                self._known[subject] = (last.sequence, version_of(last)) if last else (0, 0)


def version_of(message: Stored) -> int:
    return int(message.headers[_VERSION])
