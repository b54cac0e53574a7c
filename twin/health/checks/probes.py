"""Cells have thermal mass: a real temperature gets where it is by degrees, or else goes on moving."""

from math import exp
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from twin.health.checks.case import Case, Cause, without
from twin.health.checks.cut import CutWatch
from twin.health.checks.usual import MAX_C, MISSING_PROBE_C
from twin.sample import Sample

_IMPOSSIBLE_UNDER_C, _IMPOSSIBLE_OVER_C = -70.0, 1000.0  # between MAX_C and this, a pack is on fire
_MILD_C = (5.0, 45.0)  # such a reading harms nothing, and is most likely the true one
_WINDOW_K = 5.0
_UNBROKEN_S = 15.0  # between samples further apart, the firmware may have restarted

# The most that a sound probe moves between samples: its own scatter, plus a plunge into other surroundings,
# plus the cells' losses with no cooling (0.15 V for each 1C, into 15 J/K for each Ah).
_SCATTER_K = 8.0
_PLUNGE_K, _PLUNGE_S = 60.0, 300.0
_HEATING_K_S = 0.01  # at 1C; it grows with the square

# With no earlier reading to go by:
_CLIMATE_C = (-40.0, 75.0)  # up to a parked car in the sun
_INTACT_UNDER_C = 125.0  # a separator melts at about this
_COLDER_THAN_OTHERS_K = 30.0  # something in a pack may make heat, but nothing makes cold

# A doubted reading is real after all if it moves on by this share of its jump, and by the least move:
_EARLY_SAMPLES = 3
_EARLY_SHARE, _EARLY_LEAST_K = 0.05, 2.0
_LATE_SHARE, _LATE_LEAST_K = 0.5, 5.0
_COOLED_SHARE = 0.25  # a reading that falls back further at once was a spike
_COLLAPSE_V = 0.5  # a cell that falls so far by itself has shorted inside

_GENTLE_K, _GENTLE_K_S = 2.0, 0.05  # how a pack in ordinary use moves


class _Unit(NamedTuple):
    per_kelvin: float
    at_freezing: float

    def to_celsius(self, reading: float) -> float:
        return (reading - self.at_freezing) / self.per_kelvin


_TENTHS = "0.1 °C"
_UNITS = {_TENTHS: _Unit(10, 0), "0.01 °C": _Unit(100, 0), "°F": _Unit(1.8, 32), "kelvin": _Unit(1, 273.15)}


class ProbeDoubt(msgspec.Struct, gc=False, omit_defaults=True):
    cause: Cause
    message: str | None  # none for an empty input
    cut: CutWatch
    first_c: float
    latest_c: float
    expected_c: float | None = None  # the reading before, or else the other probes'
    unit: str | None = None  # that would explain it
    samples: int = 1

    @property
    def is_reading(self) -> bool:
        """Whether it is a temperature at all, which a chip might act on."""
        return _IMPOSSIBLE_UNDER_C <= self.latest_c <= _IMPOSSIBLE_OVER_C


class ProbeWatch(msgspec.Struct, omit_defaults=True):
    doubts: dict[int, ProbeDoubt] = {}  # by index
    held: Sample | None = None  # kept from the chips until the next sample tells

    def check(self, case: Case) -> list[Sample]:
        """Gives the held sample, without the readings that have proved false."""
        temps, usual, doubts = case.believed.temps, case.usual, self.doubts
        false, unusual = set(doubts), bool(doubts)
        for index in [index for index in doubts if index >= len(temps)]:
            del doubts[index]
        for index, celsius in enumerate(temps):
            if celsius is None:
                continue
            if index in doubts:
                if _review(case, doubts, index, celsius):
                    false.remove(index)
            elif not usual.coldest_c <= celsius <= usual.hottest_c:
                unusual = True
                if doubt := _judge(case, index, celsius, _before(case, index)):
                    doubts[index] = doubt
        if doubts:
            _withhold(case, doubts)
        if unusual and (known := [celsius for celsius in case.believed.temps if celsius is not None]):
            usual.coldest_c = max(min(known) - _WINDOW_K, MISSING_PROBE_C[1] + 0.01)
            usual.hottest_c = max(known) + _WINDOW_K

        held, self.held = self.held, None
        if held is None:
            return []
        false -= {index for index, doubt in doubts.items() if doubt.cut.cut and case.linked}
        return [replace(held, temps=without(held.temps, false))]

    def holds(self, case: Case) -> bool:
        """Keep back what may be a value at power-on: a brief use would end in a stop, and so in a trip."""
        if case.linked and _seconds(case) <= _UNBROKEN_S:
            return False
        temps = case.raw.temps
        for index, doubt in self.doubts.items():
            if doubt.samples == 1 and temps[index] is not None and doubt.first_c > _CLIMATE_C[1]:
                self.held = case.sensed
        return self.held is not None


def _withhold(case: Case, doubts: dict[int, ProbeDoubt]) -> None:
    """The chips see a doubt's first sample. One sample trips nothing, and a real fire then loses no time."""
    temps, hidden = case.believed.temps, []
    for index, doubt in doubts.items():
        fresh = doubt.samples == 1 and doubt.message is not None
        if not ((doubt.cut.follow(case) or fresh) and doubt.is_reading):
            hidden.append(index)
        plain = doubt.samples > 1 or doubt.cause is Cause.IMPOSSIBLE_VALUE
        if doubt.message and plain and temps[index] is not None:
            case.complain(doubt.cause, doubt.message)
    case.believed = replace(case.believed, temps=without(temps, doubts))
    case.sensed = replace(case.sensed, temps=without(temps, hidden))


def _before(case: Case, index: int) -> float | None:
    linked = case.linked
    return linked.temps[index] if linked and index < len(linked.temps) else None


def _judge(case: Case, index: int, celsius: float, before_c: float | None) -> ProbeDoubt | None:
    if before_c is not None and abs(celsius - before_c) <= _reach_k(case):
        if celsius <= _CLIMATE_C[1] or celsius - before_c <= _PLUNGE_K / 2 + _heating_k(case):
            return None
        before_c = None  # there was time enough, but no surroundings are so hot

    def doubt(cause: Cause, message: str | None, expected_c: float | None = before_c) -> ProbeDoubt:
        return ProbeDoubt(cause, message, CutWatch.start(case), celsius, celsius, expected_c, unit)

    reads, unit = f"{index + 1} reads {celsius:g} °C", _unit_of(case, celsius, before_c)
    hint = f"the firmware seems to send {unit}" if unit else None
    if celsius in MISSING_PROBE_C:
        return doubt(Cause.PROBE_READING, None)
    if before_c is not None and celsius <= _IMPOSSIBLE_OVER_C and _is_burning(case, celsius, before_c):
        return None
    if not _IMPOSSIBLE_UNDER_C <= celsius <= MAX_C:
        return doubt(Cause.IMPOSSIBLE_VALUE, f"An impossible value: probe {reads}{f'; {hint}' * bool(hint)}")
    if case.bounds.bench:
        return None

    if before_c is not None:
        jumped = f"Probe {index + 1} went from {before_c:g} to {celsius:g} °C faster than cells can"
        if unit or not _is_mild(celsius):
            return doubt(Cause.PROBE_READING, f"{jumped}: {hint or _likely_cause(celsius, before_c)}")
        if not _is_mild(before_c):
            case.complain(Cause.PROBE_READING, f"{jumped}: the first reading was likely false")
        return None
    others_c = [other for other in case.believed.temps if other is not None and _is_mild(other)]
    if others_c and celsius <= min(others_c) - _COLDER_THAN_OTHERS_K:
        message = f"Probe {reads} beside one at {min(others_c):g} °C: it is likely absent or unplugged"
        return doubt(Cause.PROBE_READING, message, min(others_c))
    if not case.bounds.cold_limit_c <= celsius <= case.bounds.hot_limit_c:
        why = hint or "likely its value at power-on, or that of an open or shorted probe"
        return doubt(Cause.PROBE_READING, f"Probe {reads} with nothing to bear it out: {why}")
    return None


def _likely_cause(celsius: float, before_c: float) -> str:
    if celsius < before_c:
        return "it is likely unplugged, or its wire broken"
    if before_c < _MILD_C[0]:
        return "its value likely wraps round under 0 °C"
    return "it is likely shorted or reset"


def _unit_of(case: Case, reading: float, before_c: float | None) -> str | None:
    if before_c is None:
        return _TENTHS if _INTACT_UNDER_C < reading <= 10 * _MILD_C[1] else None
    within_k = min(_gentle_k(case) / 2, abs(before_c) / 4)
    return next(
        (name for name, unit in _UNITS.items() if abs(unit.to_celsius(reading) - before_c) < within_k), None
    )


def _review(case: Case, doubts: dict[int, ProbeDoubt], index: int, celsius: float) -> bool:
    """Whether the doubted reading has proved real."""
    doubt = doubts[index]
    if doubt.message and doubt.is_reading and _is_real(case, doubt, celsius):
        del doubts[index]
        return True
    if _has_recovered(case, doubt, celsius):
        del doubts[index]
        if doubt.message and doubt.samples == 1:
            case.complain(doubt.cause, doubt.message)
    elif doubt.message is None and celsius not in MISSING_PROBE_C:
        del doubts[index]
        if other := _judge(case, index, celsius, doubt.expected_c if case.linked else None):
            doubts[index] = other
    else:
        doubt.latest_c, doubt.samples = celsius, doubt.samples + 1
    return False


def _is_real(case: Case, doubt: ProbeDoubt, celsius: float) -> bool:
    """A false reading sits still, while cells that heat so fast go on heating, or else cool."""
    if not _IMPOSSIBLE_UNDER_C <= celsius <= _IMPOSSIBLE_OVER_C or celsius in MISSING_PROBE_C:
        return False
    step_k, early = celsius - doubt.latest_c, doubt.samples < _EARLY_SAMPLES
    if early and celsius > _MILD_C[1] and _has_collapsed(case):
        return True
    if doubt.unit:
        return early and bool(case.linked) and step_k / _UNITS[doubt.unit].per_kelvin > _gentle_k(case)
    smooth = abs(step_k) <= _reach_k(case)
    if doubt.expected_c is None:
        if not (smooth or (early and step_k > 0 and doubt.first_c > _MILD_C[1])):
            return False
        if _CLIMATE_C[0] <= doubt.first_c <= _CLIMATE_C[1]:
            return True
        if 0 < doubt.first_c <= _INTACT_UNDER_C:
            return step_k != 0

    jump_k = doubt.first_c - (_MILD_C[1] if doubt.expected_c is None else doubt.expected_c)
    onward_k = (celsius - doubt.first_c) * (1 if jump_k > 0 else -1)
    if early and onward_k > -_COOLED_SHARE * abs(jump_k):
        return abs(onward_k) >= max(_EARLY_SHARE * abs(jump_k), _EARLY_LEAST_K)
    return smooth and onward_k >= max(_LATE_SHARE * abs(jump_k), _LATE_LEAST_K)


def _has_recovered(case: Case, doubt: ProbeDoubt, celsius: float) -> bool:
    """Whether the reading is back where a true one may be."""
    if celsius in MISSING_PROBE_C or not _CLIMATE_C[0] <= celsius <= _CLIMATE_C[1]:
        return False
    if doubt.unit:
        as_sent_c = _UNITS[doubt.unit].to_celsius(doubt.latest_c)
        if not case.linked:
            return celsius <= _MILD_C[1]
        return abs(celsius - as_sent_c) < min(abs(celsius - doubt.latest_c), _reach_k(case))
    if _is_mild(celsius) or any(
        other is not None and abs(celsius - other) <= _SCATTER_K
        for other in (doubt.expected_c, *(case.previous.temps if case.previous else ()))
    ):
        return True
    # It has left the false value for the side that it came from, and may have drifted meanwhile.
    origin_c = sum(_MILD_C) / 2 if doubt.expected_c is None else doubt.expected_c
    return abs(celsius - origin_c) < abs(celsius - doubt.latest_c) and abs(celsius - origin_c) < _PLUNGE_K / 2


def _is_burning(case: Case, celsius: float, before_c: float) -> bool:
    """A jump upwards needs no second sample if the pack was overheating already, or a cell bears it out."""
    return celsius > before_c and (before_c > _CLIMATE_C[1] or _has_collapsed(case))


def _has_collapsed(case: Case) -> bool:
    sample, before = case.believed, case.linked
    if before is None or (sample.current or 0.0) < (before.current or 0.0) - case.bounds.size_ah:
        return False
    pairs = zip(before.cells, sample.cells, strict=False)
    return any(then is not None and now is not None and then - now >= _COLLAPSE_V for then, now in pairs)


def _is_mild(celsius: float) -> bool:
    return _MILD_C[0] <= celsius <= _MILD_C[1]


def _seconds(case: Case) -> float:
    return case.raw.ts - case.previous.ts if case.previous else 0.0


def _heating_k(case: Case) -> float:
    """What the current can have added since the last sample."""
    sample, before = case.believed, case.linked
    if before is None or case.bounds.capacity_ah is None:
        return 0.0
    amps = max(abs(each or 0.0) for each in (before.current, sample.current, sample.current_min))
    return _HEATING_K_S * (amps / case.bounds.capacity_ah) ** 2 * _seconds(case)


def _reach_k(case: Case) -> float:
    return _SCATTER_K + _PLUNGE_K * (1 - exp(-_seconds(case) / _PLUNGE_S)) + _heating_k(case)


def _gentle_k(case: Case) -> float:
    return _GENTLE_K + _GENTLE_K_S * _seconds(case) + _heating_k(case)
