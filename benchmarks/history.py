"""History queries with a million events in a real store: `python -m benchmarks.history [--sqlite]`.

The events are simulated, and all lie in the 30 days that the summaries cover. Each query runs on
different packs or ids where it has any, and every answer is checked against what was written.
"""

import asyncio
import random
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import click
from influxdb_client import Point

from services.storage.history import EventFilter, Grouping, History, HistoryUnavailable, Telemetry
from services.storage.influx.schema import telemetry_lines
from tests.support.history import DAY, opened, sample
from tests.support.servers import InfluxDB
from twin import Event, Kind, Protection
from twin.events import Readings

SPAN_S = 30 * DAY
PAGE = 100
PROTECTIONS = (Protection.UNDER_VOLTAGE, Protection.OVER_VOLTAGE, Protection.DISCHARGE_OVER_CURRENT_1)
SHAPES = [
    *((kind, {"protection": protection}) for kind in (Kind.TRIP, Kind.RELEASE) for protection in PROTECTIONS),
    *((kind, {}) for kind in (Kind.BALANCE_START, Kind.BALANCE_END, Kind.OFFLINE, Kind.ONLINE)),
    *((Kind.ALERT, {"rule": "imbalance", "state": state}) for state in ("firing", "resolved")),
]


Call = tuple[Awaitable[Any], Callable[[Any], bool]]  # a query, and whether an answer to it is right


def fleet_events(count: int, packs: int, start_ts: float) -> Iterator[Event]:
    rng = random.Random(1)
    for number in range(count):
        ts = start_ts + (number + 0.5) * SPAN_S / count
        kind, details = rng.choice(SHAPES)
        before = Readings(ts=ts - 5, cells=(3.1, 3.2, 2.71, 3.2, 3.1), current=-9.8, temps=(31.5,))
        details = details | {"cell": rng.randint(1, 5), "before": before if kind is Kind.TRIP else None}
        pack = f"pack-{rng.randrange(packs)}"
        yield Event.create(pack, ts, kind, "Cell 3 fell under 2.70 V at 9.8 A", profile="vacuum", **details)


async def store(history: History, events: Sequence[Event], attempts: int = 20) -> int:
    """A busy InfluxDB times a write out now and then, and the service too tries again."""
    for _ in range(attempts - 1):
        with suppress(HistoryUnavailable):
            return await history.write([], events)
        await asyncio.sleep(2)
    return await history.write([], events)


async def report(name: str, calls: Iterable[Call], target: str = "") -> None:
    """Await each call in turn, and print the times."""
    times_ms = []
    for call, is_right in calls:
        started = time.perf_counter()
        answer = await call
        times_ms.append((time.perf_counter() - started) * 1000)
        assert is_right(answer), f"{name}: wrong answer"
    print(
        f"{name:<44} median {statistics.median(times_ms):6.0f} ms   worst {max(times_ms):6.0f} ms   {target}"
    )


async def measure_queries(history: History, count: int, packs: int) -> None:
    start_ts = time.time() - SPAN_S
    month = {"start": start_ts, "end": start_ts + SPAN_S}
    by_pack, trips, picked = Counter(), 0, []
    events, started = fleet_events(count, packs, start_ts), time.perf_counter()
    while batch := list(islice(events, 5000)):
        await store(history, batch)
        by_pack.update(event.pack for event in batch)
        trips += sum(event.kind is Kind.TRIP for event in batch)
        picked.append(batch[-1])
    print(f"{count:,} events of {packs:,} packs made and stored in {time.perf_counter() - started:.0f} s")

    def page_of(pack: str) -> Call:
        return history.events(
            EventFilter(pack=pack), PAGE
        ), lambda page: len(page.items) == min(PAGE, by_pack[pack])

    def summary(by: Grouping, total: int, **where: Any) -> Call:
        call = history.count_events(EventFilter(**month, **where), by)
        return call, lambda groups: sum(group.count for group in groups) == total

    def newest() -> Call:
        return history.events(EventFilter(), PAGE), lambda page: page.items[0] == picked[-1]

    await report("all by kind, just after storing them", [summary("kind", count)])
    await report("one pack's page of events", map(page_of, list(by_pack)[:30]), "target 100 ms")
    for by in ("protection", "pack", "day"):
        runs = (summary(by, trips, kind=Kind.TRIP) for _ in range(5))
        await report(f"30-day summary of trips by {by}", runs, "target 2 s")
    for by in ("kind", "pack", "day"):
        await report(f"30-day summary of all by {by}", (summary(by, count) for _ in range(5)), "target 2 s")
    await report("the fleet's newest page of events", (newest() for _ in range(5)))
    await report("an event by its id", ((history.event(event.id), event.__eq__) for event in picked[::10]))

    # Each of these leaves InfluxDB's digests outdated, and the summary comes before they are renewed.
    await store(history, [Event.create("late", start_ts + 20 * DAY, Kind.OFFLINE, "Silent")])
    await report("all by pack, just after a late event", [summary("pack", count + 1)])
    rebuilt = picked[0].pack
    await history.supersede(rebuilt, None, None)
    await report(
        "all by pack, just after superseding a month", [summary("pack", count + 1 - by_pack[rebuilt])]
    )


def measure_line_protocol() -> None:
    rng = random.Random(1)
    rows = [
        sample(
            1_780_000_000 + n / 7, f"pack-{n % 5000}", tuple(round(rng.uniform(3, 4), 3) for _ in range(5))
        )
        for n in range(50_000)
    ]

    def with_points(rows: Sequence[Telemetry]) -> None:
        for each, soc in rows:
            fields = {f"cell{number}": volts for number, volts in enumerate(each.cells, 1)}
            fields |= {
                "current": each.current,
                "temp1": each.temps[0],
                "spread_mv": each.spread_mv,
                "soc": soc,
            }
            record = {"measurement": "telemetry", "tags": {"pack": each.pack}, "fields": fields}
            Point.from_dict(record | {"time": round(each.ts * 1e9)}).to_line_protocol()

    costs_us = []
    for encode in (telemetry_lines, with_points):
        started = time.process_time()
        encode(rows)
        costs_us.append((time.process_time() - started) / len(rows) * 1e6)
    ours, points = costs_us
    print(f"line protocol: {ours:.1f} µs a five-cell sample, {points / ours:.0f}× as fast as with Point")


@click.command()
@click.option("--events", default=1_000_000, show_default=True)
@click.option("--packs", default=5000, show_default=True)
@click.option("--sqlite", is_flag=True, help="Measure the SQLite store in place of InfluxDB.")
def main(events: int, packs: int, sqlite: bool) -> None:
    async def run(folder: Path, server: InfluxDB | None) -> None:
        async with opened(folder, **({"url": server.url} if server else {})) as history:
            await measure_queries(history, events, packs)

    measure_line_protocol()
    with tempfile.TemporaryDirectory() as name, nullcontext() if sqlite else InfluxDB(Path(name)) as server:
        asyncio.run(run(Path(name), server))


if __name__ == "__main__":
    main()
