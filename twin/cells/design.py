"""What is assumed of a design of cell before its first sample."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin import tuning
from twin.cells import curves, states
from twin.cells.chemistry import USUAL_CHARGE_V, Chemistry, OcvTable
from twin.cells.kernels import Floats, Records
from twin.cells.states import FULL_KNOT, KNOT, KNOT_SOC, MEAN, SIGMA, STATES, Design
from twin.tuning import Family, Prior

_SOC = np.array(KNOT_SOC)
_WIDTHS, _MIDDLES = np.diff(_SOC), (_SOC[1:] + _SOC[:-1]) / 2
_USED = (_MIDDLES > 0) & (_MIDDLES < 1)  # the spans between empty and full
# From the charge in each span between knots to the knots' own, which count from the full one.
_SUMS = np.tri(len(_SOC), len(_WIDTHS), -1) - (np.arange(len(_WIDTHS)) < FULL_KNOT)
_FREE = Prior(0.0, 0.0, -np.inf, np.inf)


class Specification(NamedTuple):
    """What a profile says of its cells."""

    chemistry: Chemistry
    capacity_ah: float
    ocv: OcvTable | None
    full_v: float
    empty_v: float


@lru_cache(maxsize=1024)
def specify(
    chemistry: Chemistry, capacity_ah: float, ocv: OcvTable | None, cut_off_v: float | None
) -> Specification:
    """A cell is empty where its protector cuts it off, unless that is early: caution is not wear."""
    curve = curve_of(chemistry, ocv)
    empty_v = min(cut_off_v or curve.volts_at(0), curve.volts_at(0) + tuning.EARLIEST_EMPTY_V)
    return Specification(
        chemistry, capacity_ah, ocv, curve.volts_at(1) if ocv else USUAL_CHARGE_V[chemistry], empty_v
    )


@lru_cache(maxsize=1024)
def design_of(cell: Specification) -> Records[Design]:
    designs = Design.zeros()
    design, is_flat = designs[0], cell.chemistry == "lfp"
    design.capacity_ah, design.full_v, design.empty_v = cell.capacity_ah, cell.full_v, cell.empty_v
    design.model_error_v = tuning.MODEL_ERROR_LFP_V if is_flat else tuning.MODEL_ERROR_V
    design.difference_error = tuning.DIFFERENCE_ERROR_LFP if is_flat else tuning.DIFFERENCE_ERROR_SHARE
    design.table = curves.tabulate(cell.chemistry, cell.ocv)
    design.ranges = ranges = np.array(_scalar_priors(is_flat, cell.ocv is not None))
    design.difference_priors = np.array(
        [tuning.IMBALANCE, tuning.CAPACITY_RATIO, tuning.EXTRA_R, tuning.ADC_OFFSET]
    )
    design.resistance_priors = np.array([tuning.R0, tuning.R1, _FREE, _FREE, _FREE])
    design.thermal_priors = np.array([_FREE, tuning.HEATING, tuning.COOLING, _FREE])

    own = np.diag(np.r_[ranges[:, SIGMA], np.zeros(STATES - KNOT)] ** 2)
    shape = _shape_covariance(tuning.FAMILIES[cell.chemistry]) * (
        tuning.OWN_CURVE_SHARE**2 if cell.ocv else 1
    )
    wear, size, sluggishness = wear_of(cell.chemistry), _knots(_WIDTHS), _sluggishness()
    design.prior = np.r_[ranges[:, MEAN], _SUMS @ _WIDTHS * tuning.FRESH_CAPACITY] + tuning.USUAL_WEAR * wear
    if cell.ocv:  # the user's table says how the charge is shared out
        design.prior[KNOT:] = size[KNOT:] * (tuning.FRESH_CAPACITY - tuning.USUAL_WEAR)
    design.prior_covariance = (
        own + shape + _outer(tuning.WEAR * wear) + _outer(tuning.RATING_ERROR * size) + _outer(sluggishness)
    )

    lasting = own.copy()
    lasting[: states.FIRST_PARAMETER] = lasting[states.R_DC] = 0
    design.ageing_covariance = (
        _outer(tuning.WEAR_WANDER * wear)
        + tuning.SHAPE_WANDER**2 * shape
        + tuning.PARAMETER_WANDER**2 * lasting
    )
    design.surprise_covariance = tuning.SURPRISE_SHARE**2 * (design.prior_covariance - own + lasting)
    design.surprise_covariance[states.CHARGE, states.CHARGE] = tuning.SURPRISE_CHARGE**2
    return designs


@lru_cache(maxsize=1024)
def curve_of(chemistry: Chemistry, ocv: OcvTable | None) -> curves.Curve:
    return curves.Curve(curves.tabulate(chemistry, ocv))


def _scalar_priors(is_flat: bool, has_own_curve: bool) -> list[Prior]:
    """For each state of the capacity filter but the knots."""
    return [
        _FREE._replace(lowest=-3.0, highest=1.0),
        _FREE._replace(sigma=1.0),
        tuning.CURRENT_OFFSET,
        tuning.OCV_OFFSET_LFP if is_flat and not has_own_curve else tuning.OCV_OFFSET,
        tuning.R_DC,
        tuning.R_TILT,
        tuning.R_EMPTY,
        tuning.R_RATE,
        tuning.R_COLD,
        tuning.R2,
        tuning.FAST_LAG,
        tuning.LAG,
        tuning.LAG_COLD,
        tuning.LAG_CHARGING,
        tuning.HYSTERESIS_EMPTY,
        tuning.HYSTERESIS_LFP if is_flat else tuning.HYSTERESIS_MIDDLE,
        tuning.HYSTERESIS_FULL,
    ]


def _shape_covariance(family: Family) -> Floats:
    """Makes share their capacity out over the voltages differently, most of all in how they run out."""
    tail = np.exp(-np.maximum(_MIDDLES, 0) / tuning.TAIL_SOC) * (_MIDDLES > 0)
    sigmas = _WIDTHS * (family.shape + family.tail_shape * tail)
    # The knee's narrow spans are as unlike each other as the plateau's wide ones.
    places = np.sqrt(np.maximum(_MIDDLES, 0))
    likeness = np.exp(-np.abs(places[:, None] - places) / tuning.SHAPE_LASTS)
    spans = np.outer(sigmas, sigmas) * likeness
    # Whatever their shape, cells are rated for what they hold between empty and full.
    with_total = spans @ _USED
    spans -= np.outer(with_total, with_total) / (with_total @ _USED)
    covariance = np.zeros((STATES, STATES))
    covariance[KNOT:, KNOT:] = _SUMS @ spans @ _SUMS.T
    return covariance


def wear_of(chemistry: Chemistry) -> Floats:
    """How a cell changes as it loses one rated capacity. Lost lithium is missed most towards empty."""
    family = tuning.FAMILIES[chemistry]
    loss = _WIDTHS * (1 + family.wear_tilt * (1 - 2 * np.clip(_MIDDLES, 0, 1)))
    loss *= 1 - family.wear_tail * np.exp(-np.maximum(_MIDDLES, 0) / tuning.TAIL_SOC)
    change = _knots(-loss / (loss @ _USED))
    change[states.R_DC], change[states.R2] = tuning.WEAR_R_DC, tuning.WEAR_R2
    change[states.R_EMPTY], change[states.LAG] = tuning.WEAR_R_EMPTY, tuning.WEAR_LAG
    return change


def _sluggishness() -> Floats:
    """A cell that is built for energy rather than power has more of every resistance."""
    change = np.zeros(STATES)
    change[states.R_DC], change[states.R2] = tuning.SLUGGISH_R_DC, tuning.SLUGGISH_R2
    change[states.R_EMPTY], change[states.LAG] = tuning.SLUGGISH_R_EMPTY, tuning.SLUGGISH_LAG
    return change


def _knots(spans: Floats) -> Floats:
    return np.concatenate([np.zeros(KNOT), _SUMS @ spans])


def _outer(direction: Floats) -> Floats:
    return np.outer(direction, direction)
