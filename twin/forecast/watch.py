"""The chips' limits in the form that a kernel can check along a path."""

import math
from typing import cast

import numpy as np

from twin.cells.kernels import Floats, Integers, Record, Records, array, clamp, helper
from twin.chips.limits import Limit, Signal, When
from twin.events import Protection

# The signals that can be foreseen.
HIGHEST_V, LOWEST_V, CHARGE_A, DISCHARGE_A, HOTTEST_C, COLDEST_C, CHARGING_S = range(SIGNALS := 7)
_SIGNALS = {
    Signal.HIGHEST_CELL_V: HIGHEST_V,
    Signal.LOWEST_CELL_V: LOWEST_V,
    Signal.CHARGE_A: CHARGE_A,
    Signal.DISCHARGE_A: DISCHARGE_A,
    Signal.HOTTEST_C: HOTTEST_C,
    Signal.COLDEST_C: COLDEST_C,
    Signal.CHARGING_S: CHARGING_S,
}
_DIRECTIONS = {  # the least and the greatest sign of the current
    When.ALWAYS: (-1, 1),
    When.CHARGING: (1, 1),
    When.DISCHARGING: (-1, -1),
    When.NOT_DISCHARGING: (0, 1),
}
_PROTECTIONS = tuple(Protection)

PROTECTIONS = len(_PROTECTIONS)


class LimitRow(Record):
    """Its margin is `offset + gain × signal`, give or take `tolerance`."""

    protection: int
    signal: int
    offset: float
    gain: float
    tolerance: float
    delay_s: float
    least_sign: float
    most_sign: float


class Watch(Record):
    """For each signal, the limit that one member of the ensemble would meet first."""

    limit: Integers = array(SIGNALS, of="<i8")
    offset: Floats = array(SIGNALS)
    gain: Floats = array(SIGNALS)


_MOST_TABLES = 4096
_tables: dict[tuple[int, tuple[Protection | None, ...]], tuple[tuple[Limit, ...], Records[LimitRow]]] = {}


def protection_at(index: int) -> Protection:
    return _PROTECTIONS[index]


def foreseeable(limits: tuple[Limit, ...], excluded: tuple[Protection | None, ...]) -> list[Limit]:
    return [
        limit
        for limit in limits
        if limit.signal in _SIGNALS
        and limit.protection not in excluded
        and limit.protection is not Protection.ZERO_VOLT_INHIBIT
    ]


def tabulate(limits: tuple[Limit, ...], excluded: tuple[Protection | None, ...]) -> Records[LimitRow]:
    """Packs share their limits until one narrows a band, so identity finds the table, quicker than a hash."""
    key = (id(limits), excluded)
    if key not in _tables:
        if len(_tables) >= _MOST_TABLES:
            _tables.clear()
        _tables[key] = limits, _tabulate(limits, excluded)  # keeping `limits` keeps its id from being reused
    return _tables[key][1]


def _tabulate(limits: tuple[Limit, ...], excluded: tuple[Protection | None, ...]) -> Records[LimitRow]:
    rows = [
        (
            _PROTECTIONS.index(limit.protection),
            _SIGNALS[limit.signal],
            limit.margin(0) - limit.margin((limit.low + limit.high) / 2),
            limit.margin(1) - limit.margin(0),
            (limit.high - limit.low) / 2,
            limit.delay_s,
            *_DIRECTIONS[limit.when],
        )
        for limit in foreseeable(limits, excluded)
    ]
    return cast("Records[LimitRow]", np.array(rows, LimitRow.dtype))


@helper
def arm(watch: Watch, limits: Records[LimitRow], sign: float, normal: float) -> None:
    """Choose the limits that hold while the current has this `sign`, each at one place in its tolerance."""
    for signal in range(SIGNALS):
        watch.limit[signal], watch.offset[signal] = -1, math.inf
    for index in range(len(limits)):
        limit = limits[index]
        offset = limit.offset + limit.tolerance * clamp(normal / 2, -1.0, 1.0)
        if limit.least_sign <= sign <= limit.most_sign and offset < watch.offset[limit.signal]:
            watch.limit[limit.signal] = index
            watch.offset[limit.signal], watch.gain[limit.signal] = offset, limit.gain


@helper
def crossing(watch: Watch, signal: int, before: Floats, after: Floats) -> float:
    """How far into a step `signal` passed its limit, or -1 if it did not."""
    if watch.limit[signal] < 0:
        return -1.0
    last = watch.offset[signal] + watch.gain[signal] * after[signal]
    if not last < 0:
        return -1.0
    first = watch.offset[signal] + watch.gain[signal] * before[signal]
    return float(first / (first - last)) if first > 0 else 0.0
