"""A digest of each hour's events, for questions about the whole fleet on InfluxDB 1 and 2.

A query's time there grows with the series that it opens, and `events` has a dozen for each pack. The
digests are one series, with a point for each hour. They are a cache, and `events` is the truth:

1. A write of events gives their hours a new random `revision`, once the events are stored.
2. A reader takes the revision, then reads the hour from `events`, and stores its digest with that
   revision as `digested`.
3. A digest counts only while the two are equal. Otherwise the hour is read from `events` again.

So a crash, a repeat or a race between processes can cost a read, but cannot give a wrong count.
"""

import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import msgspec

from services.slices import in_slices
from services.storage.influx import schema
from services.storage.influx.bucket import Bucket
from services.storage.influx.schema import DIGESTS, HOUR_NS, HOUR_US, Row, original_text
from services.storage.influx.select import Matches, Select
from services.storage.paging import ALL_TIME, EARLIEST_US, LATEST_US, Span
from twin import Event
from twin.timestamps import to_micros

MAX_FIELD_BYTES = 2**20  # later servers take no more; a busier hour is always read from `events`
_CLOCK_SKEW_S = 60  # between processes
_ROWS_PER_SLICE = 2000


class Group(NamedTuple):
    """What some of an hour's events have in common."""

    kind: str
    protection: str | None
    cell: int | None
    profile: str | None
    superseded: bool


class Digest(msgspec.Struct):
    """Each list has an item for each group, and is a field of its own, so that a query reads few."""

    groups: list[Group] = []
    counts: list[int] = []
    packs: list[list[str]] = []
    times_us: list[list[int]] = []
    ids: list[list[str]] = []


_DECODERS = {field.name: msgspec.json.Decoder(field.type) for field in msgspec.structs.fields(Digest)}


def hours_of(events: Iterable[Event]) -> set[int]:
    """Hours are numbered from 1970."""
    return {to_micros(event.ts) // HOUR_US for event in events}


def span_of(first_hour: int, last_hour: int) -> Span:
    return max(first_hour * HOUR_US, EARLIEST_US), min((last_hour + 1) * HOUR_US, LATEST_US)


def is_over(hour: int) -> bool:
    return (hour + 1) * 3600 <= time.time()


def is_settled(hour: int) -> bool:
    """Over by every process's clock. Only these get a stored digest."""
    return (hour + 1) * 3600 + _CLOCK_SKEW_S <= time.time()


async def read(
    bucket: Bucket, span: Span, fields: Sequence[str], matches: Matches
) -> AsyncIterator[tuple[int, Digest]]:
    """A digest of each hour of the span that has events, with at least these fields and matching events."""
    rows = await _stored(bucket, span, fields)
    async for some in in_slices(rows, 24):
        for row in some:
            if _is_current(row):
                yield row["time"] // HOUR_NS, _decoded(row)
    async for hour, digest in _afresh(bucket, _outdated(rows), matches):
        yield hour, digest


async def locate(bucket: Bucket, event_id: str) -> tuple[str, int] | None:
    """The pack and the microsecond of an event. `event_id` must be safe in a regular expression."""
    holds_id = f"ids =~ /{event_id}/"
    for row in await bucket.query(Select("packs, times_us, ids", DIGESTS, ALL_TIME, condition=holds_id)):
        if place := _place(_decoded(row), event_id):  # an outdated digest will do: events never move
            return place
    async for _, digest in _afresh(bucket, _outdated(await _stored(bucket, ALL_TIME)), {}):
        if place := _place(digest, event_id):
            return place
    return None


async def catch_up(bucket: Bucket, span: Span, only: Collection[int] | None = None) -> None:
    """Store the digests that are missing or outdated, so that no query has to."""
    outdated = _outdated(await _stored(bucket, span))
    due = [hour for hour in outdated if is_settled(hour) and (only is None or hour in only)]
    async for _ in _afresh(bucket, due, {}):
        pass


def _is_current(row: Row) -> bool:
    return bool(row.get("revision", "") == row.get("digested"))


def _outdated(rows: Iterable[Row]) -> dict[int, str]:
    """The revision of each hour whose digest is of another."""
    return {row["time"] // HOUR_NS: row.get("revision", "") for row in rows if not _is_current(row)}


async def _stored(bucket: Bucket, span: Span, fields: Iterable[str] = ()) -> list[Row]:
    what = ", ".join(f'"{name}"' for name in ("revision", "digested", *fields))
    return await bucket.query(Select(what, DIGESTS, span))


async def _afresh(
    bucket: Bucket, outdated: Collection[int], matches: Matches
) -> AsyncIterator[tuple[int, Digest]]:
    """Newest first, and up to a day to a query, since each query has to open every series."""
    settled = set(filter(is_settled, outdated))
    for (_, keep), run in groupby(sorted(outdated, reverse=True), lambda hour: (hour // 24, hour in settled)):
        hours = list(run)
        digests = await (_renew(bucket, hours) if keep else _digest_events(bucket, hours, matches))
        for hour in hours:
            yield hour, digests.get(hour, Digest())


async def _renew(bucket: Bucket, hours: Sequence[int]) -> dict[int, Digest]:
    """Make and store these hours' digests, but for those that another task has made meanwhile."""
    span = span_of(min(hours), max(hours))
    async with bucket.digesting:
        revisions = _outdated(await _stored(bucket, span))
        due = [hour for hour in hours if hour in revisions]
        made = await _digest_events(bucket, due, None) if due else {}
        if lines := [line for hour in due if (line := _line(hour, made[hour], revisions[hour]))]:
            await bucket.write(lines)  # if it is refused, the hours are read again next time
    rows = await _stored(bucket, span, _DECODERS) if len(due) < len(hours) else []
    return {row["time"] // HOUR_NS: _decoded(row) for row in rows} | made


async def _digest_events(bucket: Bucket, hours: Sequence[int], only: Matches | None) -> dict[int, Digest]:
    """A digest for one query needs `only` its own events and fields, and each field left out saves time."""
    names = {"id", "pack", "kind", "protection", "superseded", *(Group._fields if only is None else only)}
    select = Select(", ".join(sorted(names)), "events", span_of(min(hours), max(hours)), only or {})
    grouped: defaultdict[int, defaultdict[Group, list[Row]]] = defaultdict(lambda: defaultdict(list))
    async for rows in in_slices(await bucket.query(select), _ROWS_PER_SLICE):
        for row in rows:
            grouped[row["time"] // HOUR_NS][_group(row)].append(row)
    return {hour: _digest(grouped[hour]) async for (hour,) in in_slices(hours, 1)}


def _group(row: Row) -> Group:
    profile = row.get("profile") and original_text(row["profile"])
    return Group(row["kind"], row.get("protection"), row.get("cell"), profile, row.get("superseded", False))


def _digest(grouped: Mapping[Group, Sequence[Row]]) -> Digest:
    return Digest(
        groups=list(grouped),
        counts=[len(rows) for rows in grouped.values()],
        packs=[[original_text(row.get("pack", "")) for row in rows] for rows in grouped.values()],
        times_us=[[row["time"] // 1000 for row in rows] for rows in grouped.values()],
        ids=[[row.get("id", "") for row in rows] for rows in grouped.values()],
    )


def _line(hour: int, digest: Digest, revision: str) -> bytes | None:
    fields = {name: msgspec.json.encode(getattr(digest, name)) for name in _DECODERS}
    if max(map(len, fields.values())) > MAX_FIELD_BYTES:
        return None
    return schema.hour_line(
        hour, {name: json.decode() for name, json in fields.items()} | {"digested": revision}
    )


def _decoded(row: Row) -> Digest:
    return Digest(
        **{name: _DECODERS[name].decode(original_text(row[name])) for name in row.keys() & _DECODERS}
    )


def _place(digest: Digest, event_id: str) -> tuple[str, int] | None:
    for ids, packs, times_us in zip(digest.ids, digest.packs, digest.times_us, strict=True):
        if event_id in ids:
            return packs[ids.index(event_id)], times_us[ids.index(event_id)]
    return None
