"""The pack as one thermal mass: learns how fast its losses heat it, how fast it cools, and towards what."""

import math

from twin import tuning
from twin.cells.circuit import HOUR_S, ROOM_C, settling
from twin.cells.kalman import absorb, couple, fade, keep_within, project
from twin.cells.kernels import Floats, clamp, helper
from twin.cells.states import AMBIENT, COOLING, HEATING, TEMP, THERMAL_STATES, Design, Thermal, Workspace


@helper
def temperature(thermal: Thermal) -> float:
    return float(thermal.state[TEMP]) if thermal.noise_k2 else ROOM_C


@helper
def warm(state: Floats, heat: float, seconds: float) -> float:
    """Move the temperature on under a steady `heat`. Gives the share of its excess that was lost."""
    excess = state[TEMP] - state[AMBIENT]
    cooling = state[COOLING] * (1 + abs(excess) / tuning.COOLING_DOUBLES_K)
    cooled = settling(seconds, 1 / cooling)
    state[TEMP] += cooled * (state[HEATING] * heat / cooling - excess)
    return cooled


@helper
def follow_temperature(
    design: Design,
    thermal: Thermal,
    ts: float,
    seconds: float,
    heat: float,
    moved: float,
    temp_c: float,
    work: Workspace,
) -> None:
    """Advance by `seconds`, in which `moved` of the capacity flowed, then take in a reading or NaN."""
    state, covariance = thermal.state[:], thermal.covariance[:]
    thermal.heat += settling(seconds, tuning.PROBE_LAG_S) * (heat - thermal.heat)
    stale = not thermal.noise_k2 or ts - thermal.read_ts > tuning.PROBE_STALE_S
    if not stale:
        _advance(state, covariance, thermal.heat, seconds, moved)
    if math.isnan(temp_c):
        return
    if stale or thermal.outliers > 1:
        _resume(state, covariance, temp_c, heat)
        thermal.noise_k2 = tuning.FIRST_NOISE_K**2
    thermal.read_ts = ts

    innovation = temp_c - state[TEMP]
    if abs(innovation) > tuning.OUTLIER_K + tuning.SURPRISE_SIGMAS * math.sqrt(abs(covariance[TEMP, TEMP])):
        thermal.outliers += 1
        return
    thermal.outliers = 0
    sensitivity, cross = work.vectors[0], work.vectors[1]
    for index in range(THERMAL_STATES):
        sensitivity[index] = index == TEMP
    # Probes are coarse and slow, so readings a second apart tell little more than one does.
    noise = thermal.noise_k2 * max(tuning.PROBE_INDEPENDENT_S / seconds, 1.0)
    absorb(state, covariance, cross, innovation, project(covariance, sensitivity, cross) + noise)
    keep_within(state, covariance, design.thermal_priors[:])
    misfit_k2 = max((temp_c - state[TEMP]) ** 2, tuning.QUIETEST_K**2)
    thermal.noise_k2 += tuning.NOISE_SMOOTHING * (misfit_k2 - thermal.noise_k2)


@helper
def _resume(state: Floats, covariance: Floats, temp_c: float, heat: float) -> None:
    # A warm pack that is already working has probably warmed itself.
    most_k = abs(heat) * state[HEATING] / state[COOLING]
    own_warmth_k = clamp(tuning.OWN_WARMTH_SHARE * (temp_c - ROOM_C), 0.0, most_k)
    fade(state, covariance, TEMP, 1.0, tuning.FIRST_NOISE_K**2)
    fade(state, covariance, AMBIENT, 1.0, tuning.AMBIENT_K**2 + (own_warmth_k / 2) ** 2)
    state[TEMP], state[AMBIENT] = temp_c, temp_c - own_warmth_k


@helper
def _advance(state: Floats, covariance: Floats, heat: float, seconds: float, moved: float) -> None:
    excess = state[TEMP] - state[AMBIENT]
    cooled = warm(state, heat, seconds)
    couple(covariance, TEMP, TEMP, -cooled)
    couple(covariance, TEMP, AMBIENT, cooled)
    couple(covariance, TEMP, HEATING, seconds * (1 - cooled / 2) * heat)
    couple(covariance, TEMP, COOLING, -cooled / state[COOLING] * excess)

    covariance[TEMP, TEMP] += tuning.TEMP_DRIFT_K**2 * seconds / HOUR_S
    covariance[AMBIENT, AMBIENT] += tuning.AMBIENT_DRIFT_K**2 * seconds / HOUR_S
    # The losses are only roughly the modelled ones, and differently so along the curve.
    covariance[HEATING, HEATING] += (tuning.THERMAL_WANDER * state[HEATING]) ** 2 * moved
    covariance[COOLING, COOLING] += (tuning.THERMAL_WANDER * state[COOLING]) ** 2 * moved
