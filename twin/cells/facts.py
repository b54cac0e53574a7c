"""What is lasting about a pack's cells, by name and in physical units. The filters can be rebuilt from it."""

import msgspec
import numpy as np

from twin import tuning
from twin.cells import curves, states
from twin.cells.capacity_filter import straighten
from twin.cells.chemistry import Chemistry
from twin.cells.kernels import Floats
from twin.cells.locating import set_on_curve
from twin.cells.readout import read_health
from twin.cells.records import Filters
from twin.cells.states import EMPTY_KNOT, FIRST_PARAMETER, FULL_KNOT, KNOT, KNOT_SOC, Design, Estimate

_KNOT_ROWS = np.rint((np.array(KNOT_SOC) - curves.LOWEST_SOC) / curves.SOC_STEP).astype(int)
_FITTING_ROUNDS = 8


class Circuit(msgspec.Struct, omit_defaults=True):
    """The pilot cell's equivalent circuit at 25 °C. Where a figure is `None`, the prior stands."""

    ocv_v: list[float]
    below_full_ah: list[float]  # the charge at each of those voltages
    ocv_offset_v: float | None = None
    r_dc_ohm: float | None = None
    r2_ohm: float | None = None
    r_tilt_ohm: float | None = None
    r_empty_ohm: float | None = None
    r_rate: float | None = None
    r_cold: float | None = None
    fast_lag_h: float | None = None
    lag_h: float | None = None
    lag_cold_h: float | None = None
    lag_charging_h: float | None = None
    hysteresis_empty_v: float | None = None
    hysteresis_middle_v: float | None = None
    hysteresis_full_v: float | None = None


_CIRCUIT_STATES = {
    "ocv_offset_v": states.OCV_OFFSET,
    "r_dc_ohm": states.R_DC,
    "r2_ohm": states.R2,
    "r_tilt_ohm": states.R_TILT,
    "r_empty_ohm": states.R_EMPTY,
    "r_rate": states.R_RATE,
    "r_cold": states.R_COLD,
    "fast_lag_h": states.FAST_LAG,
    "lag_h": states.LAG,
    "lag_cold_h": states.LAG_COLD,
    "lag_charging_h": states.LAG_CHARGING,
    "hysteresis_empty_v": states.HYSTERESIS,
    "hysteresis_middle_v": states.HYSTERESIS + 1,
    "hysteresis_full_v": states.HYSTERESIS + 2,
}


class Learnt(msgspec.Struct, omit_defaults=True):
    ts: float
    circuit: Circuit
    pilot: int  # the index of the cell that `circuit` describes
    # Of each cell:
    capacity_ah: list[float]
    soc: list[float]
    r_dc_ohm: list[float]
    r0_ohm: list[float]  # 0 for one that has never been read
    # Of the pack:
    capacity_sigma_ah: float
    throughput_ah: float  # either way
    usual_discharge_a: float | None = None
    full_v: float = 0.0  # the highest that the average cell has lately rested at
    current_offset_a: float = 0.0
    heat_capacity_j_per_k: float | None = None  # a cell's
    cooling_s: float | None = None  # the thermal time constant


class CellFacts(msgspec.Struct, omit_defaults=True):
    chemistry: Chemistry | None = None  # a guess, where the profile names none
    soc: float | None = None
    learnt: Learnt | None = None


def knot_volts(design: Design) -> Floats:
    return np.asarray(design.table[_KNOT_ROWS, curves.OCV])


def circuit_of(design: Design, state: Floats) -> Circuit:
    rated_ah, values = float(design.capacity_ah), state.tolist()
    figures = {name: values[index] / _per_unit(name, rated_ah) for name, index in _CIRCUIT_STATES.items()}
    return Circuit(knot_volts(design).tolist(), (state[KNOT:] * -rated_ah).tolist(), **figures)


def learnt_from(estimate: Estimate) -> Learnt:
    design, pack = estimate.designs[0], estimate.packs[0]
    rated_ah, state, thermal = float(design.capacity_ah), pack.state, pack.thermal.state.tolist()
    health = read_health(estimate)
    return Learnt(
        ts=float(pack.ts),
        circuit=circuit_of(design, state),
        pilot=int(pack.pilot),
        capacity_ah=[cell.capacity * rated_ah for cell in health.cells],
        soc=[cell.soc for cell in health.cells],
        r_dc_ohm=[cell.r_dc / rated_ah for cell in health.cells],
        r0_ohm=[cell.r0 / rated_ah for cell in health.cells],
        capacity_sigma_ah=health.sigma * rated_ah,
        throughput_ah=health.throughput * rated_ah,
        usual_discharge_a=float(pack.usual_rate) * rated_ah,
        full_v=float(pack.full_v),
        current_offset_a=float(state[states.CURRENT_OFFSET]) * rated_ah,
        heat_capacity_j_per_k=rated_ah / thermal[states.HEATING],
        cooling_s=1 / thermal[states.COOLING],
    )


def rebuild(filters: Filters, learnt: Learnt) -> None:
    """Set new filters to these facts. Their doubt is the prior's, narrowed to that about the capacity."""
    estimate = filters.estimate
    design, pack = estimate.designs[0], estimate.packs[0]
    rated_ah, state, circuit = float(design.capacity_ah), pack.state, learnt.circuit
    for name, index in _CIRCUIT_STATES.items():
        if (figure := getattr(circuit, name)) is not None:
            state[index] = figure * _per_unit(name, rated_ah)
    state[:KNOT] = np.clip(state[:KNOT], design.ranges[:, states.LOWEST], design.ranges[:, states.HIGHEST])
    if circuit.ocv_v:
        volts, generic = knot_volts(design), design.prior[KNOT:]
        inside = np.clip(
            volts, circuit.ocv_v[0], circuit.ocv_v[-1]
        )  # beyond, the curve goes on as the generic
        state[KNOT:] = np.interp(inside, circuit.ocv_v, circuit.below_full_ah) / -rated_ah
        state[KNOT:] += generic - np.interp(inside, volts, generic)
        state[KNOT:] -= state[KNOT + FULL_KNOT]
        straighten(state)
    state[states.CURRENT_OFFSET] = learnt.current_offset_a / rated_ah
    pack.ts, pack.located, pack.full_v = learnt.ts, True, learnt.full_v
    pack.generic = learnt.capacity_sigma_ah > tuning.CAPACITY_KNOWN * rated_ah
    pack.rebuilt = True
    pack.throughput = learnt.throughput_ah / rated_ah
    pack.discharged = pack.throughput / 2
    pack.usual_rate = (learnt.usual_discharge_a or rated_ah) / rated_ah
    if learnt.heat_capacity_j_per_k and learnt.cooling_s:
        pack.thermal.state[states.HEATING] = rated_ah / learnt.heat_capacity_j_per_k
        pack.thermal.state[states.COOLING] = 1 / learnt.cooling_s

    _set_resistances(filters, learnt, rated_ah)
    _fit_capacities(filters, learnt, rated_ah)

    empty, covariance = state[KNOT + EMPTY_KNOT], filters.covariance
    charges = empty + np.array(learnt.soc) * (pack.full_charge - empty)
    np.asarray(estimate.cells)["difference"][:, states.IMBALANCE] = charges - charges[learnt.pilot]
    set_on_curve(design, state, covariance, charges[learnt.pilot], tuning.REBUILT_CHARGE**2)
    filters.covariance = covariance


def _set_resistances(filters: Filters, learnt: Learnt, rated_ah: float) -> None:
    covariance = filters.covariance
    for index, (r_dc_ohm, r0_ohm) in enumerate(zip(learnt.r_dc_ohm, learnt.r0_ohm, strict=True)):
        cell, variance = filters.estimate.cells[index], (tuning.REBUILT_R_DC * r_dc_ohm * rated_ah) ** 2
        cell.difference[states.EXTRA_R] = (r_dc_ohm - learnt.r_dc_ohm[learnt.pilot]) * rated_ah
        if not r0_ohm:
            continue
        cell.resistance[states.R0] = r0_ohm * rated_ah
        cell.resistance[states.R1] = max(r_dc_ohm - r0_ohm, 0.0) * rated_ah
        cell.noise_v2 = tuning.FIRST_NOISE_V**2
        if index == learnt.pilot:
            covariance[states.R_DC] = covariance[:, states.R_DC] = 0
            covariance[states.R_DC, states.R_DC] = variance
        else:
            cell.difference_covariance[states.EXTRA_R, states.EXTRA_R] = variance
    filters.covariance = covariance


def _fit_capacities(filters: Filters, learnt: Learnt, rated_ah: float) -> None:
    """Stretch the curve and narrow the doubt, until the cells' capacities read as they did."""
    estimate = filters.estimate
    cells = np.asarray(estimate.cells)
    for _ in range(_FITTING_ROUNDS):
        health = read_health(estimate)
        wanted = np.maximum(np.array(learnt.capacity_ah) / rated_ah, tuning.LEAST_STRETCH)
        errors = wanted / np.maximum([cell.capacity for cell in health.cells], tuning.LEAST_STRETCH)
        estimate.packs[0].state[KNOT:] *= errors[learnt.pilot]
        cells["difference"][:, states.CAPACITY_RATIO] *= errors[learnt.pilot] / errors

        narrowing, covariance = (
            min(learnt.capacity_sigma_ah / rated_ah / health.sigma, 1.0) ** 2,
            filters.covariance,
        )
        covariance[FIRST_PARAMETER:, FIRST_PARAMETER:] *= narrowing
        cells["difference_covariance"] *= narrowing
        filters.covariance = covariance
    read_health(estimate)  # which finds where it is full


def _per_unit(name: str, rated_ah: float) -> float:
    """A resistance in volts per C is its ohms times the rated capacity."""
    return rated_ah if name.endswith("_ohm") else 1.0
