"""Gives the columns their roles: by the user's choice, or else by their headings and values."""

from dataclasses import dataclass
from statistics import median

from services.errors import UserError
from services.intake import extremes, readings
from services.intake.native import SCALARS
from services.logs.columns.cells import find_cells, with_cell_units
from services.logs.columns.column import Column, Gauge, describe, labels
from services.logs.columns.headings import HIGHEST, LOWEST, without_unit
from services.logs.columns.numbers import UNKNOWN_WORDS
from services.logs.columns.units import MILLIVOLTS, Quantity
from services.logs.report import Notes

MEASURED_SCALARS = ("vin", "die_temp", *extremes.CURRENTS, *extremes.CELLS)  # the others are flags and words
# In other programs' logs these are something else: a bit mask, an error code, the lowest cell of the moment.
_OWN_SCALARS = ("balancing", *extremes.KEYS)
_PACK_KEYS = ("pack", "packid", "packname", "batteryid", "deviceid", "device")
_MAX_LIKELY_A = 1000


@dataclass(frozen=True)
class Roles:
    cells: list[Gauge | None]  # `None` for a cell that has no column
    current: list[Gauge]  # to be added up
    temps: list[Gauge]
    scalars: dict[str, Gauge]
    pack: Column | None

    @property
    def columns(self) -> set[Column]:
        gauges = (*self.cells, *self.current, *self.temps, *self.scalars.values())
        return {gauge.column for gauge in gauges if gauge} | ({self.pack} if self.pack else set())


def assign_roles(
    free: list[Column], chosen: dict[str, list[Gauge]], follows_contract: bool, notes: Notes
) -> Roles:
    """Each role that has not been `chosen` is looked for among the `free` columns."""
    scalars = {}
    for role in (*SCALARS, *_OWN_SCALARS):
        own = _find_scalar(role, free) if follows_contract or role not in _OWN_SCALARS else []
        if found := chosen.get(role, own):
            scalars[role] = found[0]
            free = [column for column in free if column is not found[0].column]
    pack = chosen["pack"] if "pack" in chosen else _find_pack(free)
    roles = Roles(
        cells=[*with_cell_units(chosen["cells"])] if chosen.get("cells") else find_cells(free, notes),
        current=chosen["current"] if "current" in chosen else _find_current(free, notes),
        temps=chosen["temps"] if "temps" in chosen else _find_temps(free, notes),
        scalars=scalars,
        pack=pack[0].column if pack else None,
    )
    _describe(roles, notes)
    return roles


def _describe(roles: Roles, notes: Notes) -> None:
    cells = [gauge for gauge in roles.cells if gauge]
    for topic, gauges in (("cells", cells), ("current", roles.current), ("temps", roles.temps)):
        if gauges:
            notes.add(topic, describe(gauges), first=True)
    if roles.scalars:
        notes.add("also", ", ".join(roles.scalars))
    if roles.pack:
        notes.add("pack", f"named by {roles.pack.label}")
    for gauge in roles.current:
        if cells[0].unit is MILLIVOLTS and not (gauge.unit or gauge.scaled):
            flag = f"--column current={gauge.column.index + 1}:scale=0.001"
            notes.cautions.append(f"the current has no unit and is taken as A; for mA give {flag}")


def _find_current(columns: list[Column], notes: Notes) -> list[Gauge]:
    currents = [column for column in columns if column.heading.quantity is Quantity.CURRENT]
    found = [column for column in currents if column.heading.is_reading]
    if len(found) > 1:
        plain = [column for column in found if len(column.heading.words) == 1 and not column.heading.numbers]
        found = plain or [column for column in found if column.heading.of_battery] or found
    if len(found) > 1:
        raise UserError(
            f"the current may be any of {labels(found)}; choose with --column current=NAME "
            "(given twice, the columns are added, and :scale=-1 subtracts one)"
        )
    if not found:
        notes.cautions.append("no column was taken as the battery's current; --column current=NAME names one")
        return []
    column = found[0]
    if column.unit is None and abs(column.typical or 0) > _MAX_LIKELY_A:
        raise UserError(
            f"{column.label} has no unit and reads {column.typical:g}; "
            f"give --column current={column.index + 1}:scale=0.001 for mA, or :scale=1 for A"
        )
    return [Gauge(column, column.unit)]


def _find_temps(columns: list[Column], notes: Notes) -> list[Gauge]:
    temps = [Gauge(c, c.unit) for c in columns if c.heading.quantity is Quantity.TEMPERATURE]
    temps.sort(key=lambda gauge: (gauge.column.heading.words, gauge.column.heading.numbers))
    probes = [gauge for gauge in temps if gauge.column.heading.is_reading]
    highest = [gauge for gauge in temps if gauge.column.heading.is_extreme(HIGHEST)]
    if not probes:
        probes = highest + [gauge for gauge in temps if gauge.column.heading.is_extreme(LOWEST)]
    elif highest and (offset := _offset_from(highest[0], probes)):
        notes.add("temps", f"the probes read {-offset:g} above {highest[0].column.label}")
        probes = [Gauge(probe.column, probe.unit, offset=offset) for probe in probes]

    unlikely = [probe for probe in probes if probe.unit is None and 120 < (probe.column.typical or 0) < 1000]
    if unlikely and unlikely[0].column.key != "temp1":
        column = unlikely[0].column
        raise UserError(
            f"{column.label} has no unit and reads {column.typical:g}; give --column temps=NAMES:scale=0.1 "
            "for tenths of a degree, :offset=-273.15 for kelvin, or --column temps=none"
        )
    return probes


def _offset_from(highest: Gauge, probes: list[Gauge]) -> float:
    """CAN frames carry a temperature plus 40 or so. It shows where a log also has the true maximum."""
    differences = [
        stated - max(known)
        for stated, *row in zip(highest.judged, *(probe.judged for probe in probes), strict=True)
        if stated is not None and (known := [reading for reading in row if reading is not None])
    ]
    if not differences:
        return 0
    offset = round(median(differences), -1)
    agreeing = sum(abs(difference - offset) <= 1 for difference in differences)
    return offset if offset <= -20 and agreeing >= 0.8 * len(differences) else 0


def _find_pack(columns: list[Column]) -> list[Gauge]:
    for key in _PACK_KEYS:
        for column in columns:
            is_measured = any("." in text and readings.number(text) for text in column.judged_texts)
            if column.key == key and not is_measured:  # `Pack` may head the pack's voltage
                return [Gauge(column)]
    return []


def _find_scalar(role: str, columns: list[Column]) -> list[Gauge]:
    """The column that has the field's own name, unless its values show it to be something else."""
    for column in columns:
        has_unit = role in extremes.KEYS and without_unit(column.name)[0] == role
        if column.key != role.replace("_", "") and not has_unit:
            continue
        if role not in SCALARS or role in MEASURED_SCALARS:
            is_timed = (
                column.unit and column.unit.quantity is Quantity.TIME
            )  # the `min` of a name is no minute
            return [Gauge(column, None if is_timed else column.unit)]
        texts = [text for text in column.judged_texts if text.casefold() not in UNKNOWN_WORDS]
        if 2 * sum(SCALARS[role](text) is not None for text in texts) >= len(texts):
            return [Gauge(column)]
    return []
