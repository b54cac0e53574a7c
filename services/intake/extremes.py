"""What the firmware saw between samples: the protection that it blames, and its extremes.

A value that does not fit costs its key and no more, since these keys used to be ignored.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from services.intake import readings
from services.intake.batches import Doubt

FAULT = "fault"
CURRENTS, CELLS = ("current_min", "current_max"), ("cell_min", "cell_max")
KEYS = (FAULT, *CURRENTS, *CELLS)

_NO_FAULT = frozenset({"no", "ok", "off", "false", "normal", "0"})


def cleaned(
    sent: Mapping[str, object], sent_cells: Iterable[object], invert_current: bool, doubt: Doubt
) -> dict[str, Any]:
    """The fields of a sample, for those of the `KEYS` that were sent and fit."""
    found: dict[str, Any] = {}
    for key in KEYS:
        if readings.is_unknown(value := sent.get(key)):
            continue
        if key == FAULT:
            if value == 0 or str(value).strip().lower() in _NO_FAULT:
                continue
            found[key], wanted = readings.fault(value), "the name of a protection, such as short_circuit"
        elif key in CURRENTS:
            found[key], wanted = readings.amps(value), f"amps, within ±{readings.MAX_CURRENT_A:,.0f}"
        else:
            found[key], wanted = _volts(value, sent_cells), "a cell's volts or millivolts"
        if found[key] is None:
            del found[key]
            doubt(f"`{key}` should be {wanted}")
    for low, high in (CURRENTS, CELLS):
        if low in found and high in found and found[low] > found[high]:
            del found[low], found[high]
            doubt(f"`{low}` is above `{high}`")
    if invert_current:
        low, high = CURRENTS
        found[low], found[high] = negated(found.get(high)), negated(found.get(low))
    return found


def negated(amps: float | None) -> float | None:
    return None if amps is None else 0.0 - amps


def _volts(value: object, sent_cells: Iterable[object]) -> float | None:
    """A small whole number could be in either unit, and is in that of the cells."""
    reading = readings.number(value)
    could_be_either = reading is not None and (reading.is_integer() or reading > readings.MAX_CELL_V)
    by_cells = readings.cell_volts([*sent_cells, value])[-1] if could_be_either else None
    return readings.cell_volts([value])[0] if by_cells is None else by_cells
