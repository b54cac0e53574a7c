"""The latest readings of one battery, each with its age, and the sample that they make."""

import math
from typing import Any

import msgspec

from services.intake import batches, extremes, readings
from services.intake.clocks.dating import Draft
from services.intake.mapping.fields import Reading
from services.intake.mapping.rounds import Round
from services.intake.mapping.settings import Mapping
from services.intake.native import SCALARS
from twin import Sample

_FORGET_S = 3600.0  # a cell or a probe that stays unheard for this long has been removed
_CONTEXT_ROLES = frozenset(
    {"temp", "ts", "uptime_s", "pack", "direction", "fresh"}
)  # alone, these make no sample


class _Held(msgspec.Struct, gc=False):
    value: Any
    heard_ts: float
    max_age_s: float


class Battery:
    __slots__ = (
        "_expected_cells",
        "_held",
        "_invert_current",
        "_mapping",
        "_switches",
        "_warm_ts",
        "_wired_cells",
        "stated_cells",
    )

    def __init__(self, mapping: Mapping, expected_cells: int, *, invert_current: bool) -> None:
        self.stated_cells = 0  # the gateway's own count, if it sends one
        self._mapping, self._invert_current = mapping, invert_current
        self._expected_cells = expected_cells  # the configured profile's count, until `_warm_ts`
        self._warm_ts = math.inf  # by when every cell should have been heard
        self._wired_cells = expected_cells  # the highest cell that is known to be no unused input
        self._held: dict[str, dict[int, _Held]] = {}
        self._switches = [field.role for field in mapping.fields if field.switch]

    @property
    def cells(self) -> int:
        heard = max(self._held.get("cell", ()), default=0)
        wired = min(heard, self._wired_cells) if self._mapping.padded else heard
        return self.stated_cells or (wired and max(wired, self._expected_cells))

    @property
    def stale(self) -> bool:
        """The gateway says that its BMS is silent, and that the numbers it sends are old."""
        return self._value("fresh") is False

    def recall(self, reading: Reading, received_ts: float) -> None:
        """A retained reading may be of any age: it shows which cells there are, but not what they read."""
        if reading.max_age_s == math.inf:
            self._hold(reading, received_ts)
        elif reading.role == "cell" and reading.n not in self._held.get("cell", ()):
            self._hold(reading, received_ts).value = None

    def take(self, updates: Round) -> bool:
        """Age the readings, and lay a round over them. True if it has any that call for a sample."""
        start_ts = updates[0].received_ts
        self._warm_ts = min(self._warm_ts, start_ts + self._mapping.max_age_s)
        if start_ts >= self._warm_ts:
            self._expected_cells = 0
        self.expire(start_ts)
        roles = set()
        for update in updates:
            for reading in update.readings:
                self._hold(reading, update.received_ts)
                roles.add(reading.role)
        for role in ("cell", "temp"):
            if role in roles:
                since_ts = start_ts - _FORGET_S
                self._held[role] = {
                    n: held for n, held in self._held[role].items() if held.heard_ts > since_ts
                }
        return not roles <= _CONTEXT_ROLES

    def expire(self, now_ts: float | None = None) -> None:
        """Drop the readings that are too old at `now_ts`; without it, all that can grow old."""
        for role, by_number in list(self._held.items()):
            for held in by_number.values():
                ageless = held.max_age_s == math.inf
                if not ageless and (now_ts is None or abs(now_ts - held.heard_ts) >= held.max_age_s):
                    held.value = None
                    if role == "current":
                        self._held.pop(role, None)  # not sent, which differs from sent as unknown

    def draft(self, pack: str, doubt: batches.Doubt, *, own_current: bool) -> Draft | None:
        """`None` while there are no cells, or neither a cell nor the current is known."""
        cells = readings.cell_volts(sent_cells := self._values("cell", self.cells))
        current = self._current() if own_current else None
        if not cells or (current is None and cells.count(None) == len(cells)):
            return None
        latest = {role: self._value(role) for role in self._held}
        for role in self._switches:
            latest[role] = _borne_out(latest.get(role), current, 1 if role == "chg_fet" else -1)
        sample = Sample(
            ts=0.0,
            cells=cells,
            current=current,
            temps=tuple(self._values("temp", max(self._held.get("temp", ()), default=0))),
            pack=pack,
            balancing=self._balancing(len(cells)),
            **{role: value for role, value in latest.items() if role in SCALARS},
            **extremes.cleaned(latest, sent_cells, self._invert_current, doubt),
        )
        return Draft(sample, latest.get("ts"), batches.uptime_in(latest, doubt))

    def _hold(self, reading: Reading, received_ts: float) -> _Held:
        role, n, value, max_age_s = reading
        if role == "cell" and value:
            self._wired_cells = max(self._wired_cells, n)
        held = _Held(value, received_ts, 0 if role == "ts" else max_age_s)
        self._held.setdefault(role, {})[n] = held
        return held

    def _value(self, role: str) -> Any:
        return by_number[0].value if (by_number := self._held.get(role)) and 0 in by_number else None

    def _values(self, role: str, count: int) -> list[Any]:
        by_number = self._held.get(role, {})
        return [by_number[n].value if n in by_number else None for n in range(1, count + 1)]

    def _current(self) -> float | None:
        sent, power, voltage = self._value("current"), self._value("power"), self._value("voltage")
        if "current" not in self._held and power is not None and voltage:
            sent = round(power / voltage, 3)
        current = readings.amps(sent, invert=self._invert_current)
        direction = self._value("direction")
        return math.copysign(current, direction) if current and direction else current

    def _balancing(self, cells: int) -> tuple[int, ...] | None:
        if (listed := self._value("balancing")) is not None:
            return readings.cell_numbers(listed, cells)
        flags = self._values("balancing", cells)
        return None if flags.count(None) == cells else tuple(n for n, on in enumerate(flags, 1) if on)


def _borne_out(enabled: bool | None, current: float | None, direction: int) -> bool | None:
    """A FET's state from its switch. That stays on through a trip, and may be off without effect."""
    if current is None:
        return None if enabled else enabled
    return enabled if enabled == (current * direction > 0) else None
