"""All that a forecast may ask of the estimate: draw a plausible pack from it, and run its cells forward.

prepare(…)                once for a forecast
draw(…), begin(…)         for each member of the ensemble, and each cell that it simulates
move(…), heat_up(…)       for each step
"""

import math

from twin import tuning
from twin.cells.capacity_filter import level_sensitivity, place_sensitivity, straighten
from twin.cells.circuit import (
    HOUR_S,
    arrhenius_at,
    branch_after,
    charge_at,
    generic_gain,
    heat,
    inner_v,
    model_error_v,
    point_at_charge,
    point_at_ocv,
    resistance_gain,
    settling,
    surface_lead,
)
from twin.cells.difference_filter import bulk_charge, surface_point
from twin.cells.kalman import TINY, dot, project, unfold
from twin.cells.kernels import Floats, Record, array, clamp, helper
from twin.cells.readout import pilot_doubt
from twin.cells.resistance_filter import open_v
from twin.cells.states import (
    ADC_OFFSET,
    CAPACITY_RATIO,
    CHARGE,
    COOLING,
    EXTRA_R,
    FULL_KNOT,
    HEATING,
    HIGHEST,
    KNOT,
    KNOT_SOC,
    LOWEST,
    R0,
    R2,
    R_DC,
    RESIDUAL_SLOPE,
    STATES,
    TEMP,
    THERMAL_STATES,
    TRANSIENT,
    Cell,
    Design,
    Estimate,
    Pack,
)
from twin.cells.thermal import temperature, warm

__all__ = [
    "HOUR_S", "NORMALS", "TINY", "Cell", "Design", "Estimate", "Future", "Pack", "Track",
    "begin", "charge_until", "draw", "heat_up", "move", "prepare", "steepening", "temperature", "volts_after",
]  # fmt: skip

# A draw takes this many standard normal numbers. The first sets how much charge is left before the limit.
_LEFT, _MODEL_ERROR, _RESISTANCE, _SLOPE, _NOISE, _THERMAL = range(6)
_STATE = _THERMAL + THERMAL_STATES
NORMALS = _STATE + STATES
_KNEE_KNOT = KNOT_SOC.index(0.05)
_ROUNDING = 1e-6  # of single precision


class Future(Record):
    """One plausible pack."""

    state: Floats = array(STATES)
    thermal: Floats = array(THERMAL_STATES)
    temp_c: float  # NaN with no probe
    arrhenius: float
    # For all draws:
    centre: Floats = array(STATES)
    root: Floats = array(STATES, STATES)  # of the covariance
    thermal_root: Floats = array(THERMAL_STATES, THERMAL_STATES)
    of_left: Floats = array(STATES)  # how each state moves the charge left, in its standard deviations
    by_left: Floats = array(STATES)  # and how one of those moves each state


class Track(Record):
    """One simulated cell."""

    cell: int
    weight: float  # how many of the pack's cells it stands for
    volts: float
    rate: float
    soc: float  # of the surface, on the generic curve
    to_knee: float  # the charge from there down to where the curve falls away
    to_full: float
    slope: float  # V for each rated capacity
    r0: float  # here and now
    r1: float
    heat: float  # W/Ah
    # Its state:
    rate1: float
    rate2: float
    branch: float
    charge: float  # moved since now
    start: float  # its place on the pilot's curve now
    ratio: float  # the pilot's capacity over its own
    r_dc: float
    r0_share: float  # of `r_dc`
    # The model misses the present voltage and slope by these, which give way to a random error ahead.
    miss_v: float
    miss_slope: float
    transient_v: float  # and by this, which dies away
    error_ahead: float  # in standard deviations


@helper
def steepening(cell: Cell) -> float:
    """How much faster than modelled a cell's voltage is moving, in V for each rated capacity."""
    return float(cell.resistance[RESIDUAL_SLOPE])


@helper
def charge_until(design: Design, pack: Pack, cell: Cell, rate: float, floor_v: float) -> float:
    """Roughly what a cell will give at `rate` before it falls to `floor_v`: enough to rank a pack's cells."""
    state = pack.state[:]
    r_dc = pack.arrhenius * (state[R_DC] + cell.difference[EXTRA_R])
    end = point_at_ocv(design, state, floor_v - cell.difference[ADC_OFFSET] - r_dc * rate)
    return float((bulk_charge(pack, cell) - charge_at(state, end)) / cell.difference[CAPACITY_RATIO])


@helper
def prepare(design: Design, pack: Pack, future: Future, rate: float, limit_v: float) -> None:
    """For draws that will run at about `rate` until they reach `limit_v`."""
    state, of_left, by_left, lopsided = pack.state[:], future.of_left[:], future.by_left[:], future.state[:]
    unfold(pack.triangle[:], future.root[:])
    sigma, shift, factor = pilot_doubt(design, pack, future.root[:], of_left, lopsided)
    for row in range(STATES):
        future.centre[row] = state[row] + lopsided[row] * shift / sigma**2
        narrowing = lopsided[row] * (1 - factor**2) / sigma**2
        for column in range(STATES):
            future.root[row, column] -= narrowing * lopsided[column]

    point = point_at_ocv(design, state, limit_v - pack.arrhenius * state[R_DC] * rate)
    level_sensitivity(design, pack, rate, rate, point, by_left)
    place_sensitivity(pack, rate, rate, point, of_left)
    for index in range(STATES):
        of_left[index] += by_left[index] / point.slope
    sigma = math.sqrt(project(future.root[:], of_left, by_left) + TINY)
    for index in range(STATES):
        of_left[index] /= sigma
        by_left[index] /= sigma
    _cholesky(future.root[:], future.root[:])
    _cholesky(pack.thermal.covariance[:], future.thermal_root[:])


@helper
def draw(design: Design, pack: Pack, future: Future, normal: Floats) -> None:
    """A few dozen draws cannot span so many states, so the one direction that matters most gets its own."""
    state = future.state[:]
    for row in range(STATES):
        state[row] = dot(future.root[row], normal[_STATE:], row + 1)
    # With no step in the load yet, the filter takes a make's own slope for news of its charge.
    widening = tuning.UNANCHORED_WIDENING if pack.unanchored_v else 1.0
    left = widening * normal[_LEFT] - dot(future.of_left[:], state, STATES)
    for row in range(STATES):
        state[row] += future.centre[row] + left * future.by_left[row]
        if row < KNOT:
            state[row] = clamp(state[row], design.ranges[row, LOWEST], design.ranges[row, HIGHEST])
    straighten(state)

    known = pack.thermal.state
    for row in range(THERMAL_STATES):
        future.thermal[row] = known[row] + dot(future.thermal_root[row], normal[_THERMAL:], row + 1)
    future.thermal[HEATING] = max(future.thermal[HEATING], tuning.LEAST_DRAWN_SHARE * known[HEATING])
    future.thermal[COOLING] = known[COOLING] * math.exp(future.thermal[COOLING] / known[COOLING] - 1)
    future.temp_c = future.thermal[TEMP] if pack.thermal.noise_k2 else math.nan
    future.arrhenius = pack.arrhenius


@helper
def begin(design: Design, pack: Pack, cell: Cell, future: Future, track: Track, normal: Floats) -> None:
    """Start a drawn pack's cell. Whatever was drawn, its present voltage and slope are known."""
    state, resistance, covariance = future.state[:], cell.resistance, cell.resistance_covariance
    track.rate, track.rate1, track.rate2, track.branch = cell.rate, cell.rate1, cell.rate2, pack.branch
    track.start = bulk_charge(pack, cell) - pack.state[CHARGE] + state[CHARGE]
    track.ratio = cell.difference[CAPACITY_RATIO]
    track.r_dc = max(state[R_DC] + cell.difference[EXTRA_R], tuning.R_DC.lowest)
    point = surface_point(design, pack, cell, 0.0)
    r0 = resistance[R0] + math.sqrt(max(covariance[R0, R0], 0.0)) * normal[_RESISTANCE]
    r0 = max(r0, tuning.LEAST_DRAWN_SHARE * resistance[R0]) * generic_gain(point, pack.arrhenius)
    track.r0_share = r0 / (track.r_dc * resistance_gain(state, point, cell.rate1, pack.arrhenius))
    track.miss_v = track.miss_slope = track.transient_v = track.error_ahead = 0.0

    span = math.copysign(tuning.SLOPE_SPAN, cell.rate2)
    track.charge = span
    _settle(design, future, track, 0.0)
    ahead_v, track.charge = track.volts, 0.0
    _settle(design, future, track, 0.0)
    known_rise_v = open_v(design, pack, cell, span) - open_v(design, pack, cell, 0.0)
    slope = clamp((known_rise_v - ahead_v + track.volts) / span, -tuning.DRAWN_SLOPE_V, tuning.DRAWN_SLOPE_V)
    slope += resistance[RESIDUAL_SLOPE]
    slope += math.sqrt(max(covariance[RESIDUAL_SLOPE, RESIDUAL_SLOPE], 0.0)) * normal[_SLOPE]
    track.miss_slope = clamp(slope, -tuning.FLATTEST_SHARE * min(track.slope, 1.0), tuning.STEEP_SLOPE_V)
    noise_v = tuning.FILTERED_NOISE_SHARE * math.sqrt(cell.noise_v2) * normal[_NOISE] * (-1) ** track.cell
    known_v = cell.volts - resistance[TRANSIENT] + noise_v
    track.miss_v, track.transient_v = known_v - track.volts, resistance[TRANSIENT]
    track.volts, track.error_ahead = known_v + track.transient_v, normal[_MODEL_ERROR]


@helper
def move(design: Design, future: Future, track: Track, rate: float, square: float, seconds: float) -> None:
    """Pass a current whose mean is `rate`, and whose mean square is `square`."""
    charge = rate * seconds / HOUR_S
    track.rate = rate
    track.charge += charge
    track.rate1 += settling(seconds, tuning.TAU1_S) * (rate - track.rate1)
    track.rate2 += settling(seconds, tuning.TAU2_S) * (rate - track.rate2)
    track.transient_v *= tuning.TRANSIENT_LASTS_S / (tuning.TRANSIENT_LASTS_S + seconds)
    track.branch = branch_after(track.branch, charge)
    _settle(design, future, track, square)


@helper
def volts_after(future: Future, track: Track, rate: float, seconds: float) -> float:
    """What `move` would give, to first order."""
    state, arrhenius = future.state[:], future.arrhenius
    change1 = settling(seconds, tuning.TAU1_S) * (rate - track.rate1)
    change2 = settling(seconds, tuning.TAU2_S) * (rate - track.rate2)
    lead = surface_lead(state, track.rate1 + change1, track.rate2 + change2, arrhenius)
    lead -= surface_lead(state, track.rate1, track.rate2, arrhenius)
    drop_v = track.r0 * (rate - track.rate) + track.r1 * change1 + arrhenius * state[R2] * change2
    return float(track.volts + track.slope * track.ratio * (rate * seconds / HOUR_S + lead) + drop_v)


@helper
def heat_up(future: Future, watts_per_ah: float, seconds: float) -> None:
    if not math.isnan(future.temp_c):
        warm(future.thermal[:], watts_per_ah, seconds)
        future.temp_c = future.thermal[TEMP]
        future.arrhenius = arrhenius_at(future.temp_c)


@helper
def _settle(design: Design, future: Future, track: Track, square: float) -> None:
    state, arrhenius = future.state[:], future.arrhenius
    lead = surface_lead(state, track.rate1, track.rate2, arrhenius)
    surface = track.start + track.ratio * (track.charge + lead)
    point = point_at_charge(design, state, surface)
    r_dc = track.r_dc * resistance_gain(state, point, track.rate1, arrhenius)
    track.r0, track.r1 = r_dc * track.r0_share, r_dc * (1 - track.r0_share)
    track.volts = inner_v(state, point, track.rate2, track.branch, arrhenius)
    track.volts += track.r0 * track.rate + track.r1 * track.rate1

    # A smooth random process (Matérn 3/2), given its present value and slope.
    distance = abs(track.charge) / tuning.MISS_LASTS
    fading = math.exp(-distance)
    unknown = 1 - fading**2 * (1 + 2 * distance * (1 + distance))
    error_v = model_error_v(design, r_dc * track.rate1, track.branch) * math.sqrt(max(unknown, 0.0))
    track.volts += fading * ((1 + distance) * track.miss_v + track.charge * track.miss_slope)
    track.volts += track.error_ahead * error_v + track.transient_v

    track.soc = point.soc
    track.to_knee = (surface - state[KNOT + _KNEE_KNOT]) / track.ratio
    track.to_full = (state[KNOT + FULL_KNOT] - surface) / track.ratio
    track.slope = max(point.slope + fading * (1 - distance) * track.miss_slope, tuning.FLATTEST_V)
    track.heat = heat(state, point, track.r_dc, square, track.rate, track.rate2, arrhenius)


@helper
def _cholesky(covariance: Floats, root: Floats) -> None:
    """Rounding may leave a covariance not quite positive, so no element may outgrow its variance."""
    for row in range(len(root)):
        most = math.sqrt(max(covariance[row, row], 0.0))
        for column in range(row):
            rest = covariance[row, column] - dot(root[row], root[column], column)
            pivot = root[column, column]
            root[row, column] = clamp(rest / pivot, -most, most) if pivot else 0.0
        rest = covariance[row, row] - dot(root[row], root[row], row)
        root[row, row] = math.sqrt(rest) if rest > _ROUNDING * most**2 + TINY else 0.0
