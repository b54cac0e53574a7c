"""The readings that cannot concern a protector. Testing for them spares nearly every sample the engine."""

from math import inf
from typing import NamedTuple, Self

from twin.chips.limits import Signal
from twin.chips.signals import DEAD_CELL_V
from twin.chips.tables import Guard
from twin.sample import Sample


class Envelope(NamedTuple):
    lowest_v: float
    highest_v: float
    lowest_a: float
    highest_a: float
    coldest_c: float
    hottest_c: float

    @classmethod
    def inside(cls, guards: tuple[Guard, ...]) -> Self:
        def edges(signal: Signal) -> list[float]:
            return [guard.near for guard in guards if guard.signal is signal]

        return cls(
            max([*edges(Signal.LOWEST_CELL_V), DEAD_CELL_V]),
            min(edges(Signal.HIGHEST_CELL_V), default=inf),
            -min(edges(Signal.DISCHARGE_A), default=inf),
            min(edges(Signal.CHARGE_A), default=inf),
            max(edges(Signal.COLDEST_C), default=-inf),
            min(edges(Signal.HOTTEST_C), default=inf),
        )

    def holds(self, sample: Sample) -> bool:
        """Whether every cell reads, no signal is near a limit, and nothing shows an open FET or a fault."""
        lowest_v, highest_v, lowest_a, highest_a, coldest_c, hottest_c = self
        if sample.current is not None and not lowest_a <= sample.current <= highest_a:
            return False
        if sample.fault or (sample.current_min is not None and sample.current_min < lowest_a):
            return False
        for volts in sample.cells:
            if volts is None or not lowest_v <= volts <= highest_v:
                return False
        for celsius in sample.temps:
            if celsius is not None and not coldest_c <= celsius <= hottest_c:
                return False
        return not (
            sample.chg_fet is False or sample.dsg_fet is False or sample.cctl is False or sample.dctl is False
        )
