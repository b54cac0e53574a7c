"""Reads a cell's capacity off the estimate: what it would give from full to empty in a room at 25 °C."""

import math
from typing import NamedTuple

import numpy as np

from twin import tuning
from twin.cells.circuit import (
    ROOM_C,
    Point,
    arrhenius_at,
    charge_at,
    heat,
    inner_v,
    point_at_ocv,
    point_at_soc,
    resistance_gain,
    surface_lead,
)
from twin.cells.difference_filter import bulk_charge
from twin.cells.kalman import TINY, project, unfold
from twin.cells.kernels import Floats, Kernel, Records, clamp, helper
from twin.cells.states import (
    CAPACITY_RATIO,
    COOLING,
    EMPTY_KNOT,
    EXTRA_R,
    FAST_LAG,
    FULL_KNOT,
    HEATING,
    KNOT,
    KNOT_SOC,
    LAG,
    R0,
    R_DC,
    STATES,
    WORKSPACE,
    Cell,
    Design,
    Estimate,
    Pack,
    Workspace,
)

_BISECTIONS, _WARMING_ROUNDS = 14, 2
_NODES, _NODE_SPACING = 33, 0.25  # in standard deviations


class CellHealth(NamedTuple):
    capacity: float  # over the rating
    ratio: float  # the charge that the pilot holds, over its own
    ratio_sigma: float  # as a share of that
    soc: float
    r_dc: float
    r_dc_sigma: float
    r0: float  # 0 if it has never been read


class Health(NamedTuple):
    cells: list[CellHealth]
    sigma: float  # of the pilot's capacity
    throughput: float  # all the charge counted, either way
    held_back: float  # the most that it may hold beyond that, if it has only been emptied in the cold

    @property
    def is_known(self) -> bool:
        """Whether the capacities are worth showing."""
        return self.sigma < tuning.CAPACITY_KNOWN and self.throughput > tuning.OWN_EVIDENCE_CHARGE

    @property
    def is_measured(self) -> bool:
        """Whether they rest on the pack's own charge between two trusted states."""
        return self.sigma < tuning.CAPACITY_MEASURED and self.is_known

    @property
    def weakest(self) -> float:
        return min(cell.capacity for cell in self.cells)


@helper
def full_point(design: Design, pack: Pack) -> float:
    """The charge at which a charger leaves the pilot."""
    state, rate = pack.state[:], tuning.USUAL_STOP_RATE
    point = point_at_ocv(design, state, max(design.full_v - state[R_DC] * rate, pack.full_v))
    charged_v = inner_v(state, point, rate, 1.0, 1.0)
    return charge_at(state, point_at_ocv(design, state, 2 * point.ocv - charged_v))


@helper
def warmed_arrhenius(design: Design, pack: Pack, rate: float) -> float:
    """By the end of a discharge a resistive cell has warmed itself, and gives more for it."""
    state, thermal, arrhenius = pack.state[:], pack.thermal, 1.0
    point = point_at_soc(design, state, tuning.WARMED_SOC)
    for _ in range(_WARMING_ROUNDS if thermal.noise_k2 else 0):
        warming = thermal.state[HEATING] * heat(state, point, state[R_DC], rate**2, rate, rate, arrhenius)
        arrhenius = arrhenius_at(ROOM_C + clamp(warming / thermal.state[COOLING], 0.0, tuning.MOST_WARMING_K))
    return arrhenius


@helper
def empty_point(design: Design, state: Floats, r_dc: float, rate: float, arrhenius: float) -> Point:
    """Where a steady `rate` brings the voltage down to empty."""
    low, high = KNOT_SOC[0], KNOT_SOC[FULL_KNOT]
    for _ in range(_BISECTIONS):
        point = point_at_soc(design, state, (low + high) / 2)
        drop_v = resistance_gain(state, point, rate, arrhenius) * r_dc * rate
        loaded_v = inner_v(state, point, rate, 0.0, arrhenius) + drop_v
        low, high = (point.soc, high) if loaded_v < design.empty_v else (low, point.soc)
    return point_at_soc(design, state, (low + high) / 2)


@helper
def pilot_doubt(
    design: Design, pack: Pack, covariance: Floats, sensitivity: Floats, cross: Floats
) -> tuple[float, float, float]:
    """The standard deviation of the pilot's capacity, and the shift and the factor on it that correct it.

    The filter has to assume a bell curve. Real cells are either fresh or anywhere down a long slope, and
    hardly ever far over their rating, so until the capacity is measured its result is reweighted by that.
    """
    state, rate = pack.state[:], -clamp(pack.usual_rate, tuning.LIGHT_RATE, 1.0)
    arrhenius = warmed_arrhenius(design, pack, rate)
    point = empty_point(design, state, state[R_DC], rate, arrhenius)
    capacity = pack.full_charge - charge_at(state, point) + surface_lead(state, rate, rate, arrhenius)
    for index in range(STATES):
        sensitivity[index] = 0.0
    sensitivity[R_DC] = resistance_gain(state, point, rate, arrhenius) * rate / point.slope
    sensitivity[LAG] = sensitivity[FAST_LAG] = rate * arrhenius
    sensitivity[KNOT + point.knot], sensitivity[KNOT + point.knot + 1] = point.share - 1, -point.share
    sigma = math.sqrt(project(covariance, sensitivity, cross) + TINY)
    if not pack.generic:
        return sigma, 0.0, 1.0

    total, first, second = TINY, 0.0, 0.0
    for node in range(_NODES):
        normal = _NODE_SPACING * (node - _NODES // 2)
        weight = math.exp(-(normal**2) / 2) * _lopsidedness(capacity + sigma * normal)
        total, first, second = total + weight, first + weight * normal, second + weight * normal**2
    return sigma, sigma * first / total, math.sqrt(max(second / total - (first / total) ** 2, TINY))


@helper
def _lopsidedness(capacity: float) -> float:
    """How much likelier a capacity is than the filter's bell curve has it."""
    sigma = math.hypot(tuning.WEAR, tuning.RATING_ERROR)
    fresh = tuning.FRESH_CAPACITY - tuning.LAG.mean - tuning.FAST_LAG.mean
    capacity = clamp(capacity, fresh - tuning.FARTHEST_WEAR, fresh + tuning.FARTHEST_OVER_RATING)
    assumed = math.exp(-(((capacity - fresh + tuning.USUAL_WEAR) / sigma) ** 2) / 2)
    near_fresh = math.exp(-(((capacity - fresh) / tuning.RATING_ERROR) ** 2) / 2)
    worn = math.exp((capacity - fresh) / tuning.WORN_SLOPE) if capacity < fresh else near_fresh
    return (tuning.FRESH_ODDS * near_fresh + worn + tuning.MISLABELLED_ODDS) / assumed


@Kernel
def measure(
    designs: Records[Design],
    packs: Records[Pack],
    cells: Records[Cell],
    figures: Floats,
    workspace: Records[Workspace],
) -> tuple[float, float, float]:
    """Fill a row of `figures` with each cell's `CellHealth`. Gives the rest of `Health`."""
    design, pack, vectors = designs[0], packs[0], workspace[0].vectors
    state, rate = pack.state[:], -clamp(pack.usual_rate, tuning.LIGHT_RATE, 1.0)
    pack.full_charge, empty = full_point(design, pack), state[KNOT + EMPTY_KNOT]
    covariance = workspace[0].covariance[:]
    unfold(pack.triangle[:], covariance)
    sigma, shift, _ = pilot_doubt(design, pack, covariance, vectors[0], vectors[1])
    arrhenius = warmed_arrhenius(design, pack, rate)
    for index in range(len(cells)):
        cell, row = cells[index], figures[index]
        r_dc, ratio = state[R_DC] + cell.difference[EXTRA_R], cell.difference[CAPACITY_RATIO]
        held = pack.full_charge - charge_at(state, empty_point(design, state, r_dc, rate, arrhenius)) + shift
        row[0] = max(held / ratio + surface_lead(state, rate, rate, arrhenius), 0.0)
        row[1] = ratio
        row[2] = math.sqrt(abs(cell.difference_covariance[CAPACITY_RATIO, CAPACITY_RATIO])) / ratio
        row[3] = (bulk_charge(pack, cell) - empty) / (pack.full_charge - empty)
        row[4] = max(r_dc, tuning.R_DC.lowest)
        r_dc_variance = covariance[R_DC, R_DC] + cell.difference_covariance[EXTRA_R, EXTRA_R]
        row[5] = math.inf if pack.unanchored_v else math.sqrt(abs(r_dc_variance))
        row[6] = cell.resistance[R0] if cell.noise_v2 else 0.0
    held_back = tuning.COLD_HOLDS_BACK * max(tuning.COLD_AMBIENT_C - pack.usual_ambient_c, 0.0)
    return max(sigma, tuning.WEAR) if pack.unanchored_v else sigma, pack.throughput, held_back


def read_health(estimate: Estimate) -> Health:
    figures = np.empty((len(estimate.cells), len(CellHealth._fields)))
    whole = measure.run(*estimate, figures, WORKSPACE)
    return Health([CellHealth(*row) for row in figures.tolist()], *whole)
