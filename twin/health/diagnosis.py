"""Reads the drift record and the cell model: which cells stand out, and the likely cause."""

from math import hypot

from twin.cells.readout import Health
from twin.health.drift import DAY_S, RESISTANCE, Drift, Series
from twin.health.gauge import LAYERED_OXIDE, middle

# Multiples of a limit:
_GROWING = 0.5
RECOVERED = 0.5
_FAR = 2.0  # no trend is needed this far out

_FRESH_S = 14 * DAY_S
_NEARLY_FULL_V = 3.9
_LEAST_TREND_DAYS = 1.0
_STEADY = 0.2  # a change by less than this share of the figure is no trend

# What a cell's extra resistance costs at the pack's load peaks. Sound packs reach about 100 mV.
_COSTLY_V, _COSTLY_IF_GROWING_V = 0.12, 0.03

_VERDICTS = {
    "self_discharge": "Likely cause: self-discharge",
    "lost_capacity": "Likely cause: lost capacity, as it keeps up when the pack is full",
    "high_resistance": "Likely cause: high resistance, in the cell or its connection",
    None: "The data cannot yet tell self-discharge from lost capacity or a poor balance",
}


def low_cells(shortfall_mv: Series, limit_mv: float) -> list[int]:
    """Indexes of the cells that are low and sinking, or far down and not being balanced back."""
    return [
        index
        for index in _outliers(shortfall_mv, limit_mv)
        if (growth := shortfall_mv.growth(index)) >= max(_GROWING * limit_mv, shortfall_mv.latest[index] / 3)
        or (shortfall_mv.latest[index] >= _FAR * limit_mv and growth > -_GROWING * limit_mv)
    ]


def resistive_cells(extra: Series, limit: float, step_v: float) -> list[int]:
    return [
        index
        for index in _outliers(extra, limit)
        if extra.latest[index] * step_v
        >= (_COSTLY_IF_GROWING_V if extra.growth(index) >= _GROWING * limit else _COSTLY_V)
    ]


def capacity_losses(health: Health) -> list[tuple[float, float]]:
    """The share of the middle cell's capacity that each cell lacks, and its standard deviation.

    The charge that they hold is compared, not what they give under load, which resistance lowers too.
    """
    usual = sorted(health.cells, key=lambda cell: cell.ratio)[(len(health.cells) - 1) // 2]
    return [
        (1 - usual.ratio / cell.ratio, hypot(cell.ratio_sigma, usual.ratio_sigma)) for cell in health.cells
    ]


def explain_loss(index: int, loss: float) -> str:
    return f"Cell {index + 1} holds {loss:.0%} less charge than its neighbours. Likely cause: lost capacity"


def _outliers(series: Series, limit: float) -> list[int]:
    """Cells past the limit, well outside the pack's own scatter, and among its worst."""
    scatter = -middle(-abs(value) for value in series.latest)  # the lower median: of a pair, 0
    least = max(limit, 2 * scatter, 0.6 * max(series.latest))
    return [index for index, value in enumerate(series.latest) if value >= least]


def has_recovered(drift: Drift, key: int, index: int, limit: float) -> bool:
    """Whether the cell is well inside the limit in resistance, or else in every band read lately."""
    alike = [drift.series[key]] if key == RESISTANCE else _fresh_bands(drift).values()
    return all(series.latest[index] < RECOVERED * limit for series in alike)


def explain(drift: Drift, key: int, index: int, limit: float) -> tuple[str | None, str]:
    """The likely cause of what a series shows, where the data can tell, and a message."""
    series, cause = (
        drift.series[key],
        "high_resistance" if key == RESISTANCE else _why_low(drift, index, limit),
    )
    if key == RESISTANCE:
        what = f"has {series.latest[index]:.0%} more resistance than its neighbours"
        trend = _trend(series, index, "points", per_unit=100)
    else:
        what = f"is {series.latest[index]:.0f} mV under its neighbours"
        trend = _trend(series, index, "mV", per_unit=1)
    return cause, f"Cell {index + 1} {what}, {trend}. {_VERDICTS[cause]}"


def _why_low(drift: Drift, index: int, limit_mv: float) -> str | None:
    """A leaking cell is low at every state of charge; a small one only as the pack empties."""
    fresh = _fresh_bands(drift)
    shortfalls_mv = {band: series.latest[index] for band, series in fresh.items()}
    # LFP cells read alike when nearly full, whichever the cause.
    seen_full = not drift.flat and LAYERED_OXIDE.bands_v[max(fresh) - 1] >= _NEARLY_FULL_V
    if seen_full and shortfalls_mv[max(fresh)] < max(shortfalls_mv.values()) / 3:
        return "lost_capacity"
    sinking = any(series.growth(index) >= _GROWING * limit_mv for series in fresh.values())
    parked = len(drift.series.keys() - {RESISTANCE}) == 1
    return "self_discharge" if sinking and (seen_full or parked) else None


def _fresh_bands(drift: Drift) -> dict[int, Series]:
    bands = {key: series for key, series in drift.series.items() if key != RESISTANCE and series.latest}
    newest_ts = max(series.latest_ts for series in bands.values())
    return {band: series for band, series in bands.items() if newest_ts - series.latest_ts < _FRESH_S}


def _trend(series: Series, index: int, unit: str, per_unit: float) -> str:
    growth = series.growth(index)
    if series.days < _LEAST_TREND_DAYS:
        return "with no trend known yet"
    if abs(growth) < _STEADY * series.latest[index]:
        return "and steady"
    per_day = abs(growth) * per_unit / series.days
    return f"and {'worsening' if growth > 0 else 'improving'} by {per_day:.1f} {unit} a day"
