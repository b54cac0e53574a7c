"""Finds the packs that must not teach: faulty ones, and those that are not what their profile says."""

import numpy as np

from twin import tuning
from twin.cells.facts import knot_volts
from twin.cells.kernels import Floats
from twin.cells.states import FIRST_PARAMETER, KNOT, OCV_OFFSET, R2, R_DC, Design

_DEPTHS = np.linspace(0.05, 0.85, 9)  # of a discharge, at which packs are compared
_FEWEST_COMPARED = 3  # of two packs that differ, either may be the odd one


def screen(design: Design, stages: dict[str, Floats]) -> dict[str, str]:
    """Each pack to leave out, with the reason."""
    generic_v = _voltages(design, np.r_[1.0, design.prior[FIRST_PARAMETER:]], load=0)
    left_out = {}
    for pack, rows in stages.items():
        curve_mv = 1000 * _rms(_voltages(design, rows[-1], load=0) - generic_v)
        if (
            not np.isfinite(rows).all()
            or not tuning.LEAST_TEACHING_SOH < rows[:, 0].max() < tuning.MOST_TEACHING_SOH
        ):
            left_out[pack] = f"it holds {rows[-1, 0]:.0%} of the profile's capacity"
        elif curve_mv > tuning.OTHER_CHEMISTRY_MV:
            left_out[pack] = f"its curve is {curve_mv:.0f} mV from that of the profile's chemistry"
    rest = {pack: rows for pack, rows in stages.items() if pack not in left_out}
    return left_out | (_unlike_the_rest(design, rest) if len(rest) >= _FEWEST_COMPARED else {})


def _unlike_the_rest(design: Design, stages: dict[str, Floats]) -> dict[str, str]:
    """Packs are compared at like health, so an old one is not odd for its age as long as it was once new.

    A pack's oddness is its distance from the nearest quarter of the others: two lots may differ.
    """
    rows = np.vstack(list(stages.values()))
    starts = np.cumsum([0, *(len(each) for each in stages.values())])[:-1]
    volts = np.array([_voltages(design, row, load=1) for row in rows])
    squares = (volts**2).sum(axis=1)
    apart_mv = 1000 * np.sqrt(np.maximum(squares[:, None] + squares - 2 * volts @ volts.T, 0) / len(_DEPTHS))
    apart_mv = np.hypot(apart_mv, tuning.MV_PER_SOH * (rows[:, :1] - rows[:, 0]))
    between = np.minimum.reduceat(np.minimum.reduceat(apart_mv, starts, axis=0), starts, axis=1)
    oddness = np.sort(between, axis=1)[:, max(len(stages) // 4, 1)]
    most_mv = max(tuning.ODD_TIMES_USUAL * float(np.median(oddness)), tuning.NEVER_ODD_MV)
    return {
        pack: f"at {stages[pack][-1, 0]:.0%} of its rating, its voltage under load is unlike the other packs'"
        for pack, odd_mv in zip(stages, oddness, strict=True)
        if odd_mv > most_mv
    }


def _voltages(design: Design, stage: Floats, load: float) -> Floats:
    """At `_DEPTHS` of its own capacity, under a steady `load` in C."""
    state = np.r_[np.zeros(FIRST_PARAMETER), stage[1:]]
    ocv = np.interp(-_DEPTHS * stage[0], state[KNOT:], knot_volts(design))
    return np.asarray(ocv + state[OCV_OFFSET] - load * (state[R_DC] + state[R2]))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
