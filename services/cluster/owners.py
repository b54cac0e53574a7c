"""Reaches a pack's twin, in whichever process it is."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from nats.aio.msg import Msg

from services.cluster.jetstream.connection import TIMEOUT_S, Connection
from services.cluster.leases import Leases
from services.cluster.partition import Partition, stored_state
from services.cluster.stores.layout import Layout
from services.fleet.host import Host
from services.fleet.records import Assignment
from services.ports import Unavailable
from twin import PackState


class _Question(msgspec.Struct):
    partition: int
    pack: str
    assignment: Assignment | None = None  # to commit first


class _Answer(msgspec.Struct):
    state: str | None = None  # as JSON
    problem: str | None = None


class Owners:
    def __init__(
        self,
        connection: Connection,
        host: Host,
        layout: Layout,
        leases: Leases,
        mine: Mapping[int, Partition],
    ) -> None:
        self._connection, self._host, self._layout = connection, host, layout
        self._leases, self._mine = leases, mine
        self._answering: set[asyncio.Task[None]] = set()
        connection.serve(_subject_of(leases.member), self._on_question)

    async def state(self, partition: int, pack: str) -> PackState | None:
        """From the twin. While it has no owner, from a copy that is made for the purpose."""
        with suppress(Unavailable):
            return await self._ask(_Question(partition, pack))
        return await stored_state(self._host, self._layout, partition, pack)

    async def assign(self, partition: int, assignment: Assignment) -> None:
        await self._ask(_Question(partition, assignment.pack, assignment))

    async def _ask(self, question: _Question) -> PackState | None:
        holder = self._leases.holders.get(str(question.partition))
        if question.partition in self._mine or holder is None:
            return await self._answer(question)
        with self._connection.client() as client:
            reply = await client.request(_subject_of(holder), msgspec.json.encode(question), TIMEOUT_S)
        answer = msgspec.json.decode(reply.data, type=_Answer)
        if answer.problem:
            raise Unavailable(answer.problem)
        return PackState.model_validate_json(answer.state) if answer.state else None

    async def _answer(self, question: _Question) -> PackState | None:
        if (partition := self._mine.get(question.partition)) is None:
            raise _changing_hands()
        if question.assignment:
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    await partition.loop.submit(question.assignment)
            except TimeoutError:
                raise _changing_hands() from None
        return partition.loop.fleet.state(question.pack)

    async def _on_question(self, request: Msg) -> None:
        """In a task of its own, so that an assignment keeps no other question waiting."""
        task = asyncio.create_task(self._reply(request))
        self._answering.add(task)
        task.add_done_callback(self._answering.discard)

    async def _reply(self, request: Msg) -> None:
        try:
            state = await self._answer(msgspec.json.decode(request.data, type=_Question))
            answer = _Answer(state.model_dump_json() if state else None)
        except Unavailable as error:
            answer = _Answer(problem=str(error))
        with suppress(Unavailable), self._connection.client() as client:
            await client.publish(request.reply, msgspec.json.encode(answer))


def _subject_of(member: str) -> str:
    return f"_packtwin.ask.{member}"


def _changing_hands() -> Unavailable:
    return Unavailable("the pack's partition is busy or changing hands; try again in a few seconds")
