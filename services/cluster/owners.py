"""Reaches a partition and its twins, in whichever process they are."""

import asyncio
import heapq
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from nats.aio.msg import Msg

from services.cluster.jetstream.connection import TIMEOUT_S, Connection
from services.cluster.leases import Leases
from services.cluster.partition import Partition, stored_state
from services.cluster.stores.layout import Layout
from services.fleet.host import Host
from services.fleet.rebuild.rebuilder import Rebuilder
from services.fleet.records import Assignment
from services.ports import Rebuild, Unavailable
from twin import PackState

_REBUILDS_PER_ANSWER = 1000  # to fit a message


class _RebuildPack(msgspec.Struct, tag=True):
    pack: str
    start: float | None


class _RebuildProfile(msgspec.Struct, tag=True):
    profile: str
    start: float | None


class _ListRebuilds(msgspec.Struct, tag=True):
    pack: str | None
    after: str = ""  # by the pack's name


class _Question(msgspec.Struct):
    partition: int
    pack: str | None = None
    assignment: Assignment | None = None  # to commit first
    rebuild: _RebuildPack | _RebuildProfile | _ListRebuilds | None = None


class _Answer(msgspec.Struct):
    state: str | None = None  # as JSON
    told: int = 0
    problem: str | None = None
    rebuilds: list[str] = []  # as JSON
    queued: int = 0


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
            state = (await self._ask(_Question(partition, pack))).state
            return PackState.model_validate_json(state) if state else None
        return await stored_state(self._host, self._layout, partition, pack)

    async def assign(self, partition: int, assignment: Assignment) -> None:
        await self._ask(_Question(partition, assignment.pack, assignment))

    async def rebuild(self, partition: int, pack: str, start: float | None) -> Rebuild | None:
        answer = await self._ask(_Question(partition, rebuild=_RebuildPack(pack, start)))
        return next(map(Rebuild.model_validate_json, answer.rebuilds), None)

    async def rebuild_profile(self, partition: int, profile: str, start: float | None) -> int:
        return (await self._ask(_Question(partition, rebuild=_RebuildProfile(profile, start)))).queued

    async def rebuilds(self, partition: int, pack: str | None = None) -> list[Rebuild]:
        found: list[Rebuild] = []
        while True:
            listing = _ListRebuilds(pack, after=found[-1].pack if found else "")
            page = (await self._ask(_Question(partition, rebuild=listing))).rebuilds
            found += map(Rebuild.model_validate_json, page)
            if len(page) < _REBUILDS_PER_ANSWER:
                return found

    async def told_by(self, partition: int) -> int:
        """How far in the inputs its lessons can be read, or 0 while it has no owner."""
        with suppress(Unavailable):
            return (await self._ask(_Question(partition))).told
        return 0

    async def _ask(self, question: _Question) -> _Answer:
        holder = self._leases.holders.get(str(question.partition))
        if question.partition in self._mine or holder is None:
            return await self._answer(question)
        with self._connection.client() as client:
            reply = await client.request(_subject_of(holder), msgspec.json.encode(question), TIMEOUT_S)
        answer = msgspec.json.decode(reply.data, type=_Answer)
        if answer.problem:
            raise Unavailable(answer.problem)
        return answer

    async def _answer(self, question: _Question) -> _Answer:
        if (partition := self._mine.get(question.partition)) is None:
            raise _changing_hands()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                if question.assignment:
                    await partition.loop.submit(question.assignment)
                if question.rebuild:
                    return await _answer_on_rebuilds(partition.loop.rebuilder, question.rebuild)
        except TimeoutError:
            raise _changing_hands() from None
        state = None if question.pack is None else partition.loop.fleet.state(question.pack)
        return _Answer(state.model_dump_json() if state else None, partition.peers.told)

    async def _on_question(self, request: Msg) -> None:
        """In a task of its own, so that an assignment keeps no other question waiting."""
        task = asyncio.create_task(self._reply(request))
        self._answering.add(task)
        task.add_done_callback(self._answering.discard)

    async def _reply(self, request: Msg) -> None:
        try:
            answer = await self._answer(msgspec.json.decode(request.data, type=_Question))
        except Unavailable as error:
            answer = _Answer(problem=str(error))
        with suppress(Unavailable), self._connection.client() as client:
            await client.publish(request.reply, msgspec.json.encode(answer))


async def _answer_on_rebuilds(
    rebuilder: Rebuilder, asked: _RebuildPack | _RebuildProfile | _ListRebuilds
) -> _Answer:
    match asked:
        case _RebuildProfile():
            return _Answer(queued=await rebuilder.request_profile(asked.profile, asked.start))
        case _RebuildPack():
            await rebuilder.request(asked.pack, asked.start)
            packs = [asked.pack]
        case _ListRebuilds(pack=str(pack)):
            packs = [pack]
        case _:
            packs = heapq.nsmallest(_REBUILDS_PER_ANSWER, filter(asked.after.__lt__, rebuilder.packs()))
    return _Answer(rebuilds=[report.model_dump_json() for report in rebuilder.reports(packs)])


def _subject_of(member: str) -> str:
    return f"_packtwin.ask.{member}"


def _changing_hands() -> Unavailable:
    return Unavailable("the pack's partition is busy or changing hands; try again in a few seconds")
