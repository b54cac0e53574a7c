"""One pack's filters in memory: how they start, and how they take in what its fleet has shown."""

import zlib
from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from twin import tuning
from twin.cells import states
from twin.cells.capacity_filter import straighten
from twin.cells.chemistry import Chemistry
from twin.cells.circuit import ROOM_C
from twin.cells.design import Specification, design_of
from twin.cells.kernels import Floats, Records
from twin.cells.states import (
    FIRST_PARAMETER,
    MEAN,
    SIGMA,
    STATES,
    Cell,
    Design,
    Estimate,
    Pack,
)

# Changes whenever stored records would be misread.
LAYOUT = zlib.crc32(repr((Pack.layout.descr, Cell.layout.descr, states.KNOT_SOC)).encode())
PARAMETERS = STATES - FIRST_PARAMETER
_TRIANGLE = np.tril_indices(STATES)


class CellPrior(msgspec.Struct, frozen=True):
    """What a fleet's cells are like: a bell curve over the capacity filter's parameters."""

    chemistry: Chemistry
    mean: bytes  # `PARAMETERS` single-precision floats
    covariance: bytes  # and their square
    heating: float | None = None
    cooling: float | None = None
    capacity_sigma: float = 0.0  # the least doubt that any of its teachers has of its own capacity


class Filters:
    __slots__ = ("estimate", "records")

    def __init__(self, designs: Records[Design], records: bytearray) -> None:
        self.records = records  # a `Pack`, then each `Cell`
        cells = Cell.over(
            records, (len(records) - Pack.dtype.itemsize) // Cell.dtype.itemsize, Pack.dtype.itemsize
        )
        self.estimate = Estimate(designs, Pack.over(records), cells)

    @classmethod
    def new(cls, cell: Specification, cell_count: int, pilot: int) -> Self:
        return cls(design_of(cell), bytearray(_first_records(cell, cell_count, pilot)))

    @property
    def covariance(self) -> Floats:
        """A copy of the capacity filter's."""
        whole = np.empty((STATES, STATES))
        whole[_TRIANGLE] = whole.T[_TRIANGLE] = self.estimate.packs[0].triangle
        return whole

    @covariance.setter
    def covariance(self, whole: Floats) -> None:
        self.estimate.packs[0].triangle = whole[_TRIANGLE]

    def adopt(self, prior: CellPrior) -> None:
        """Start again from the fleet, which knows the whole curve, where the pack has seen only a part."""
        pack, known = self.estimate.packs[0], slice(FIRST_PARAMETER, None)
        covariance = self.covariance
        covariance[known] = covariance[:, known] = 0
        pack.state[known] = np.frombuffer(prior.mean, "<f4")
        covariance[known, known] = np.frombuffer(prior.covariance, "<f4").reshape(PARAMETERS, PARAMETERS)
        self.covariance = covariance
        straighten(pack.state)
        pack.located, pack.rebuilt, pack.unanchored_v = False, False, 0.0
        pack.throughput = 0.0
        if prior.heating and prior.cooling and not pack.thermal.noise_k2:
            pack.thermal.state[states.HEATING], pack.thermal.state[states.COOLING] = (
                prior.heating,
                prior.cooling,
            )
            for index in (states.HEATING, states.COOLING):
                pack.thermal.covariance[index, index] = (
                    tuning.FLEET_THERMAL * pack.thermal.state[index]
                ) ** 2
        pack.generic = False


def fits(records: bytearray) -> bool:
    cell_bytes = len(records) - Pack.dtype.itemsize
    return cell_bytes > 0 and cell_bytes % Cell.dtype.itemsize == 0


@lru_cache(maxsize=256)
def _first_records(cell: Specification, cell_count: int, pilot: int) -> bytes:
    filters = Filters(design_of(cell), bytearray(Pack.dtype.itemsize + cell_count * Cell.dtype.itemsize))
    design, pack = filters.estimate.designs[0], filters.estimate.packs[0]
    pack.state, filters.covariance, pack.arrhenius = design.prior, design.prior_covariance, 1.0
    pack.generic, pack.usual_rate, pack.usual_ambient_c = True, 1.0, ROOM_C
    pack.thermal.state, pack.thermal.covariance = _start(design.thermal_priors)
    cells = np.asarray(filters.estimate.cells)
    cells["resistance"], cells["resistance_covariance"] = _start(design.resistance_priors)
    cells["difference"], cells["difference_covariance"] = _start(design.difference_priors)
    cells["difference_covariance"][pilot], pack.pilot = 0, pilot
    return bytes(filters.records)


def _start(priors: Floats) -> tuple[Floats, Floats]:
    return priors[:, MEAN], np.diag(priors[:, SIGMA] ** 2)
