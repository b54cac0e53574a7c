"""The teachers' lessons in the key-value store: each owner writes its packs', and every process reads all."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

import msgspec
import structlog

from services.cluster.jetstream.bucket import token_for
from services.cluster.jetstream.stream import Ratchet, Stored
from services.cluster.stores.layout import Layout
from services.fleet.learning.policy import fleet_of, report_of
from services.fleet.learning.records import Lesson
from services.fleet.learning.teachers import choose
from services.ports import Unavailable
from twin import Profile
from twin.state import FleetReport

log = structlog.get_logger()

_REFRESH_S = 1.0


class _Share(msgspec.Struct):
    """One partition's teachers of one fleet."""

    profile: str  # as JSON, since only this partition may know what the packs' gateways declared
    lessons: list[Lesson]


_decode = msgspec.msgpack.Decoder(_Share).decode


class SharedLessons:
    def __init__(self, layout: Layout) -> None:
        self.revision = 0  # of the last change read
        self._bucket, self._ratchet = layout.lessons, Ratchet(layout.lessons)
        self._lessons: defaultdict[str, dict[int, list[Lesson]]] = defaultdict(dict)  # by fleet and partition
        self._profiles: dict[str, Profile] = {}
        self._changed_at: dict[str, int] = {}  # each fleet's last revision, oldest first

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(_REFRESH_S)
            with suppress(Unavailable):  # the connection reports it
                await self.refresh()

    async def refresh(self) -> None:
        async for stored in self._bucket.scan(self._bucket.subject(">"), self.revision):
            if stored.sequence > self.revision:  # or another refresh has overtaken this one
                self._take(stored)

    async def write(
        self, partition: int, fleet: str, profile: Profile | None, lessons: list[Lesson], position: int
    ) -> None:
        """As of a position in the partition's journal. `profile` is `None` once the packs have all left."""
        if profile is None:
            await self.refresh()
        if profile := profile or self._profiles.get(fleet):
            share = msgspec.msgpack.encode(_Share(profile.model_dump_json(exclude_defaults=True), lessons))
            await self._ratchet.publish(self._bucket.subject(token_for(fleet), partition), share, position)

    def of(self, fleet: str, but: int | None = None) -> list[Lesson]:
        """From all partitions, or all `but` one."""
        shares = self._lessons.get(fleet, {})
        return [lesson for partition, lessons in shares.items() if partition != but for lesson in lessons]

    def changed_since(self, revision: int) -> Iterator[str]:
        return takewhile(lambda fleet: self._changed_at[fleet] > revision, reversed(self._changed_at))

    async def report(self, name: str) -> FleetReport:
        await self.refresh()
        return report_of(
            (profile, choose(self.of(fleet)))
            for fleet, profile in self._profiles.items()
            if profile.name == name
        )

    def _take(self, stored: Stored) -> None:
        self.revision = stored.sequence
        try:
            share, partition = _decode(stored.data), int(stored.subject.rpartition(".")[2])
            profile = Profile.model_validate_json(share.profile)
        except ValueError:
            log.warning("a partition's lessons cannot be read, and wait for its next", key=stored.subject)
            return
        fleet = fleet_of(profile)
        self._profiles[fleet], self._lessons[fleet][partition] = profile, share.lessons
        self._changed_at.pop(fleet, None)
        self._changed_at[fleet] = stored.sequence
