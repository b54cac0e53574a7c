"""Open-circuit curves, and the other things about a cell that depend on its state of charge.

The nickel curves are smoothed from two C/20 discharges: a DMEGC INR18650 (Lei Wang et al., IEEE Transactions
on Industrial Informatics, 2025; MIT) and a Panasonic 18650PF (Phillip Kollmeyer, University of
Wisconsin-Madison, 2018; CC BY 4.0). `nca` is the Panasonic cell and `nmc` the mean of both. `lco` and `lfp`
are general knowledge, checked against the measured cells that docs/forecasts.md credits.
"""

from bisect import bisect

import numpy as np

from twin import tuning
from twin.cells.chemistry import Chemistry, OcvTable
from twin.cells.kernels import Floats

# The grid runs past empty and full, since protectors trip there.
LOWEST_SOC, SOC_STEP, POINTS = -0.1, 0.005, 271
GRID = LOWEST_SOC + SOC_STEP * np.arange(POINTS)
OCV, SLOPE, EMPTINESS, ENTROPY = range(COLUMNS := 4)  # of a table

# fmt: off
_PER_MILLE = (
               0,   10,   25,   50,  100,  200,  300,  400,  500,  600,  700,  800,  900,  970, 1000,
)
CURVES_MV: dict[Chemistry, tuple[int, ...]] = {
    "nmc": (2700, 2980, 3180, 3320, 3385, 3497, 3566, 3612, 3662, 3752, 3842, 3940, 4052, 4138, 4180),
    "nca": (2700, 2950, 3130, 3270, 3340, 3467, 3550, 3610, 3680, 3770, 3862, 3957, 4060, 4140, 4180),
    "lco": (2800, 3150, 3420, 3600, 3675, 3725, 3760, 3785, 3815, 3858, 3920, 3993, 4083, 4156, 4190),
    "lfp": (2400, 2750, 2950, 3100, 3195, 3240, 3266, 3281, 3292, 3302, 3313, 3323, 3333, 3342, 3380),
}
# dU/dT of LCO, in µV/K; the others have about half. Where it is negative, discharging gives off heat.
_ENTROPY =   (-400, -400, -400, -350, -250, -120, -20,  50,  80,  80,  50,  20,   0,   0,   0)
# fmt: on
KNOTS = np.array(_PER_MILLE) / 1000  # the states of charge of the rows above

_LEAST_SLOPE_V = 0.001
_EMPTY_V = 2.7  # where a user's table is carried to, if it stops short of empty
_VOLTS_PER_SOC_PAST_EMPTY = 25.0
_VOLTS_PER_SOC_PAST_FULL: dict[Chemistry, float] = {"nmc": 1.6, "nca": 1.6, "lco": 1.3, "lfp": 20.0}


def tabulate(chemistry: Chemistry, own: OcvTable | None) -> Floats:
    """One row for each point of `GRID`."""
    socs, volts = np.array(own).T if own else (KNOTS, np.array(CURVES_MV[chemistry]) / 1000)
    table = np.empty((POINTS, COLUMNS))
    table[:, OCV] = (
        _monotone_cubic(socs, volts, np.clip(GRID, socs[0], socs[-1]))
        + np.clip(GRID - socs[0], -socs[0], 0) * max(volts[0] - _EMPTY_V, 0) / max(socs[0], 0.01)
        + np.minimum(GRID, 0) * _VOLTS_PER_SOC_PAST_EMPTY
        + np.maximum(GRID - socs[-1], 0) * _VOLTS_PER_SOC_PAST_FULL[chemistry]
    )
    table[:, OCV] += _LEAST_SLOPE_V * (GRID - 1)  # so that every voltage has one place
    table[:, SLOPE] = np.gradient(table[:, OCV], SOC_STEP)
    table[:, EMPTINESS] = np.exp(-np.maximum(GRID, 0) / tuning.EMPTINESS_SOC)
    table[:, ENTROPY] = _smooth(_ENTROPY) / 1e6 * (1.0 if chemistry == "lco" else 0.5)
    return table


def _smooth(at_knots: tuple[float, ...]) -> Floats:
    return _monotone_cubic(KNOTS, np.array(at_knots), np.clip(GRID, 0, 1))


def _monotone_cubic(xs: Floats, ys: Floats, at: Floats) -> Floats:
    """Interpolate without corners, which the estimator would take for features, and without overshoot."""
    widths = np.diff(xs)
    secants = np.diff(ys) / widths
    before, after = np.r_[secants[0], secants], np.r_[secants, secants[-1]]
    agree = before * after > 0
    slopes = np.where(agree, 2 * before * after / np.where(agree, before + after, 1), 0)
    span = np.clip(np.searchsorted(xs, at) - 1, 0, len(widths) - 1)
    t = (at - xs[span]) / widths[span]
    bend = (1 - t) * (slopes[span] - secants[span]) - t * (slopes[span + 1] - secants[span])
    return np.asarray(ys[span] + t * widths[span] * (secants[span] + (1 - t) * bend))


class Curve:
    """The open-circuit curve alone, for use outside kernels."""

    def __init__(self, table: Floats) -> None:
        self._volts: list[float] = np.maximum.accumulate(table[:, OCV]).tolist()

    def soc_at(self, volts: float) -> float:
        above = min(max(bisect(self._volts, volts), 1), POINTS - 1)
        low_v, high_v = self._volts[above - 1], self._volts[above]
        share = min(max((volts - low_v) / max(high_v - low_v, 1e-9), 0.0), 1.0)
        return LOWEST_SOC + SOC_STEP * (above - 1 + share)

    def volts_at(self, soc: float) -> float:
        position = min(max((soc - LOWEST_SOC) / SOC_STEP, 0.0), POINTS - 1.001)
        row = int(position)
        return self._volts[row] + (position - row) * (self._volts[row + 1] - self._volts[row])
