"""The equivalent circuit of one cell, which the estimator and the forecast share.

    V = OCV(charge + fast lag × I1 + lag × I2) + hysteresis + R0 × I + R1 × I1 + R2 × I2

I1 and I2 are the currents through R1 and R2, which follow I with the time constants tau1 and tau2.
"""

import math
from typing import NamedTuple

from twin import tuning
from twin.cells.curves import EMPTINESS, ENTROPY, LOWEST_SOC, OCV, POINTS, SLOPE, SOC_STEP
from twin.cells.kernels import Floats, clamp, helper
from twin.cells.states import (
    FAST_LAG,
    HYSTERESIS,
    KNOT,
    KNOT_SOC,
    KNOTS,
    LAG,
    LAG_CHARGING,
    LAG_COLD,
    OCV_OFFSET,
    R2,
    R_COLD,
    R_DC,
    R_EMPTY,
    R_RATE,
    R_TILT,
    Design,
)

HOUR_S = 3600.0
ROOM_C, ZERO_C_K = 25.0, 273.15


class Point(NamedTuple):
    """A place on a pack's OCV curve."""

    soc: float  # on the generic curve
    knot: int  # the one below it
    share: float  # of the way to the next
    ocv: float
    slope: float  # V for each rated capacity
    emptiness: float  # 1 when empty, falling off quickly
    entropy: float  # V/K


@helper
def point_at_charge(design: Design, state: Floats, charge: float) -> Point:
    knot = KNOTS - 2
    while knot and charge < state[KNOT + knot]:
        knot -= 1
    below, above = state[KNOT + knot], state[KNOT + knot + 1]
    return _point(design, state, knot, clamp((charge - below) / (above - below), 0.0, 1.0))


@helper
def point_at_ocv(design: Design, state: Floats, ocv: float) -> Point:
    table, row, above = design.table, 0, POINTS - 1
    while above - row > 1:
        middle = (row + above) // 2
        row, above = (middle, above) if table[middle, OCV] < ocv else (row, middle)
    part = clamp((ocv - table[row, OCV]) / (table[above, OCV] - table[row, OCV]), 0.0, 1.0)
    return point_at_soc(design, state, LOWEST_SOC + SOC_STEP * (row + part))


@helper
def point_at_soc(design: Design, state: Floats, soc: float) -> Point:
    knot = KNOTS - 2
    while knot and soc < KNOT_SOC[knot]:
        knot -= 1
    return _point(design, state, knot, (soc - KNOT_SOC[knot]) / (KNOT_SOC[knot + 1] - KNOT_SOC[knot]))


@helper
def _point(design: Design, state: Floats, knot: int, share: float) -> Point:
    width = KNOT_SOC[knot + 1] - KNOT_SOC[knot]
    soc = KNOT_SOC[knot] + share * width
    position = clamp((soc - LOWEST_SOC) / SOC_STEP, 0.0, POINTS - 1.0)
    row = min(int(position), POINTS - 2)
    table, part = design.table, position - row
    ocv = table[row, OCV] + part * (table[row + 1, OCV] - table[row, OCV])
    slope = table[row, SLOPE] + part * (table[row + 1, SLOPE] - table[row, SLOPE])
    emptiness = table[row, EMPTINESS] + part * (table[row + 1, EMPTINESS] - table[row, EMPTINESS])
    stretch = (state[KNOT + knot + 1] - state[KNOT + knot]) / width
    return Point(soc, knot, share, ocv, slope / stretch, emptiness, table[row, ENTROPY])


@helper
def charge_at(state: Floats, point: Point) -> float:
    below, above = state[KNOT + point.knot], state[KNOT + point.knot + 1]
    return float(below + point.share * (above - below))


@helper
def arrhenius_at(temp_c: float) -> float:
    """Resistance over that at 25 °C. Metal and contacts stay as they are."""
    kelvin = clamp(temp_c, tuning.COLDEST_MODELLED_C, tuning.HOTTEST_MODELLED_C) + ZERO_C_K
    activated = math.exp(tuning.ACTIVATION_K * (1 / kelvin - 1 / (ROOM_C + ZERO_C_K)))
    return tuning.METALLIC_SHARE + (1 - tuning.METALLIC_SHARE) * activated


@helper
def settling(seconds: float, tau_s: float) -> float:
    """The share of the way to a new level that a first-order lag covers."""
    return 1.0 - math.exp(-seconds / tau_s)


@helper
def branch_after(branch: float, charge: float) -> float:
    """The hysteresis branch once `charge` has gone in."""
    share = abs(charge) / (abs(charge) + tuning.HYSTERESIS_CHARGE)
    return branch + share * ((1.0 if charge > 0 else 0.0) - branch)


@helper
def surface_lead(state: Floats, rate1: float, rate2: float, arrhenius: float) -> float:
    """How far the electrodes' surface is ahead of their bulk."""
    lag = state[LAG] + (state[LAG_CHARGING] if rate2 > 0 else 0.0)
    slow = rate2 * max(lag * arrhenius + state[LAG_COLD] * (arrhenius - 1), 0.0)
    return float(slow + rate1 * arrhenius * state[FAST_LAG])


@helper
def saturation(rate1: float, arrhenius: float) -> float:
    """Grows with current, ever more slowly, and is 0 at 1C."""
    drive = abs(rate1) * arrhenius
    return drive / (drive + tuning.SATURATION_RATE) - 1 / (1 + tuning.SATURATION_RATE)


@helper
def resistance_gain(state: Floats, point: Point, rate1: float, arrhenius: float) -> float:
    """R_DC here and now, over that at mid charge, 1C and 25 °C."""
    by_charge = state[R_TILT] * (1 - 2 * point.soc) + state[R_EMPTY] * point.emptiness
    gain = load_gain(state, rate1, arrhenius) + arrhenius * by_charge / state[R_DC]
    return float(max(gain, tuning.LEAST_GAIN))


@helper
def load_gain(state: Floats, rate1: float, arrhenius: float) -> float:
    """The part of that which is due to current and temperature."""
    return float(
        arrhenius * (1 + state[R_RATE] * saturation(rate1, arrhenius)) + state[R_COLD] * (arrhenius - 1)
    )


@helper
def generic_gain(point: Point, arrhenius: float) -> float:
    """The same for a typical cell. R0 and R1 go by this, so that no filter moves another's ground."""
    return arrhenius * (1 + tuning.EMPTY_GAIN * point.emptiness)


@helper
def hysteresis_weight(point: Point, index: int) -> float:
    return max(1 - abs(2 * clamp(point.soc, 0.0, 1.0) - index), 0.0)


@helper
def inner_v(state: Floats, point: Point, rate2: float, branch: float, arrhenius: float) -> float:
    """The voltage behind R0 and R1."""
    hysteresis_v = 0.0
    for index in range(KNOT - HYSTERESIS):
        hysteresis_v += state[HYSTERESIS + index] * hysteresis_weight(point, index)
    return float(point.ocv + state[OCV_OFFSET] + branch * hysteresis_v + arrhenius * state[R2] * rate2)


@helper
def model_error_v(design: Design, drop_v: float, branch: float) -> float:
    """One standard deviation of what the circuit misses, with `drop_v` across its resistances."""
    error_v = design.model_error_v + tuning.MODEL_ERROR_SHARE * abs(drop_v)
    return error_v + branch * tuning.MODEL_ERROR_CHARGING_SHARE * max(drop_v, 0.0)


@helper
def heat(
    state: Floats, point: Point, r_dc: float, square: float, rate: float, rate2: float, arrhenius: float
) -> float:
    """W/Ah at a mean `rate` and a mean `square` of it: the losses, and the reaction's own entropy."""
    slow_v = arrhenius * abs(rate2) * max(state[LAG] * tuning.USUAL_SLOPE_V + state[R2], 0.0)
    losses = r_dc * max(load_gain(state, rate, arrhenius), tuning.LEAST_GAIN) * square + slow_v * abs(rate)
    return float(losses + rate * (ROOM_C + ZERO_C_K) * point.entropy)
