"""The one place that cleans a value. Each function takes anything, and gives `None` for unknown."""

import math
import re
from collections.abc import Iterable
from typing import cast, get_args

from twin import Protection
from twin.sample import Led
from twin.timestamps import from_iso

# These ranges pass every real fault, and stop the fillers that firmware sends, such as 65535 and -127.
MIN_CELL_V, MAX_CELL_V = -5.0, 20.0  # an open sense wire can reverse one reading and double the next
MAX_INPUT_V = 60.0
# These pass mA and tenths of a degree too, so that the twin can name the wrong unit.
MAX_CURRENT_A = 1_000_000.0
MIN_TEMP_C, MAX_TEMP_C = -70.0, 1000.0
MISSING_PROBE_C = (-40.0, -39.0)
FILLER_A = (3276.7, 3276.8, 6553.5, 9999.0, 32767.0, 32768.0, 65535.0)  # either way
FILLER_C = (255.0, 327.67, 655.35, 999.0)
MAX_UPTIME_S = 4e9
FILLERS = frozenset({65535.0, 4294967295.0})
PROTECTIONS = tuple(protection.value for protection in Protection if protection is not Protection.UNKNOWN)

_MIN_MILLIVOLTS = 500.0
_LAST_TS = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_UNKNOWN_TEXT = re.compile(r"[-+]?(nan|inf|infinity|ovf)|none|null|unknown|unavailable|n/a|", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("true", "on", "yes", "high", "online"), True),
    **dict.fromkeys(("false", "off", "no", "low", "offline"), False),
}


def is_unknown(value: object) -> bool:
    """Whether it is how firmware says that it has no value."""
    return value is None or (isinstance(value, str) and bool(_UNKNOWN_TEXT.fullmatch(value.strip())))


def number(value: object) -> float | None:
    """A finite float, from a number or its text. `-0` is 0."""
    if isinstance(value, bool) or not isinstance(value, (float, int, str, bytes)):
        return None
    try:
        reading = float(value)
    except (ValueError, OverflowError):
        return None
    return reading + 0.0 if math.isfinite(reading) else None


def cell_volts(values: Iterable[object]) -> tuple[float | None, ...]:
    """A pack's cells, sent in V or mV. They vote on the unit, so that a dead cell's 3 mV is not 3 V."""
    readings = [number(value) for value in values]
    votes_for_mv = 0.0
    for reading in readings:
        if reading is not None:
            if _MIN_MILLIVOLTS <= reading <= MAX_CELL_V * 1000:
                votes_for_mv += 1
            elif 0.5 <= reading <= 5:
                votes_for_mv -= 0.5 if reading.is_integer() else 1  # a whole number may be either
    per_volt = 1000 if votes_for_mv > 0 else 1
    return tuple([None if r is None else _within(r / per_volt, MIN_CELL_V, MAX_CELL_V) for r in readings])


def input_volts(value: object) -> float | None:
    """A charger's input, sent in V or mV."""
    reading = number(value)
    if reading is not None and reading >= _MIN_MILLIVOLTS:
        reading /= 1000
    return _within(reading, -1, MAX_INPUT_V)


def amps(value: object, *, invert: bool = False) -> float | None:
    reading = _within(number(value), -MAX_CURRENT_A, MAX_CURRENT_A)
    if reading is None or abs(reading) in FILLER_A:
        return None
    return -reading if invert and reading else reading


def celsius(value: object) -> float | None:
    reading = _within(number(value), MIN_TEMP_C, MAX_TEMP_C)
    return None if reading in MISSING_PROBE_C or reading in FILLER_C else reading


def flag(value: object) -> bool | None:
    """From a boolean, 0 or 1, or a word such as `ON`."""
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and (word := value.strip().lower()) in _FLAGS:
        return _FLAGS[word]
    reading = number(value)
    return bool(reading) if reading in (0, 1) else None


def led(value: object) -> Led | None:
    if isinstance(value, str) and (word := value.strip().lower()) in get_args(Led):
        return cast(Led, word)
    lit = flag(value)
    return None if lit is None else "on" if lit else "off"


def fault(value: object) -> str | None:
    """A protection's name, in any letter case, and with spaces or hyphens for its underscores."""
    name = re.sub(r"[ -]", "_", value.strip().lower()) if isinstance(value, str) else None
    return name if name in PROTECTIONS else None


def cell_numbers(value: object, cells: int) -> tuple[int, ...] | None:
    """Cells from 1 to `cells`: from a list, one number, text such as `2;4`, or a flag for each cell."""
    if isinstance(value, bool):
        return None if value else ()
    if isinstance(value, str):
        items: list[object] = re.findall(r"[^\s,;|\[\]]+", value)
        if not items and "[" not in value:
            return None
    else:
        items = list(value) if isinstance(value, (list, tuple)) else [value]
    if len(items) == cells and None not in (flags := [flag(item) for item in items]):
        return tuple(cell for cell, bleeding in enumerate(flags, 1) if bleeding)
    numbers = {number(item) for item in items} - {0}  # firmware says "none" with 0
    named = tuple(sorted(int(n) for n in numbers if n is not None and n.is_integer() and 1 <= n <= cells))
    return named if named or not numbers else None


def timestamp(value: object) -> float | None:
    """Unix seconds, from ISO 8601 or from Unix time in s, ms, µs or ns."""
    ts = value if type(value) is float else number(value)
    if ts is None and isinstance(value, str):
        try:
            return _within(from_iso(value.strip()), 0, _LAST_TS)
        except (ValueError, OverflowError):
            return None
    if ts is not None and ts >= 0:
        for per_second in (1, 1e3, 1e6, 1e9):
            if ts / per_second < _LAST_TS:
                return ts / per_second
    return None


def uptime(value: object) -> float | None:
    return _within(number(value), 0, MAX_UPTIME_S)


def _within(reading: float | None, low: float, high: float) -> float | None:
    return reading if reading is not None and low <= reading <= high else None
