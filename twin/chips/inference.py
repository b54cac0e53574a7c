"""Whether a current that stopped between two samples was cut by a guard, or switched off."""

from math import erf, exp, hypot, pi, sqrt
from typing import NamedTuple

from twin.chips.limits import Signal
from twin.chips.observer import Observation
from twin.chips.signals import CELL_SIGNALS, CURRENT_SIGNALS, live_cells, noise, read
from twin.chips.tables import Fet, Guard
from twin.sample import Sample

# The mean time until a user ends a current, by whether the load or charger is then flagged as attached.
_SWITCH_OFF_S = {
    Fet.DISCHARGE: {True: 3000.0, None: 600.0, False: 30.0},
    Fet.CHARGE: {True: 20000.0, None: 3600.0, False: 1.0},
}
_SWITCH_OFF_CHANCES = {Fet.DISCHARGE: (0.01, 0.2), Fet.CHARGE: (0.002, 0.9)}  # the least and the most
_TAPERED = 8  # times the rest current: chargers end by themselves at about a tenth of the capacity an hour
_PLAUSIBLE_SIGMAS = 1.3  # a course that misses the tolerance by more is no suspect
_HIDES_PULSE_S = 5.0
_LEAST_SAG_V = 0.05
_TREND_ERROR = 0.4  # of the change that a trend predicts: curves bend, most of all near their ends
_LONGEST_HORIZON = 6.0
_STEADY_SHARE = 0.1
_MOST_CONFIDENCE = 0.99
_CERTAIN_SIGMAS = 8.0


class Course(NamedTuple):
    """Where a guard's signal was heading when the current stopped."""

    start: float  # at the last sample
    end: float  # at this one, had the current gone on
    sigma: float
    cell: int | None = None
    steady: bool = True


def course(guard: Guard, seen: Observation) -> Course | None:
    last, signal = seen.last, guard.signal
    if last is None:
        return None
    if signal in CELL_SIGNALS:
        path = _cell_course(guard, seen, last)
        return path and _as_witnessed(guard, path, seen)
    now = seen.values.get(signal)
    start = now if signal is Signal.CHARGING_S else read(last, ()).get(signal)
    if start is None:
        return None
    if signal is Signal.CHARGING_S:
        return Course(start - (seen.ts - last.ts), start, noise(guard) / 4)
    before = read(seen.earlier, ()).get(signal) if seen.earlier else None
    change = 0.0 if before is None else (start - before) * _horizon(seen)
    if signal in CURRENT_SIGNALS:
        # A load's next step cannot be told from its last, unless the load is known to be still there.
        still_on = seen.sample.load if signal is Signal.DISCHARGE_A else seen.sample.charger
        ramping = still_on and abs(change) < _STEADY_SHARE * abs(start)
        path = Course(start, start + change * bool(ramping), noise(guard) / 100, steady=False)
        return _as_witnessed(guard, path, seen)
    end = start + change
    if now is not None and guard.beyond(now, end) > 0:
        return Course(start, now, noise(guard) / 4)
    return Course(start, end, noise(guard) / 4 + _TREND_ERROR * abs(change))


def _as_witnessed(guard: Guard, path: Course, seen: Observation) -> Course:
    """The extreme that the firmware saw outranks a trend."""
    if (extreme := seen.extremes.get(guard.signal)) is None:
        return path
    end = max(extreme, path.start, key=lambda value: guard.sign * value)
    return Course(path.start, end, noise(guard), path.cell, steady=False)


def _horizon(seen: Observation) -> float:
    """The time since the last sample, in units of the interval before it."""
    assert seen.last is not None and seen.earlier is not None
    return min((_end_ts(seen) - seen.last.ts) / (seen.last.ts - seen.earlier.ts), _LONGEST_HORIZON)


def _end_ts(seen: Observation) -> float:
    return seen.stopped_ts if seen.stopped else seen.ts


def _cell_course(guard: Guard, seen: Observation, last: Sample) -> Course | None:
    """Each cell's own trend and the cell model's, weighted by how far each can be trusted."""
    model_then = model_now = None
    if _end_ts(seen) == seen.ts:  # or else the model has seen the current stop
        model_then, model_now = seen.model.project(last.ts), seen.model.project(seen.ts)
    courses = []
    for index, (start, rested) in enumerate(zip(live_cells(last), seen.cells, strict=False)):
        if start is None or rested is None:
            continue
        change = _trend(seen, last, index, start)
        steady = change is not None
        sigma = 4 * noise(guard) if change is None else noise(guard) / 3 + _TREND_ERROR * abs(change)
        change = change or 0.0
        if model_then and model_now and index < len(model_now.cells_v):
            modelled = model_now.cells_v[index] - model_then.cells_v[index]
            model_sigma = max(model_now.sigma_v, _TREND_ERROR * abs(modelled), noise(guard))
            weight = sigma**2 / (sigma**2 + model_sigma**2)
            change, sigma = change + weight * (modelled - change), sigma * sqrt(1 - weight)
        if guard.sign < 0 and (dip_v := _unseen_dip_v(seen, last, rested - start)):
            change, sigma, steady = change - dip_v, hypot(sigma, dip_v), False
        end = start + change
        if seen.stopped and seen.rebounded and guard.beyond(rested, end) > 2 * noise(guard):
            # A cell rests short of where it was under current, so it went further than predicted.
            end, sigma, steady = rested + guard.sign * _LEAST_SAG_V, hypot(sigma, _LEAST_SAG_V), False
        courses.append(Course(start, end, sigma, index + 1, steady))
    return max(courses, key=lambda cell: guard.sign * cell.end, default=None)


def _trend(seen: Observation, last: Sample, index: int, start: float) -> float | None:
    """How far a cell would have moved by now. None if a step in the load hides that."""
    earlier = seen.earlier
    before = live_cells(earlier)[index] if earlier and index < len(earlier.cells) else None
    if earlier is None or before is None or earlier.current is None or not last.current:
        return None
    steady = abs(1 - earlier.current / last.current) <= _STEADY_SHARE
    return (start - before) * _horizon(seen) if steady else None


def _unseen_dip_v(seen: Observation, last: Sample, rebound_v: float) -> float:
    """What one more of this load's peaks would have added to a cell's sag, if the load is still there."""
    if not (seen.sample.load and last.current and last.current < 0) or seen.ts - last.ts < _HIDES_PULSE_S:
        return 0.0
    excess = min(seen.peak_a / -last.current - 1, 1.0)
    return excess * max(rebound_v, _LEAST_SAG_V) if excess > _STEADY_SHARE else 0.0


def confidence(guard: Guard, path: Course, near: float, far: float, seen: Observation) -> float:
    """Bayes' rule between a trip, at a threshold anywhere from `near` to `far`, and a switch-off."""
    if guard.beyond(path.end, near) < -_PLAUSIBLE_SIGMAS * path.sigma:
        return 0.0
    return posterior(chance_past(guard, path.end, path.sigma, near, far), switch_off_chance(seen))


def chance_past(guard: Guard, value: float, sigma: float, near: float, far: float) -> float:
    """That a signal of about `value` is past a threshold which lies anywhere from `near` to `far`."""
    to_near, to_far = guard.beyond(value, near) / sigma, guard.beyond(value, far) / sigma
    if to_near - to_far < 1e-3 or to_far > _CERTAIN_SIGMAS:
        return _normal_cdf(to_near)
    return min((_cdf_integral(to_near) - _cdf_integral(to_far)) / (to_near - to_far), 1.0)


def posterior(crossed: float, switched_off: float) -> float:
    """That an ending was a trip, from the chances beforehand of a crossing and of an ending without one."""
    return round(min(crossed / (crossed + (1 - crossed) * switched_off), _MOST_CONFIDENCE), 2)


def switch_off_chance(seen: Observation) -> float:
    assert seen.last is not None and seen.last.current is not None and seen.stopped is not None
    least, most = _SWITCH_OFF_CHANCES[seen.stopped]
    if 0 < seen.last.current < _TAPERED * seen.rest_a:
        return most
    attached = seen.plugged if seen.stopped is Fet.CHARGE else seen.sample.load
    chance = 1 - exp((seen.last.ts - seen.stopped_ts) / _SWITCH_OFF_S[seen.stopped][attached])
    return min(max(chance, least), most)


def crossing_ts(guard: Guard, path: Course, level: float, seen: Observation) -> float:
    """The likeliest time of the trip, between the last sample with current and the first without."""
    assert seen.last is not None
    travel = guard.beyond(path.end, path.start)
    share = guard.beyond(level, path.start) / travel if travel > 0 else 0.5
    crossed_ts = seen.last.ts + min(max(share, 0.1), 0.9) * (seen.stopped_ts - seen.last.ts)
    return min(crossed_ts + guard.delay_s.typical, seen.stopped_ts)


def _normal_cdf(z: float) -> float:
    return (1 + erf(z / sqrt(2))) / 2


def _cdf_integral(z: float) -> float:
    return z * _normal_cdf(z) + exp(-z * z / 2) / sqrt(2 * pi)
