"""`--column ROLE=COLUMNS[:scale=X][:offset=Y]`: the user's word on what columns hold."""

import re
from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from fnmatch import fnmatchcase

from services.errors import UserError
from services.intake import extremes, readings
from services.intake.native import SCALARS
from services.logs.columns.column import Column, Gauge, labels
from services.logs.columns.headings import without_unit
from services.logs.columns.units import folded
from services.logs.report import quoted

ROLES = ("ts", "cells", "current", "temps", "pack", "balancing", *SCALARS, *extremes.KEYS)
_TAKE_SEVERAL = ("ts", "cells", "current", "temps")
_ALIASES = {"time": "ts", "cell": "cells", "voltage": "cells", "temp": "temps", "temperature": "temps"}
_NUMBERED_ROLE = re.compile(r"(cell|temp)(\d{1,3})")
_SETTING = re.compile(r"(.*):\s*(scale|offset)\s*=([^:]*)", re.DOTALL)
_POSITIONS = re.compile(r"(\d{1,6})(?:-(\d{1,6}))?")


def resolve_choices(choices: Iterable[str], columns: list[Column]) -> dict[str, list[Gauge]]:
    """The columns chosen for each role, in order. A role set to `none` has an empty list."""
    numbered: defaultdict[str, list[tuple[int, list[Gauge]]]] = defaultdict(list)
    for choice in choices:
        try:
            name, equals, selection = choice.partition("=")
            if not equals:
                raise UserError("it should be ROLE=COLUMN, such as current=2")
            role, number = _read_role(name.strip().casefold())
            numbered[role].append((number, _gauges(selection, columns)))
        except UserError as error:
            raise UserError(f"--column {quoted(choice)}: {error}") from None

    chosen = {}
    for role, parts in numbered.items():
        numbers = sorted(number for number, _ in parts if number)
        if numbers != list(range(1, len(numbers) + 1)):
            raise UserError(f"--column: name all the {role} once each, from 1 up, or none by number")
        chosen[role] = [gauge for _, gauges in sorted(parts, key=lambda part: part[0]) for gauge in gauges]
        picked = [gauge.column for gauge in chosen[role]]
        if len(picked) > 1 and role not in _TAKE_SEVERAL:
            raise UserError(f"--column {role} takes one column, but got {labels(picked)}")
        if repeated := [column for column in picked if picked.count(column) > 1]:
            raise UserError(f"--column {role} takes {repeated[0].label} twice")
    return chosen


def _read_role(name: str) -> tuple[str, int]:
    number = 0
    if match := _NUMBERED_ROLE.fullmatch(name):
        name, number = match[1], int(match[2])
    role = _ALIASES.get(name, name)
    if role not in ROLES:
        nearest = get_close_matches(name, [*ROLES, *_ALIASES], n=1, cutoff=0)[0]
        raise UserError(f"there is no role {quoted(name)}; did you mean {nearest!r}?")
    return role, number


def _gauges(selection: str, columns: list[Column]) -> list[Gauge]:
    settings = {}
    while match := _SETTING.fullmatch(selection):
        selection, name, text = match.groups()
        if (number := readings.number(text)) is None or (name == "scale" and number == 0):
            raise UserError(f"{quoted(text)} is no usable {name}")
        settings[name] = number
    selection = selection.strip()
    if selection.casefold() in ("", "none"):
        return []
    picked = _named(selection, columns) or [
        column for part in selection.split(",") for column in _select(part.strip(), columns)
    ]
    # A scale leads from the numbers as they are written, so it replaces the heading's unit.
    scale, offset = settings.get("scale"), settings.get("offset", 0.0)
    return [
        Gauge(column, None if scale else column.unit, scale or 1.0, offset, bool(scale)) for column in picked
    ]


def _named(name: str, columns: list[Column]) -> list[Column]:
    """The column of that name: as it is spelled, or else in any case, or else without its unit."""
    for spell in (str, folded, lambda text: without_unit(text)[0]):
        found = [column for column in columns if column.name and spell(column.name) == spell(name)]
        if len(found) > 1:
            positions = " and ".join(str(column.index + 1) for column in found)
            raise UserError(f"columns {positions} have that name; give a position")
        if found:
            return found
    return []


def _select(part: str, columns: list[Column]) -> list[Column]:
    if found := _named(part, columns):
        return found
    if match := _POSITIONS.fullmatch(part):
        first, last = int(match[1]), int(match[2] or match[1])
        if not (1 <= first <= len(columns) and 1 <= last <= len(columns)):
            raise UserError(f"positions go from 1 to {len(columns)}")
        step = 1 if last >= first else -1
        return [columns[position - 1] for position in range(first, last + step, step)]
    matching = [
        column
        for column in columns
        if any(
            fnmatchcase(name, folded(part)) for name in (folded(column.name), without_unit(column.name)[0])
        )
    ]
    if matching:
        return sorted(matching, key=lambda column: (column.heading.words, column.heading.numbers))
    names = {folded(column.name): column for column in columns if column.name}
    if not names:
        raise UserError(f"the columns have no names; give positions, from 1 to {len(columns)}")
    nearest = names[get_close_matches(folded(part), names, n=1, cutoff=0)[0]]
    raise UserError(f"no column matches {quoted(part)}; did you mean {nearest.label}?")
