"""Ways in which sensors and firmware misreport a sound pack. Cells and probes are numbered from 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from services.simulator.field.span import ALWAYS, Span
from services.simulator.pack import JsonSample

Quantity = Literal["cells", "current", "temps"]
_EXTREMES = {"cells": ("cell_min", "cell_max"), "current": ("current_min", "current_max"), "temps": ()}


@dataclass(frozen=True)
class Lie(ABC):
    during: Span = field(default=ALWAYS, kw_only=True)
    after_boot: float = field(default=inf, kw_only=True)  # told only in so many samples after each boot

    @abstractmethod
    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        """The keys to replace in a sample. `previous` is the one before, as it was told."""


@dataclass(frozen=True)
class ProbeReads(Lie):
    """An absent probe, or one that has not converted yet. A number past the last probe adds one."""

    celsius: float
    probe: int = 1

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        temps = sample["temps"]
        return {"temps": [*temps[: self.probe - 1], self.celsius, *temps[self.probe :]]}


@dataclass(frozen=True)
class CellReads(Lie):
    cell: int
    volts: float = 0.0

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        cells = sample["cells"]
        return {"cells": [*cells[: self.cell - 1], self.volts, *cells[self.cell :]]}


@dataclass(frozen=True)
class LooseTap(Lie):
    """The sense wire above a cell floats: the cell reads low, and the next one high by as much."""

    cell: int
    volts: float = 1.5

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        errors_v = {self.cell: -self.volts, self.cell + 1: self.volts}
        return {"cells": [round(v + errors_v.get(n, 0.0), 3) for n, v in enumerate(sample["cells"], 1)]}


@dataclass(frozen=True)
class MissingCell(Lie):
    """The top cell is left out."""

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        return {"cells": sample["cells"][:-1]}


@dataclass(frozen=True)
class Zeros(Lie):
    """The converter has not started."""

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        return {"cells": [0.0] * len(sample["cells"]), "current": 0.0, "temps": [0.0] * len(sample["temps"])}


@dataclass(frozen=True)
class Frozen(Lie):
    quantity: Quantity

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        return {self.quantity: previous[self.quantity]}


@dataclass(frozen=True)
class _Distortion(Lie):
    quantity: Quantity

    def tell(self, sample: JsonSample, previous: JsonSample) -> JsonSample:
        def told(value: float) -> float:
            return round(self._distort(value), 3)

        true = sample[self.quantity]
        keys: JsonSample = {self.quantity: list(map(told, true)) if isinstance(true, list) else told(true)}
        extremes = [key for key in _EXTREMES[self.quantity] if key in sample]
        return keys | dict(zip(extremes, sorted(told(sample[key]) for key in extremes), strict=True))

    @abstractmethod
    def _distort(self, value: float) -> float: ...


@dataclass(frozen=True)
class Scaled(_Distortion):
    """Another unit, such as 1000 for mA or 10 for 0.1 °C; -1 for the opposite sign; or an offset."""

    factor: float = 1.0
    offset: float = 0.0

    def _distort(self, value: float) -> float:
        return value * self.factor + self.offset


@dataclass(frozen=True)
class Unsigned(_Distortion):
    """Negative values wrap round. The default is 16 bits of 10 mA, which turns -1 A into 654.36 A."""

    modulus: float = 655.36

    def _distort(self, value: float) -> float:
        return value % self.modulus
