"""States of charge that the same battery could not have reached while it was unseen."""

from statistics import median_high

from twin.cells.curves import Curve

Cells = tuple[float, ...]

_HOUR_S = 3600.0
_FASTEST_CHARGE_C = 4.0
_CHARGE_MARGIN = 0.3
_SAG_V_PER_C = 0.1  # so much may a cell rebound for each 1C that it carried
_SURFACE_V = 0.05  # and stand over its resting voltage, just after a charge

_READING_V = 0.008
_KNEE_SOC = 0.15  # under it, a curve that is a little off makes large errors
_OFFSET_MARGIN = 0.04
_CAPACITIES_DIFFER = 0.35  # by which the cells part as the pack's charge changes
_CURVES_DIFFER = 2.0  # the share of an offset that is doubtful, for each whole charge between the readings
_FASTEST_BALANCING_C = 1.0  # that of a charger which feeds the lower cell alone
_FASTEST_LEAK_C = 0.01


def most_soc(curve: Curve, cells_v: Cells, discharge_c: float, counted_soc: float) -> float:
    """The fullest that the emptiest cell can be."""
    return max(counted_soc, curve.soc_at(min(cells_v) + _SAG_V_PER_C * max(discharge_c, 0.0)))


def charge_leap(curve: Curve, before_soc: float, cells_v: Cells, unseen_s: float) -> str | None:
    """`cells_v` are read with no charge current."""
    soc = min(curve.soc_at(min(cells_v) - _SURFACE_V), 1.0)
    if soc - before_soc > _CHARGE_MARGIN + _FASTEST_CHARGE_C * unseen_s / _HOUR_S:
        return f"its charge rose by at least {soc - before_soc:.0%} in {unseen_s:.0f} s"
    return None


def balance_leap(curve: Curve, before_v: Cells, after_v: Cells, between_s: float) -> str | None:
    """Both are read at rest. Balancing draws a cell towards the others, and a leak draws it away."""
    if len(before_v) != len(after_v) or len(after_v) < 2:
        return None
    before_soc, after_soc = curve.soc_at(median_high(before_v)), curve.soc_at(median_high(after_v))
    if min(before_soc, after_soc) < _KNEE_SOC:
        return None
    moved, hours = abs(after_soc - before_soc), between_s / _HOUR_S
    for number, (then_v, now_v) in enumerate(zip(before_v, after_v, strict=True), 1):
        then, now = curve.soc_at(then_v) - before_soc, curve.soc_at(now_v) - after_soc
        doubt = _OFFSET_MARGIN + _doubt(curve, then_v) + _doubt(curve, now_v)
        doubt += (_CAPACITIES_DIFFER + _CURVES_DIFFER * max(abs(then), abs(now))) * moved
        balanced = min(abs(then), _FASTEST_BALANCING_C * hours) if (now - then) * then < 0 else 0.0
        if abs(now - then) > doubt + balanced + _FASTEST_LEAK_C * hours:
            return f"cell {number} went from {then:+.0%} to {now:+.0%} of charge against the others"
    return None


def _doubt(curve: Curve, volts: float) -> float:
    return (curve.soc_at(volts + _READING_V) - curve.soc_at(volts - _READING_V)) / 2
