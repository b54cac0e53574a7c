"""Counts of events out of InfluxDB: from the digests where `events` has too many series to open."""

import asyncio
from collections import Counter
from dataclasses import replace

from services.storage.days import DAY_US, day_name
from services.storage.history import EventCount, EventFilter, Grouping
from services.storage.influx import digests, retention
from services.storage.influx.bucket import Bucket
from services.storage.influx.digests import Digest
from services.storage.influx.schema import DAY_NS, HOUR_US, original_text
from services.storage.influx.select import Select
from services.storage.paging import Span, span_us

_HOURS_PER_READ = 31 * 24
_WITH_TIMES = ("groups", "packs", "times_us")


async def counts(bucket: Bucket, where: EventFilter, by: Grouping) -> list[EventCount]:
    span = span_us(where.start, where.end)
    if not (await bucket.prepare()).needs_digests:
        totals = await _count_events(bucket, where, by, span)
    elif days := list(await retention.ledger(bucket, "events", span)):
        span = max(span[0], days[0] * DAY_US), min(span[1], (days[-1] + 1) * DAY_US)
        totals = await (_count_digests if where.pack is None else _count_events)(bucket, where, by, span)
    else:
        return []
    order = sorted(totals) if by == "day" else sorted(totals, key=lambda key: (-totals[key], key))
    return [EventCount(key=key, count=totals[key]) for key in order if key and totals[key] > 0]


async def _count_events(bucket: Bucket, where: EventFilter, by: Grouping, span: Span) -> Counter[str]:
    """The superseded are subtracted, since events of schema 1 lack the field that would tell the others."""

    async def count(select: Select) -> Counter[str]:
        totals: Counter[str] = Counter()
        for row in await bucket.query(select):
            key = day_name(row["time"] // DAY_NS) if by == "day" else original_text(row.get(by, ""))
            totals[key] += row.get("count", 0)
        return totals

    group_by = "time(1d) fill(none)" if by == "day" else f'"{by}"'
    every = Select("count(id)", "events", span, where.matches(), group_by=group_by)
    if where.superseded:
        return await count(every)
    return await count(every) - await count(replace(every, condition="superseded = true"))


async def _count_digests(bucket: Bucket, where: EventFilter, by: Grouping, span: Span) -> Counter[str]:
    """Only the hours at each end, which the span may cut, are read with their events' times."""
    totals: Counter[str] = Counter()
    fields = ("groups", "counts", "packs") if by == "pack" else ("groups", "counts")
    matches = where.matches()
    first, last = span[0] // HOUR_US, (span[1] - 1) // HOUR_US

    async def count_end(only_hour: int) -> None:
        one_hour = digests.span_of(only_hour, only_hour)
        async for hour, digest in digests.read(bucket, one_hour, _WITH_TIMES, matches):
            _add(totals, hour, _within(digest, span), where, by)

    async def count_between() -> None:
        for start in range(first + 1, last, _HOURS_PER_READ):
            hours = digests.span_of(start, min(start + _HOURS_PER_READ, last) - 1)
            async for hour, digest in digests.read(bucket, hours, fields, matches):
                _add(totals, hour, digest, where, by)

    await asyncio.gather(count_between(), *map(count_end, {first, last}))
    return totals


def _within(digest: Digest, span: Span) -> Digest:
    packs = [
        [pack for pack, ts_us in zip(names, times_us, strict=True) if span[0] <= ts_us < span[1]]
        for names, times_us in zip(digest.packs, digest.times_us, strict=True)
    ]
    return Digest(groups=digest.groups, counts=list(map(len, packs)), packs=packs)


def _add(totals: Counter[str], hour: int, digest: Digest, where: EventFilter, by: Grouping) -> None:
    wanted = where.matches() if where.superseded else where.matches() | {"superseded": False}
    day = day_name(hour // 24)
    for position, group in enumerate(digest.groups):
        if any(getattr(group, name) != value for name, value in wanted.items()):
            continue
        if by == "pack":
            totals.update(digest.packs[position])
        else:
            totals[day if by == "day" else getattr(group, by) or ""] += digest.counts[position]
