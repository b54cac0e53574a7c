"""Which packs need attention, and the ways to filter and sort a fleet."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Literal

from services.api.paging import SCAN_SLICE, Order, SortKey
from services.slices import in_slices
from twin.events import Rule, Severity
from twin.state import PackSummary

Status = Literal["online", "offline", "sleeping", "tripped", "balancing", "alerting", "attention"]
Sort = Literal[
    "attention", "pack", "ts", "soc", "soh", "spread_mv", "current", "next_trip_ts",
    "-attention", "-pack", "-ts", "-soc", "-soh", "-spread_mv", "-current", "-next_trip_ts",
]  # fmt: skip

URGENCY: dict[Severity | None, int] = {"critical": 0, "warning": 1, "info": 2, None: 3}
_GROUPS = 4  # among packs of one urgency


def attention(pack: PackSummary) -> Severity | None:
    """The pack's gravest alert. Cut off or lost is a warning at least; run flat or asleep is not."""
    is_cut_off = bool(pack.tripped) and (Rule.TRIP, "info") not in pack.alerts
    level: Severity | None = "warning" if is_cut_off or not (pack.online or pack.sleeping) else None
    for _, severity in pack.alerts:
        if URGENCY[severity] < URGENCY[level]:
            level = severity
    return level


HAS_STATUS: dict[Status, Callable[[PackSummary], bool]] = {
    "online": lambda pack: pack.online,
    "offline": lambda pack: not pack.online,
    "sleeping": lambda pack: pack.sleeping,
    "tripped": lambda pack: bool(pack.tripped),
    "balancing": lambda pack: pack.balancing,
    "alerting": lambda pack: bool(pack.alerts),
    "attention": lambda pack: attention(pack) is not None,
}


async def count_by_status(packs: Sequence[PackSummary]) -> dict[Status, int]:
    counts = dict.fromkeys(HAS_STATUS, 0)
    async for piece in in_slices(packs, SCAN_SLICE):
        for status, has_status in HAS_STATUS.items():
            counts[status] += sum(map(has_status, piece))
    return counts


def pack_order(sort: Sort) -> Order[PackSummary]:
    field, descending = sort.removeprefix("-"), sort.startswith("-")
    if field == "attention":
        return Order(sort, _by_attention, descending)
    if field == "pack":
        return Order(sort, lambda pack: (0, 0, pack.pack), descending)
    read, sign = attrgetter(field), -1 if descending else 1

    def by_reading(pack: PackSummary) -> SortKey:
        value = read(pack)
        return (1, 0, pack.pack) if value is None else (0, sign * value, pack.pack)  # unknown comes last

    return Order(sort, by_reading)


def _by_attention(pack: PackSummary) -> SortKey:
    """Gravest first. Among equals: cut off, nearest to a trip, with the widest spread, and merely silent."""
    level = attention(pack)
    rank = _GROUPS * URGENCY[level]
    if pack.tripped and (level == "info" or (Rule.TRIP, "info") not in pack.alerts):
        return rank, 0, pack.pack
    if pack.online and pack.next_trip_ts is not None:
        return rank + 1, pack.next_trip_ts - pack.ts, pack.pack
    if any(severity == level and rule is not Rule.OFFLINE for rule, severity in pack.alerts):
        return rank + 2, -(pack.spread_mv or 0), pack.pack
    return rank + 3, int(not pack.online), pack.pack
