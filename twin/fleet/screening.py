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
    generic_v = _voltages(design, np.array([[1.0, *design.prior[FIRST_PARAMETER:]]]), load=0)
    left_out = {}
    for pack, rows in stages.items():
        curve_mv = 1000 * _rms(_voltages(design, rows[-1:], load=0) - generic_v)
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
    volts = _voltages(design, rows, load=1)
    places_mv = np.hstack([1000 * volts / np.sqrt(len(_DEPTHS)), tuning.MV_PER_SOH * rows[:, :1]])
    squares = (places_mv**2).sum(axis=1)
    apart = squares[:, None] + squares - 2 * np.einsum("ik,jk->ij", places_mv, places_mv)
    between = np.sqrt(np.abs(np.minimum.reduceat(np.minimum.reduceat(apart, starts, axis=0), starts, axis=1)))
    oddness = np.sort(between, axis=1)[:, max(len(stages) // 4, 1)]
    most_mv = max(tuning.ODD_TIMES_USUAL * float(np.median(oddness)), tuning.NEVER_ODD_MV)
    return {
        pack: f"at {stages[pack][-1, 0]:.0%} of its rating, its voltage under load is unlike the other packs'"
        for pack, odd_mv in zip(stages, oddness, strict=True)
        if odd_mv > most_mv
    }


def _voltages(design: Design, stages: Floats, load: float) -> Floats:
    """For each stage, at `_DEPTHS` of its own capacity, under a steady `load` in C."""
    states, volts = np.hstack([np.zeros((len(stages), FIRST_PARAMETER)), stages[:, 1:]]), knot_volts(design)
    ocv = [
        np.interp(-_DEPTHS * soh, state[KNOT:], volts)
        for soh, state in zip(stages[:, 0], states, strict=True)
    ]
    return np.asarray(ocv + (states[:, [OCV_OFFSET]] - load * (states[:, [R_DC]] + states[:, [R2]])))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
