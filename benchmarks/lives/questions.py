"""What is asked of a twin, with the true answer and that of a simple method."""

from collections.abc import Iterator, Sequence
from statistics import linear_regression
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.lives.ageing import END_OF_LIFE
from benchmarks.lives.recorder import Discharge

_POINTS = (0.25, 0.5, 0.75, 0.9)  # of a discharge
_LIFE_POINTS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_NEIGHBOURS = 5


class Question(NamedTuple):
    pack: str
    ts: int
    asks: Literal["known", "new", "soh", "cycles_left"]
    truth: float
    simple: float


class Checkup(NamedTuple):
    """A pack as one of its cycles begins."""

    ts: int
    cycles: float
    health: float
    last_share: float  # the charge last seen to move, over the rating


def known(pack: str, discharge: Discharge, last: Discharge) -> Iterator[Question]:
    """Simply: it will give as much as the last discharge that ran to the cut."""
    for count in _rows_seen(discharge):
        yield _time_left(pack, "known", discharge, count, _counted_ah(last)[-1])


def new(pack: str, discharge: Discharge, earlier: Sequence[Discharge]) -> Iterator[Question]:
    """Simply: it will give as much as the fleet's discharges whose voltage ran most like it so far."""
    curves = [(_counted_ah(other), [row.volts for row in other.rows]) for other in earlier]
    for count in _rows_seen(discharge):
        drawn_ah, volts = _counted_ah(discharge)[:count], [row.volts for row in discharge.rows[:count]]
        misfits = [np.mean((np.interp(drawn_ah, *curve) - volts) ** 2) for curve in curves]
        totals_ah = [curves[index][0][-1] for index in np.argsort(misfits)[:_NEIGHBOURS]]
        yield _time_left(pack, "new", discharge, count, float(np.mean(totals_ah)))


def soh(pack: str, checkup: Checkup) -> Question:
    return Question(pack, checkup.ts, "soh", round(checkup.health, 3), round(checkup.last_share, 3))


def cycles_left(pack: str, checkups: Sequence[Checkup]) -> Iterator[Question]:
    """Simply: a straight line through all capacities so far. Not asked of a pack that outlives its log."""
    end = 1 + max(index for index, checkup in enumerate(checkups) if checkup.health >= END_OF_LIFE)
    if end == len(checkups):
        return
    for point in _LIFE_POINTS:
        past = checkups[: max(3, round(point * end))]
        now = past[-1]
        slope, start = linear_regression([then.cycles for then in past], [then.last_share for then in past])
        simple = max(0.0, (END_OF_LIFE - start) / slope - now.cycles) if slope < 0 else 9999
        yield Question(
            pack, now.ts, "cycles_left", round(checkups[end].cycles - now.cycles, 1), round(simple, 1)
        )


def _rows_seen(discharge: Discharge) -> list[int]:
    span_s = discharge.end_ts - discharge.start_ts
    counts = (
        sum(row.ts <= discharge.start_ts + point * span_s for row in discharge.rows) for point in _POINTS
    )
    return [count for count in counts if count >= 2]


def _counted_ah(discharge: Discharge) -> NDArray[np.float64]:
    seconds = np.diff([discharge.start_ts, *(row.ts for row in discharge.rows)])
    return np.cumsum(seconds * [-row.amps / 3600 for row in discharge.rows], dtype=np.float64)


def _time_left(
    pack: str, asks: Literal["known", "new"], discharge: Discharge, count: int, total_ah: float
) -> Question:
    ts, drawn_ah = discharge.rows[count - 1].ts, _counted_ah(discharge)[count - 1]
    simple_s = max(0.0, float(total_ah / drawn_ah - 1) * (ts - discharge.start_ts))
    return Question(pack, ts, asks, discharge.end_ts - ts, round(simple_s, 1))
