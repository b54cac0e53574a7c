"""A charged cell does not fall to 0 V without giving off its energy, nor rise without being given any."""

from itertools import pairwise
from statistics import median

import msgspec
from msgspec.structs import replace

from twin.health.checks.case import Case, Cause, without
from twin.health.checks.cut import CHARGE, DISCHARGE, CutWatch, flow
from twin.health.checks.usual import ALIKE_V, DEAD_CELL_V

NOTHING_V = 0.05  # what an input with no signal reads
_ALIVE_V = 2.0
_MAX_CELL_V = 6.0
MAX_BLOCK_V = 20.0  # a monitor of 12 V blocks reports each as a cell
_MIN_CELL_V = -5.0  # an open sense wire can reverse a reading

_TAP_LIKENESS = 0.25  # the share by which the moves of the two cells on a loose tap may differ
LEAP_V = 0.5
_SHORT_RATE = 5.0  # in C: a current that may pull cells down to nothing
_DYING_S = 6 * 3600.0  # a cell can leak away over a silence this long, with no heat to show for it
_PROOF_S = 10.0  # longer than a chip takes to act on an open wire
_SHORTED_HEAT_K, _SHORTED_WITHIN_S = 5.0, 300.0


class CellDoubt(msgspec.Struct, gc=False, omit_defaults=True):
    cause: Cause
    message: str
    cut: CutWatch
    partner: int | None = None  # the cell across a loose tap,
    lead_v: float = 0.0  # and how far this one stood over it
    may_be_dead: bool = False  # nothing speaks against it yet, so the chips see it while no current flows
    flowing_ts: float | None = None  # since when current has flowed
    rested_c: float | None = None  # the hottest probe as the pack came to rest


def is_blank(case: Case, doubts: dict[int, CellDoubt]) -> bool:
    """Whether the monitor has measured nothing at all, as at boot. Its other zeros mean nothing either."""
    sample = case.believed
    for volts in sample.cells or (None,):
        if volts is None or not abs(volts) < NOTHING_V:
            return False
    if sample.temps and not any(sample.temps):
        return True
    if sample.chg_fet is not sample.dsg_fet and False in (sample.chg_fet, sample.dsg_fet):
        return False
    if len(sample.cells) == 1 and (case.bounds.bench or any(sample.temps)):
        return False
    # Readings that are taken outside the FETs fall to nothing when the protector cuts.
    if any(doubt.cut.cut for doubt in doubts.values()):
        return False
    before = case.linked
    emptied = before and flow(before, case.bounds) == DISCHARGE
    low_v = case.bounds.levels.nearly_empty_v if emptied else _ALIVE_V
    return not (before and any(volts is not None and volts < low_v for volts in before.cells))


def void(case: Case) -> None:
    sample = case.believed
    case.amend(
        cells=(None,) * len(sample.cells),
        current=sample.current or None,
        temps=tuple(celsius or None for celsius in sample.temps),
        **dict.fromkeys(("cell_min", "cell_max", "current_min", "current_max")),
    )
    if not any(_flags(case)):
        case.amend(**dict.fromkeys(("chg_fet", "dsg_fet", "load", "charger", "cctl", "dctl")))
    case.cells_lost = True
    case.complain(
        Cause.ZERO_VOLTS, "Every cell reads 0 V: the monitor is likely starting, or does not answer"
    )


def _flags(case: Case) -> tuple[bool | None, ...]:
    sample = case.raw
    return sample.chg_fet, sample.dsg_fet, sample.load, sample.charger


def check(case: Case, doubts: dict[int, CellDoubt]) -> None:
    """Keeps `doubts`, by index, up to date."""
    for index in [index for index, doubt in doubts.items() if _is_over(case, doubt, index)]:
        del doubts[index]
    if not case.bounds.bench:
        _find_loose_taps(case, doubts)
    overcharged_v = case.bounds.levels.overcharged_v
    for index, volts in enumerate(case.believed.cells):
        if volts is None or DEAD_CELL_V <= volts <= overcharged_v or index in doubts:
            continue
        if doubt := _judge(case, index, volts):
            doubts[index] = doubt
    if doubts:
        _withhold(case, doubts)


def _max_v(cells: tuple[float | None, ...]) -> float:
    blocks = len([volts for volts in cells if volts is not None and _MAX_CELL_V < volts <= MAX_BLOCK_V])
    return MAX_BLOCK_V if blocks > max(1, len(cells) / 2) else _MAX_CELL_V


def _is_possible(case: Case, volts: float) -> bool:
    return _MIN_CELL_V <= volts <= _MAX_CELL_V or _MAX_CELL_V < volts <= _max_v(case.believed.cells)


def _judge(case: Case, index: int, volts: float) -> CellDoubt | None:
    if not _is_possible(case, volts):
        hint = "; the firmware seems to send mV" if _ALIVE_V < volts / 1000 < _MAX_CELL_V else ""
        message = f"An impossible value: cell {index + 1} reads {volts:g} V{hint}"
        return CellDoubt(Cause.IMPOSSIBLE_VALUE, message, CutWatch.start(case))
    if volts < DEAD_CELL_V:
        return _judge_dead(case, index, volts)
    if not case.bounds.bench and _has_leapt(case, index, volts):
        message = (
            f"Cell {index + 1} leapt to {volts:g} V with no current to take it there: "
            "its sense wire is likely loose, or its input saturated"
        )
        return CellDoubt(Cause.CELL_READING, message, CutWatch.start(case))
    return None


def _judge_dead(case: Case, index: int, volts: float) -> CellDoubt | None:
    sample, previous, bounds = case.believed, case.previous, case.bounds
    before_v = previous.cells[index] if previous and len(previous.cells) == len(sample.cells) else None
    signal = abs(volts) >= NOTHING_V
    if previous is None or before_v is None:
        if signal and not any(other is not None and other > _ALIVE_V for other in sample.cells):
            return None
        may_be_dead = signal
    else:
        neighbours_v = median(other for other in previous.cells if other is not None)
        sinking = before_v < max(bounds.levels.nearly_empty_v, neighbours_v - LEAP_V)
        shorted = -(sample.current or 0.0) >= _SHORT_RATE * bounds.size_ah
        if (
            before_v <= _ALIVE_V
            or (signal and (shorted or (sinking and not flow(sample, bounds))))
            or _has_warmed(case, _hottest_c(previous.temps))
        ):
            return None
        alone = len([other for other in sample.cells if other is not None and other < NOTHING_V]) == 1
        leaked = sample.ts - previous.ts >= _DYING_S and (signal or alone)
        may_be_dead = leaked or (signal and (sinking or _hottest_c(sample.temps) is None))
    message = f"Cell {index + 1} reads about 0 V: its reading is likely lost, or its sense wire open"
    return CellDoubt(Cause.ZERO_VOLTS, message, CutWatch.start(case), may_be_dead=may_be_dead or bounds.bench)


def _hottest_c(temps: tuple[float | None, ...]) -> float | None:
    return max((celsius for celsius in temps if celsius is not None), default=None)


def _has_warmed(case: Case, from_c: float | None) -> bool:
    """Whether the pack has heated by itself, as it must if a cell has shorted inside."""
    now_c = _hottest_c(case.believed.temps)
    if from_c is None or now_c is None or case.linked is None or flow(case.believed, case.bounds):
        return False
    return now_c - from_c >= _SHORTED_HEAT_K


def _has_leapt(case: Case, index: int, volts: float) -> bool:
    sample, before, bounds = case.believed, case.linked, case.bounds
    before_v = before.cells[index] if before and len(before.cells) == len(sample.cells) else None
    if before is None or before_v is None or volts - before_v < LEAP_V:
        return False
    if sample.current is not None and CHARGE not in (flow(sample, bounds), flow(before, bounds)):
        return True
    # A full cell climbs steeply, and so does one with a bad joint as the charge begins.
    harder = (sample.current or 0.0) > 1.1 * (before.current or 0.0) + bounds.rest_a
    return before_v < bounds.levels.nearly_full_v and not harder


def _find_loose_taps(case: Case, doubts: dict[int, CellDoubt]) -> None:
    """Two neighbours share a wire. As it floats, one reads high by as much as the other reads low."""
    cells = case.believed.cells
    read = {
        index: volts
        for index, volts in enumerate(cells)
        if volts is not None and _MIN_CELL_V <= volts <= MAX_BLOCK_V and index not in doubts
    }
    known = read.values()
    if len(known) < 2 or max(known) - min(known) < ALIKE_V:
        return
    before = case.linked
    if before and len(before.cells) == len(cells) and None not in before.cells:
        earlier, least_v = [volts or 0.0 for volts in before.cells], ALIKE_V
    elif len(known) > 2 or max(known) > case.bounds.levels.overcharged_v:
        earlier, least_v = [median(known)] * len(cells), LEAP_V
    else:
        return
    moves = {index: volts - earlier[index] for index, volts in read.items()}
    for (lower, lower_v), (upper, upper_v) in pairwise(moves.items()):
        others_v = [move_v for index, move_v in moves.items() if index not in (lower, upper)]
        error_v, lead_v = (upper_v - lower_v) / 2, earlier[upper] - earlier[lower]
        if (
            lower in doubts
            or upper != lower + 1
            or abs(error_v) < least_v
            or abs(lead_v + 2 * error_v) < abs(lead_v)
        ):
            continue
        if abs((lower_v + upper_v) / 2 - median(others_v or [0.0])) <= _TAP_LIKENESS * abs(error_v):
            message = (
                f"Cells {lower + 1} and {upper + 1} have parted by {2 * abs(error_v):.1f} V, though their "
                "sum has not changed: the sense wire between them is likely loose"
            )
            doubts[lower] = CellDoubt(Cause.CELL_READING, message, CutWatch.start(case), upper, -lead_v)
            doubts[upper] = CellDoubt(Cause.CELL_READING, message, CutWatch.start(case), lower, lead_v)


def _is_over(case: Case, doubt: CellDoubt, index: int) -> bool:
    """Whether the reading has recovered, has proved real, or is to be judged afresh."""
    cells = case.believed.cells
    if max(index, doubt.partner or 0) >= len(cells):
        return True
    if (volts := cells[index]) is None:
        return False
    if doubt.partner is not None:
        partner_v = cells[doubt.partner]
        return partner_v is not None and abs(volts - partner_v - doubt.lead_v) < ALIKE_V
    if not _is_possible(case, volts):
        return doubt.cause is not Cause.IMPOSSIBLE_VALUE
    if doubt.cause is Cause.ZERO_VOLTS:
        return volts > _ALIVE_V
    return doubt.cause is Cause.IMPOSSIBLE_VALUE or volts <= case.bounds.levels.overcharged_v


def _withhold(case: Case, doubts: dict[int, CellDoubt]) -> None:
    cells, hidden, unknown = case.believed.cells, [], []
    for index, doubt in doubts.items():
        volts, cut = cells[index], doubt.cut.follow(case)
        may_be_dead = doubt.cause is Cause.ZERO_VOLTS and _may_be_dead(case, doubt)
        if not (cut or may_be_dead):
            case.cells_lost = True
        if not (cut or may_be_dead) or volts is None or not _is_possible(case, volts):
            hidden.append(index)
        if not may_be_dead:
            unknown.append(index)
    case.believed = replace(case.believed, cells=without(cells, unknown), cell_min=None, cell_max=None)
    case.sensed = replace(case.sensed, cells=without(cells, hidden), cell_min=None, cell_max=None)

    read = {index: doubt for index, doubt in doubts.items() if cells[index] is not None}
    for cause in dict.fromkeys(doubt.cause for doubt in read.values()):
        first, *others = (index for index, doubt in read.items() if doubt.cause is cause)
        if cause is Cause.ZERO_VOLTS and others:
            case.complain(cause, f"{len(others) + 1} cells read about 0 V: their readings are likely lost")
        else:
            case.complain(cause, doubts[first].message, None if others else first + 1)


def _may_be_dead(case: Case, doubt: CellDoubt) -> bool:
    """Heat speaks for a dead cell, and a current that flows on against one: no chip would allow it."""
    sample = case.believed
    if flow(sample, case.bounds):
        doubt.flowing_ts, doubt.rested_c = doubt.flowing_ts or sample.ts, None
        if sample.ts - doubt.flowing_ts > _PROOF_S:
            doubt.may_be_dead = False
        return False
    doubt.flowing_ts = None
    if doubt.rested_c is None:
        doubt.rested_c = _hottest_c(sample.temps)
    elif sample.ts - doubt.cut.since_ts <= _SHORTED_WITHIN_S and _has_warmed(case, doubt.rested_c):
        doubt.may_be_dead = True
    return doubt.may_be_dead
