"""Fifty times `kill -9` under load, with the broker restarted and InfluxDB killed along the way.

With `--late`, every pack also uploads a run late and out of order, and rebuilds are asked for meanwhile.
"""

import argparse
import asyncio
import math
import random
from collections import Counter
from collections.abc import Iterable

from benchmarks.service.rig import Rig, rig
from tests.support.ordeal import CONFIG, Ordeal, kill_repeatedly
from twin.timestamps import from_iso

OUTAGE_EVERY, REBUILDS_PER_KILL = 10, 4


async def torment(bench: Rig, ordeal: Ordeal, kills: int, rebuilds_per_kill: int) -> None:
    service, rng = bench.service, random.Random(0)
    packs = sorted({pack for pack, _ in ordeal.messages})
    for kill in range(1, kills + 1):
        # Four seconds of messages: the kill falls among them, and the rest queue for the restart.
        publishing = asyncio.create_task(ordeal.publish(bench.broker.port, 1000, kill / kills))
        for pack in rng.sample(packs, rebuilds_per_kill):
            assert service.http.post(f"/api/v1/packs/{pack}/rebuild").status_code in (202, 404)
        if kill % OUTAGE_EVERY == 3:
            await asyncio.sleep(0.5)
            await asyncio.to_thread(bench.broker.stop)
            await asyncio.to_thread(bench.broker.start)
        if kill % OUTAGE_EVERY == 6:
            bench.database.kill()
        await kill_repeatedly(service, 1, seed=kill)
        if kill % OUTAGE_EVERY == 8:
            await asyncio.to_thread(bench.database.start)
        await publishing


def shift_s(trip: dict, stored: Iterable[dict]) -> float:
    """To the nearest stored trip like it."""
    alike = (
        each for each in stored if all(each.get(key) == trip[key] for key in ("pack", "kind", "protection"))
    )
    return min((abs(from_iso(each["ts"]) - from_iso(trip["ts"])) for each in alike), default=math.inf)


async def compare_late(bench: Rig, ordeal: Ordeal) -> str:
    """Packs teach each other in another order here, so what rests on an estimate may differ."""
    await ordeal.assert_every_sample_is_stored(bench.service, timeout_s=600)
    stored = {event["id"]: event for event in await ordeal.stored_events(bench.service)}
    events, _ = ordeal.undisturbed
    ordeal.assert_none_is_fed_twice(bench.service)
    totals = bench.service.get("rebuilds", limit=1)["totals"]
    assert (totals["failed"], totals["late_samples"]) == (0, 0)

    def sorts(these: dict, others: dict) -> dict[str, int]:
        return dict(
            Counter(each.get("rule", each["kind"]) for key, each in these.items() if key not in others)
        )

    trips = [key for key, event in events.items() if event["kind"] == "trip"]
    shifts_s = [shift_s(events[key], stored.values()) for key in trips]
    return (
        f"each trip has one of the same pack and protection within {max(shifts_s):.2f} s\n"
        f"{len(events.keys() & stored.keys()):,} of an in-order run's {len(events):,} events are stored, "
        f"and {sum(key in stored for key in trips)} of its {len(trips)} trips\n"
        f"missing: {sorts(events, stored)}; besides: {sorts(stored, events)}"
    )


async def main(kills: int, is_late: bool) -> None:
    ordeal = Ordeal(packs=4 * kills, samples_per_pack=1000)
    if is_late:
        ordeal.delay_some()
    with rig(CONFIG) as bench, bench.service as service:
        await torment(bench, ordeal, kills, REBUILDS_PER_KILL if is_late else 0)
        if is_late:
            verdict = await compare_late(bench, ordeal)
        else:
            await ordeal.assert_nothing_is_lost(service)
            events, states = ordeal.undisturbed
            verdict = f"{len(events):,} events and {len(states)} final states equal an undisturbed run's"
    outages = kills // OUTAGE_EVERY
    print(f"{kills} kills, {outages} broker restarts, {outages} InfluxDB kills:")
    print(f"all {ordeal.sent:,} samples are stored\n{verdict}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50, choices=range(OUTAGE_EVERY, 101, OUTAGE_EVERY))
    parser.add_argument("--late", action="store_true")
    given = parser.parse_args()
    asyncio.run(main(given.kills, given.late))
