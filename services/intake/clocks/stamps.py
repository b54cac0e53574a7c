"""Reads a pack's own stamps, and judges its clock by the times at which they arrive.

A stamp from the future is wrong, unless a sped-up bench has run there from the present.
One from the past may just be late. A backlog catches up and a wrong clock
never does, so a lag is suspect once it has been steady for a while. Even that may be a slow link's: the clock
is blamed only if it has stepped back behind the pack's own samples, or is off by a time zone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import NamedTuple

from services.intake import readings
from services.intake.clocks import series, zones
from services.intake.inputs import Message
from services.intake.memory import Memory
from twin.sample import ClockCause
from twin.timestamps import to_micros

EARLIEST_TS = 978_307_200.0  # 2001: clocks that were never set start in 1970 or 2000
TOLERANCE_S = 120.0

_YEAR_2000_TS = 946_684_800.0
_ZONE_STEP_S, _WIDEST_ZONE_S = 900.0, 14 * 3600.0
_STEADY_LAG_S, _STEADY_FOR_S, _STEADY_MESSAGES = 1.5, 10.0, 3
_LONGEST_PACE_S = 900.0  # uploads further apart than this may each be as late as the last
_BENCH_SPEED, _BENCH_STEP_S, _BENCH_AHEAD_S = 1.5, 300.0, 86_400.0  # the least, the longest, the furthest
_UPLOAD_PAUSE_S, _NEXT_S = 2.0, 0.001
_MAX_PACKS = 200_000


class Judged(NamedTuple):
    times: list[float | None]  # as the clock tells them
    causes: list[ClockCause | None]  # for those that cannot be believed
    error_s: float | None  # how far the clock is ahead, if it is still wrong at the newest stamp
    doubt: str | None = None


def as_timer(ts: float) -> float:
    """A wrong clock's reading. One that was never set has counted from its start, like an uptime."""
    return ts - _YEAR_2000_TS if _YEAR_2000_TS <= ts < EARLIEST_TS else ts


class Arrivals:
    """History is keyed by pack and microsecond, so the times of arrival that this gives always rise."""

    __slots__ = ("_last_micros",)

    def __init__(self) -> None:
        self._last_micros = 0

    def next_ts(self, received_ts: float) -> float:
        self._last_micros = max(to_micros(received_ts), self._last_micros + 1)
        return self._last_micros / 1_000_000


@dataclass(slots=True)
class _Lag:
    """How old a pack's stamps have been on arrival, since when."""

    lag_s: float
    since_ts: float
    last_ts: float
    messages: int = 1
    is_believed: bool = False


@dataclass(slots=True)
class _Lead:
    """Since when a pack's stamps have been ahead of their arrival, and the newest that was believed."""

    since_ts: float
    newest_ts: float


class Stamps:
    def __init__(self, zone: tzinfo | None, newest_ts_of: Callable[[str], float | None]) -> None:
        self._zone, self._newest_ts_of = zone, newest_ts_of
        self._last_local_ts: dict[str, float] = {}
        self.lagging: dict[str, _Lag] = {}  # the packs whose last stamp was old
        self._last_old: dict[str, tuple[float, float]] = {}  # a pack's last old stamp, and its arrival
        self._leading: dict[str, _Lead] = {}

    def note_old(self, pack: str, ts: float, now_ts: float) -> None:
        if len(self._last_old) >= _MAX_PACKS:
            self._last_old.clear()
        self._last_old[pack] = ts, now_ts

    def place_in_backlog(self, pack: str, now_ts: float) -> float | None:
        """A time for one wrong stamp amid old ones. At its arrival, it would pass for the pack's present."""
        ts, received_ts = self._last_old.pop(pack, (0.0, -math.inf))
        return ts + _NEXT_S if now_ts - received_ts < _UPLOAD_PAUSE_S else None

    def note_lead(self, pack: str, ts: float, now_ts: float) -> None:
        """Follow a stamp that is ahead of its arrival, and is believed."""
        lead = self._leading.get(pack)
        if lead is None or lead.newest_ts < now_ts:
            if len(self._leading) >= _MAX_PACKS:
                self._leading.clear()
            self._leading[pack] = _Lead(now_ts, ts)
        else:
            lead.newest_ts = max(lead.newest_ts, ts)

    def _is_sped_up(self, pack: str, dates: list[float], now_ts: float) -> bool:
        """Whether stamps have run ahead from the present without a leap, and faster than any clock drifts."""
        lead = self._leading.get(pack)
        if lead is None or lead.newest_ts < now_ts:
            if abs(dates[0] - now_ts) > TOLERANCE_S:
                return False
            lead = _Lead(now_ts, dates[0])
        steps = pairwise([lead.newest_ts, *(ts for ts in dates if ts > lead.newest_ts)])
        return (
            _BENCH_SPEED * (now_ts - lead.since_ts) <= dates[-1] - lead.since_ts
            and dates[-1] - now_ts <= _BENCH_AHEAD_S
            and all(later - earlier <= _BENCH_STEP_S for earlier, later in steps)
        )

    def is_suspect(self, pack: str, lag_s: float, now_ts: float) -> bool:
        """Follow a pack's newest stamp, which is `lag_s` old on arrival: more than the tolerance."""
        lag = self.lagging.get(pack)
        if lag is None:
            if len(self.lagging) >= _MAX_PACKS:
                self.lagging.clear()
            self.lagging[pack] = _Lag(lag_s, now_ts, now_ts)
            return False
        if not -_STEADY_LAG_S <= lag_s - lag.lag_s <= _STEADY_LAG_S or now_ts - lag.last_ts > _LONGEST_PACE_S:
            lag.lag_s, lag.messages, lag.is_believed = lag_s, 1, False
            lag.since_ts = lag.last_ts = now_ts
            return False
        lag.messages += now_ts > lag.last_ts
        lag.last_ts = now_ts
        is_steady = lag.messages >= _STEADY_MESSAGES and now_ts - lag.since_ts >= _STEADY_FOR_S
        return is_steady and not lag.is_believed

    def judge(self, pack: str, stamps: Sequence[object], message: Message, memory: Memory) -> Judged:
        times = self._read(pack, stamps, message.received_ts)
        causes: list[ClockCause | None] = [
            (None if stamp is None else "unreadable") if ts is None else "unset" if ts < EARLIEST_TS else None
            for stamp, ts in zip(stamps, times, strict=True)
        ]
        dates = sorted(ts for ts in times if ts is not None and ts >= EARLIEST_TS)
        if not dates:
            return Judged(times, causes, None if "unset" in causes else memory.clock_error_s)
        is_local = self._zone is None and any(map(zones.local_moment, (stamps[0], stamps[-1])))
        lag_s, known_s = message.received_ts - dates[-1], memory.clock_error_s
        wrong_from_ts = dates[0]
        if (
            lag_s < 0
            and known_s is None
            and (lag_s >= -TOLERANCE_S or self._is_sped_up(pack, dates, message.received_ts))
        ):
            self.note_lead(pack, dates[-1], message.received_ts)
            lag_s = 0.0
        if lag_s < -TOLERANCE_S:
            wrong_from_ts, error_s = _first_of_the_future(dates, message.received_ts + TOLERANCE_S), -lag_s
        elif known_s is not None and _is_still_wrong(known_s, dates[0], lag_s, message, memory):
            error_s = known_s
        elif lag_s <= TOLERANCE_S:
            self.lagging.pop(pack, None)
            return Judged(times, causes, None)
        elif message.queued or not self.is_suspect(pack, lag_s, message.received_ts):
            return Judged(times, causes, None)
        elif _cause(-lag_s, is_local) == "zone" or dates[-1] < (self._newest_ts_of(pack) or 0):
            error_s = -lag_s
        else:
            self.lagging[pack].is_believed = True
            doubt = f"stamps keep arriving {_spelled(lag_s)} old, and are believed; check the pack's clock"
            return Judged(times, causes, None, doubt)

        cause = _cause(error_s, is_local)
        causes = [cause if ts and ts >= wrong_from_ts else was for ts, was in zip(times, causes, strict=True)]
        if known_s is not None and abs(error_s - known_s) <= TOLERANCE_S:
            return Judged(times, causes, known_s)
        way = "ahead" if error_s > 0 else "behind"
        doubt = f"the clock is {_spelled(error_s)} {way}, so its stamps are not used"
        if cause == "zone":
            doubt += "; if it keeps local time, set the source's timezone"
        is_stray = wrong_from_ts > dates[0] and times[-1] != dates[-1]
        return Judged(times, causes, None if is_stray else error_s, doubt)

    def _read(self, pack: str, stamps: Sequence[object], now_ts: float) -> list[float | None]:
        times = [readings.timestamp(stamp) for stamp in stamps]
        if self._zone is None:
            return times
        local = {
            at: moment
            for at, (stamp, ts) in enumerate(zip(stamps, times, strict=True))
            if ts and ts >= EARLIEST_TS and (moment := zones.local_moment(stamp))
        }
        if local:
            if len(self._last_local_ts) >= _MAX_PACKS:
                self._last_local_ts.clear()
            moments, latest_ts = list(local.values()), now_ts + TOLERANCE_S
            found = zones.instants(moments, self._zone, now_ts, latest_ts)
            if now_ts - max(found) > TOLERANCE_S:  # a backlog goes on from where it was
                found = zones.instants(moments, self._zone, self._last_local_ts.get(pack, now_ts), latest_ts)
            self._last_local_ts[pack] = found[-1]
            for at, ts in zip(local, found, strict=True):
                times[at] = ts
        return times


def _first_of_the_future(dates: list[float], latest_ts: float) -> float:
    """The stamps that lead up to a future one without a break are of the same clock."""
    at = next(at for at, ts in enumerate(dates) if ts > latest_ts)
    longest_step_s = (
        max(TOLERANCE_S, 10 * (series.usual_step_s(dates) or 0)) if len(dates) > 2 else TOLERANCE_S
    )
    while at and dates[at] - dates[at - 1] <= longest_step_s:
        at -= 1
    return dates[at]


def _is_still_wrong(error_s: float, first_ts: float, lag_s: float, message: Message, memory: Memory) -> bool:
    """Whether stamps that are not in the future are late ones from a clock that is known to be wrong."""
    if error_s < 0:
        return lag_s > max(-error_s - TOLERANCE_S, TOLERANCE_S)
    if not memory.boots or (lag_s <= TOLERANCE_S and not message.queued):
        return False
    boot = memory.boots[-1]  # putting the clock right would have set it back
    return boot.first_s < boot.newest_s < first_ts and boot.first_s >= EARLIEST_TS


def _cause(error_s: float, is_local: bool) -> ClockCause:
    zone_s = round(error_s / _ZONE_STEP_S) * _ZONE_STEP_S
    if is_local and 3600 <= abs(zone_s) <= _WIDEST_ZONE_S and abs(error_s - zone_s) <= TOLERANCE_S:
        return "zone"
    return "ahead" if error_s > 0 else "behind"


def _spelled(seconds: float) -> str:
    return f"{abs(seconds) / 60:.0f} min" if abs(seconds) < 3540 else f"{abs(seconds) / 3600:,.1f} h"
