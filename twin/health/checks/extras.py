"""The readings that few packs send: extremes since the last sample, and the charger chip's own."""

from operator import attrgetter

from twin.health.checks import sag
from twin.health.checks.case import Case, Cause
from twin.health.checks.cells import LEAP_V
from twin.health.checks.current import HEAVY_RATE, MAX_A, CurrentWatch
from twin.health.checks.cut import blocked, flow
from twin.health.checks.usual import DEAD_CELL_V, MAX_C, MAX_INPUT_V, MISSING_PROBE_C

_RANGES = {  # a field's name in words, its bounds and its unit
    "vin": ("the charger's input", -1.0, MAX_INPUT_V, "V"),
    "die_temp": ("the charger's die", -70.0, MAX_C, "°C"),
    "current_min": ("the lowest current", -MAX_A, MAX_A, "A"),
    "current_max": ("the highest current", -MAX_A, MAX_A, "A"),
    "cell_min": ("the lowest cell voltage", -5.0, 20.0, "V"),
    "cell_max": ("the highest cell voltage", -5.0, 20.0, "V"),
}
_read = attrgetter(*_RANGES)


def drop_impossible(case: Case, current: CurrentWatch) -> None:
    for field, value in zip(_RANGES, _read(case.raw), strict=True):
        if value is None:
            continue
        name, low, high, unit = _RANGES[field]
        if field == "die_temp" and value in MISSING_PROBE_C:
            case.amend(die_temp=None)
        elif not low <= value <= high:
            case.amend(**{field: None})
            # A current sensor that is under suspicion already has one fault, however it shows.
            standing = current.doubt.cause if current.doubt else current.lied
            cause = standing if standing and unit == "A" else Cause.IMPOSSIBLE_VALUE
            case.complain(cause, f"An impossible value: {name} reads {value:g} {unit}")


def check_extremes(case: Case, current: CurrentWatch) -> None:
    """A surge and the dip that it made bear each other out. So does a cut, which either may have caused."""
    sample, before, bounds, usual = case.believed, case.linked, case.bounds, case.usual
    if sample.current_min is sample.current_max is sample.cell_min is sample.cell_max is None:
        return
    newly_blocked = blocked(sample, bounds) & ~(blocked(before, bounds) if before else 0)
    if bounds.bench or sample.fault or newly_blocked:
        return

    for field, amps in (("current_min", sample.current_min), ("current_max", sample.current_max)):
        if amps is None or usual.holds_current(amps):
            continue
        if _surge_shows(case, current, amps):
            current.believe(case, amps)
        else:
            case.amend(**{field: None})
            message = f"`{field}` reads {amps:g} A, but the cells did not follow: check its sign and unit"
            case.complain(current.lied or Cause.CURRENT_READING, message)

    sample, known = case.believed, [volts for volts in sample.cells if volts is not None]
    if not known:
        return
    surged = sample.current_min is not None and -sample.current_min >= HEAVY_RATE * bounds.size_ah
    stopped = before and flow(before, bounds) and not flow(sample, bounds) and (sample.cell_min or 0) > 0
    if (
        sample.cell_min is not None
        and sample.cell_min < DEAD_CELL_V <= min(known)
        and not (surged or stopped)
    ):
        case.amend(cell_min=None)
        case.complain(Cause.ZERO_VOLTS, "`cell_min` reads about 0 V with no surge: a reading was likely lost")
    highest_v = max(max(known) + LEAP_V, bounds.levels.overcharged_v)
    charged = max(sample.current_max or 0.0, (before and before.current) or 0.0) > bounds.rest_a
    if sample.cell_max is not None and sample.cell_max > highest_v and not charged:
        case.amend(cell_max=None)
        message = f"`cell_max` reads {sample.cell_max:g} V with no charge: a sense wire is likely loose"
        case.complain(Cause.CELL_READING, message)


def _surge_shows(case: Case, current: CurrentWatch, amps: float) -> bool:
    sample, before, bounds = case.believed, case.linked, case.bounds
    # Measured from the lighter of the two samples, since the other may be under the same load.
    ends = [end for end in (before, sample) if end and end.current is not None]
    lighter = min(ends, key=lambda end: (end.current or 0.0) * amps, default=sample)
    needed_v = sag.least_ohm(bounds, current.shown_ohm) * abs(amps - (lighter.current or 0.0))
    if (move_v := sag.extreme_move_v(lighter, sample, amps)) is not None:
        return needed_v < sag.VISIBLE_V or move_v >= needed_v
    if current.lied:
        return abs(amps) <= bounds.limit_a(amps)
    # A short draws any current, but a charger is no stronger between samples than at them.
    return amps < 0 or amps - (sample.current or 0.0) < HEAVY_RATE * bounds.size_ah
