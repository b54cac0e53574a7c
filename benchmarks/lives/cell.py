"""An electrochemical cell on a cycler: PyBaMM's SPMe with lumped heat, whose wear is set, not simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import exp
from typing import Any, NamedTuple

import numpy as np
import pybamm
from numpy.typing import NDArray

from benchmarks.lives.makes import Make

ROOM_C = 25.0
_KELVIN = 273.15
_HEAT_CAPACITY_J_PER_K_AH = 18.0  # an 18650 of 2.5 Ah has about 45 J/K
_SERIES_ACTIVATION_K = 2400.0  # 20 kJ/mol
_CUT_DELAY_S = 1.0
_NEVER = 100.0  # volts or C-rate that no step reaches
_SIDES = ("Negative", "Positive")
_SIGNALS = ("Voltage [V]", "Current [A]", "Volume-averaged cell temperature [C]", "Discharge capacity [A.h]")
_STOICHIOMETRY = "Average positive particle stoichiometry"


@dataclass(frozen=True)
class Condition:
    """How a cell differs from its parameter set. All but the resistance are factors."""

    size: float = 1.0
    lithium: float = 1.0
    negative: float = 1.0  # active material
    positive: float = 1.0
    kinetics: float = 1.0  # exchange current and solid diffusivity
    series_ohm_ah: float = 0.0  # films and contacts at room temperature, times the rating


@dataclass(frozen=True)
class Step:
    """A constant current, positive to charge, until the time is up or a limit ends it."""

    c_rate: float
    for_s: float = 20 * 3600.0
    cut_v: float = -_NEVER
    hold_v: float = _NEVER
    taper_c_rate: float = -_NEVER


class Trace(NamedTuple):
    """One step, at the ticks of the sampling clock and then at its last instant."""

    seconds: NDArray[np.float64]  # since the cell last settled
    volts: NDArray[np.float64]
    amps: NDArray[np.float64]
    temp_c: NDArray[np.float64]
    charge_ah: float
    limited: bool


def full_charge(make: Make, c_rate: float = 0.5) -> Step:
    return Step(c_rate, hold_v=make.full_v, taper_c_rate=0.04)


class Cell:
    """It starts partly charged."""

    def __init__(self, make: Make, condition: Condition, model_rated_ah: float | None = None) -> None:
        self.make = make
        self._model, self._solver, self._published = _build(make)
        self._model_rated_ah = model_rated_ah or _model_rated_ah(make)
        self._positive_filled = 0.8
        self.settle(condition, ROOM_C)

    def settle(self, condition: Condition, ambient_c: float) -> None:
        """Come to equilibrium, as in a long rest, and take on a new condition at much the same voltage."""
        published = self._published
        negative_sites = _sites(published, "Negative") * condition.negative
        positive_sites = _sites(published, "Positive") * condition.positive
        lithium = condition.lithium * self.make.lithium_factor
        lithium *= sum(_sites(published, side) * _published_filling(published, side) for side in _SIDES)
        negative_filled = max(0.01, (lithium - self._positive_filled * positive_sites) / negative_sites)
        self._positive_filled = (lithium - negative_filled * negative_sites) / positive_sites
        self._model_a_per_c = self._model_rated_ah / condition.size
        cold_factor = exp(_SERIES_ACTIVATION_K * (1 / (ambient_c + _KELVIN) - 1 / (ROOM_C + _KELVIN)))
        self._inputs = {
            "Negative filled": negative_filled,
            "Positive filled": self._positive_filled,
            "Negative material": condition.negative,
            "Positive material": condition.positive,
            "kinetics": condition.kinetics,
            "series_ohm": condition.series_ohm_ah * cold_factor / self._model_a_per_c,
            "ambient_k": ambient_c + _KELVIN,
            "one_c_a": self._model_a_per_c,
        }
        self._solution: Any = None
        self._seconds = 0.0

    def run(self, step: Step, period_s: float = 600.0) -> Trace:
        start_s = self._seconds
        ticks_s = np.arange(period_s - start_s % period_s, step.for_s - 1e-3, period_s)
        inputs = self._inputs | {
            "start_s": start_s,
            "c_rate": step.c_rate,
            "cut_v": step.cut_v,
            "hold_v": step.hold_v,
            "taper_c_rate": step.taper_c_rate,
        }
        self._solution = solution = self._solver.step(
            self._solution,
            self._model,
            step.for_s,
            t_interp=np.concatenate(([0], ticks_s[ticks_s > 1e-3], [step.for_s])),
            inputs=inputs,
            save=False,
        )
        volts, model_a, temp_c, model_ah = (solution[name].entries for name in _SIGNALS)
        self._seconds = float(solution.t[-1])
        self._positive_filled = float(solution[_STOICHIOMETRY].entries[-1])
        scale = self.make.rated_ah / self._model_a_per_c
        charge_ah = float(model_ah[0] - model_ah[-1]) * scale
        limited = solution.termination != "final time"
        return Trace(solution.t[1:], volts[1:], -scale * model_a[1:], temp_c[1:], charge_ah, limited)

    def health(self, condition: Condition, c_rate: float, empty_v: float) -> float:
        """The share of its rating that it gives from full to empty at room temperature, in that condition."""
        self.settle(condition, ROOM_C)
        self.run(full_charge(self.make))
        self.settle(condition, ROOM_C)
        return -self.run(Step(-c_rate, cut_v=empty_v)).charge_ah / self.make.rated_ah


@cache
def _model_rated_ah(make: Make) -> float:
    """The rating, at the parameter set's own size, of which a new cell gives the make's `fresh_share`."""
    nominal_ah = float(_build(make)[2]["Nominal cell capacity [A.h]"])
    health = Cell(make, Condition(), nominal_ah).health(Condition(), 0.2, make.empty_v)
    return nominal_ah * health / make.fresh_share


def _sites(values: Any, side: str) -> float:
    """Moles of lithium that an electrode can hold, for each square metre."""
    return float(
        values[f"Maximum concentration in {side.lower()} electrode [mol.m-3]"]
        * values[f"{side} electrode active material volume fraction"]
        * values[f"{side} electrode thickness [m]"]
    )


def _published_filling(values: Any, side: str) -> float:
    concentration = f"concentration in {side.lower()} electrode [mol.m-3]"
    return float(values[f"Initial {concentration}"] / values[f"Maximum {concentration}"])


@cache
def _build(make: Make) -> tuple[Any, Any, Any]:
    """Compile a make once: all that varies between its cells and steps is an input."""
    given = pybamm.InputParameter

    def c_rate(variables: Any) -> Any:
        return -variables["Current [A]"] / given("one_c_a")

    def cycler(variables: Any) -> Any:
        """Zero at the set current or the held voltage, whichever comes first."""
        by_current = c_rate(variables) - given("c_rate")
        by_voltage = 10 * (variables["Voltage [V]"] - given("hold_v"))
        # Twice the greater of the two, with its corner rounded: a sharp one stalls the solver.
        return by_current + by_voltage + pybamm.sqrt((by_current - by_voltage) ** 2 + 2e-4)

    model = pybamm.lithium_ion.SPMe(
        {
            "operating mode": cycler,
            "contact resistance": "true",
            "thermal": "lumped",
            "use lumped thermal capacity": "true",
            "heat of mixing": "false",
        }
    )
    # A step may not begin past its limit, so limits are held off at first, as by a protector's delay.
    # The solver steps on only from events that carry this tag.
    grace = 5 * pybamm.maximum(0, 1 - (pybamm.t - given("start_s")) / _CUT_DELAY_S)
    model.events = [
        pybamm.Event("Cut [experiment]", model.variables["Voltage [V]"] - given("cut_v") + grace),
        pybamm.Event("Taper [experiment]", c_rate(model.variables) - given("taper_c_rate") + grace),
    ]
    published = pybamm.ParameterValues(make.parameter_set)
    # Some fitted electrode curves have poles just outside their range, which a long step would jump.
    solver = pybamm.IDAKLUSolver(
        rtol=1e-5, atol=1e-6, output_variables=[*_SIGNALS, _STOICHIOMETRY], options={"dt_max": 200}
    )
    mesh = model.default_var_pts | {"x_n": 6, "x_s": 4, "x_p": 6}
    simulation = pybamm.Simulation(model, parameter_values=_with_inputs(published, make), var_pts=mesh)
    simulation.build()
    return simulation.built_model, solver, published


def _with_inputs(published: Any, make: Make) -> Any:
    given = pybamm.InputParameter
    # Some sets have no current collectors or thermal figures.
    values = dict(pybamm.ParameterValues("Chen2020").items()) | dict(published.items()) | dict(make.overrides)
    heat_capacity_j_per_k = _HEAT_CAPACITY_J_PER_K_AH * given("one_c_a")
    values |= {
        "Contact resistance [Ohm]": given("series_ohm"),
        "Ambient temperature [K]": given("ambient_k"),
        "Initial temperature [K]": given("ambient_k"),
        "Cell heat capacity [J.K-1.m-3]": heat_capacity_j_per_k / values["Cell volume [m3]"],
        "Total heat transfer coefficient [W.m-2.K-1]": (
            heat_capacity_j_per_k / make.cooling_s / values["Cell cooling surface area [m2]"]
        ),
    }
    for side in _SIDES:
        concentration = f"concentration in {side.lower()} electrode [mol.m-3]"
        values[f"Initial {concentration}"] = given(f"{side} filled") * values[f"Maximum {concentration}"]
        for key, factor in (
            (f"{side} electrode active material volume fraction", given(f"{side} material")),
            (f"{side} electrode exchange-current density [A.m-2]", given("kinetics")),
            (f"{side} particle diffusivity [m2.s-1]", given("kinetics") * make.diffusivity_factor),
        ):
            values[key] = _scaled(values[key], factor)
    return pybamm.ParameterValues(values)


def _scaled(value: float | Callable[..., Any], factor: Any) -> Any:
    return (lambda *arguments: value(*arguments) * factor) if callable(value) else value * factor
