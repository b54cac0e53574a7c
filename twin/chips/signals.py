"""How each signal is read from a sample, and how far a reading can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

from twin.chips.limits import Signal
from twin.chips.tables import Guard
from twin.sample import Sample

DEAD_CELL_V = 0.5  # "about 0 V": an open wire reads like this, and so does a ruined cell
CELL_SIGNALS = (Signal.HIGHEST_CELL_V, Signal.LOWEST_CELL_V)
CURRENT_SIGNALS = (Signal.CHARGE_A, Signal.DISCHARGE_A)
ROOM_C = (10.0, 40.0)  # where a tolerance given for 25 °C is taken to hold

Values = dict[Signal, float]


class _Scale(NamedTuple):
    noise: float  # how far telemetry may differ from what the chip reads
    reach: float  # how far from a limit the last reading before its trip may lie


_SCALES = {
    Signal.HIGHEST_CELL_V: _Scale(0.005, 0.1),
    Signal.LOWEST_CELL_V: _Scale(0.005, 0.5),
    Signal.HOTTEST_C: _Scale(0.5, 3.0),
    Signal.COLDEST_C: _Scale(0.5, 3.0),
    Signal.INPUT_V: _Scale(0.03, 0.2),
    Signal.DIE_C: _Scale(1.0, 5.0),
    Signal.CHARGING_S: _Scale(1.0, 60.0),
    Signal.DEAD_CELLS: _Scale(0.01, 0.1),
}
_CURRENT_SHARES = _Scale(0.01, 0.35)


def noise(guard: Guard) -> float:
    scale = _SCALES.get(guard.signal)
    return scale.noise if scale else _CURRENT_SHARES.noise * guard.trip.typical


def reach(guard: Guard) -> float:
    scale = _SCALES.get(guard.signal)
    return scale.reach if scale else _CURRENT_SHARES.reach * guard.trip.typical


def read(sample: Sample, cells: Sequence[float | None]) -> Values:
    """The signals that a sample gives, taking `cells` for its cells. Unknown ones are left out."""
    values: Values = {}
    if known := [volts for volts in cells if volts is not None]:
        values[Signal.HIGHEST_CELL_V], values[Signal.LOWEST_CELL_V] = max(known), min(known)
    if known := [celsius for celsius in sample.temps if celsius is not None]:
        values[Signal.HOTTEST_C], values[Signal.COLDEST_C] = max(known), min(known)
    if sample.current is not None:
        values[Signal.CHARGE_A], values[Signal.DISCHARGE_A] = sample.current, -sample.current
    if sample.vin is not None:
        values[Signal.INPUT_V] = sample.vin
    if sample.die_temp is not None:
        values[Signal.DIE_C] = sample.die_temp
    return values


def extremes(sample: Sample) -> Values:
    """The furthest that the firmware saw each signal go since the last sample."""
    furthest = {
        Signal.HIGHEST_CELL_V: sample.cell_max,
        Signal.LOWEST_CELL_V: sample.cell_min if (sample.cell_min or 0.0) >= DEAD_CELL_V else None,
        Signal.CHARGE_A: sample.current_max,
        Signal.DISCHARGE_A: None if sample.current_min is None else -sample.current_min,
    }
    return {signal: value for signal, value in furthest.items() if value is not None}


def drift(guard: Guard, values: Values) -> float:
    """How much wider a guard's tolerance is at the pack's temperature."""
    coldest_c, hottest_c = ROOM_C
    cold = values.get(Signal.COLDEST_C, coldest_c) < coldest_c
    return guard.drift if cold or values.get(Signal.HOTTEST_C, hottest_c) > hottest_c else 0.0


def live_cells(sample: Sample) -> tuple[float | None, ...]:
    return tuple(None if volts is None or volts < DEAD_CELL_V else volts for volts in sample.cells)
