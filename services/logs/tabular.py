"""Samples from a table: gives each column its role, then reads the rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from services.errors import UserError
from services.intake.limits import Rejected
from services.intake.native import SCALARS
from services.logs.columns.choices import resolve_choices
from services.logs.columns.column import Column, Gauge, labels
from services.logs.columns.roles import MEASURED_SCALARS, assign_roles
from services.logs.exports import Export
from services.logs.files.rows import Row
from services.logs.files.table import Table, is_value
from services.logs.options import ReadOptions
from services.logs.report import Notes, Oddity, Tally, counted, listed, quoted
from services.logs.samples import pack_name, to_sample
from services.logs.times.column import TimeColumn, find_time
from services.logs.times.formats import Base
from services.logs.times.order import Entry
from services.logs.times.sequence import Origin
from twin import Sample

_CONTRACT_KEYS = {"ts", "cell1", "current"}
_TOTALS = re.compile(r"(totals?|sum|summe|average|mean|avg|min|max)\W*", re.IGNORECASE)


class TableReader:
    def __init__(self, table: Table, default_pack: str, options: ReadOptions, notes: Notes) -> None:
        self._table, self._default_pack, self._interval_s = table, default_pack, options.interval_s
        columns = [Column(table, index, options.decimal_comma) for index in range(len(table.names))]
        chosen = resolve_choices(options.columns, columns)
        if (table.header is None or table.misfit) and not chosen.get("cells"):
            raise _no_header(table, columns)
        taken = {gauge.column for gauges in chosen.values() for gauge in gauges}

        self._time: TimeColumn | None = None
        if options.interval_s:
            self.origin = Origin(Base.START)
            notes.add("time", f"a row every {options.interval_s:g} s")
        else:
            self._time, self.origin = find_time(
                table, _less(columns, taken), chosen.get("ts"), options, notes
            )
            taken.update(self._time.columns)

        self.follows_contract = (
            "current" not in chosen and {column.key for column in columns} >= _CONTRACT_KEYS
        )
        self._export = Export.recognise(columns)
        self._fitted: list[str] = []  # the roles whose number of readings each row states
        if self._export:
            own = {role: gauges for role, gauges in self._export.roles().items() if role not in chosen}
            self._fitted = [role for role in ("cells", "temps") if role in own]
            chosen |= {role: [g for g in gauges if g.column not in taken] for role, gauges in own.items()}
            taken |= self._export.own_columns
            notes.add("format", "exported by packtwin")
        self._roles = assign_roles(_less(columns, taken), chosen, self.follows_contract, notes)
        self.names_packs = self._roles.pack is not None
        self.empty_slots: tuple[float | None, ...] = (None, 0)
        if self.follows_contract:  # 0 V is a reading, and only packs that share a file leave columns empty
            self.empty_slots = (None,) if self.names_packs and not self._export else ()

        taken |= self._roles.columns
        self._least_width, self._most_width = _widths(table, taken)
        _describe_layout(table, notes)
        if any(gauge and gauge.column.decimal_comma for gauge in (*self._roles.cells, *self._roles.current)):
            notes.add("format", "decimal comma")
        if unused := [column for column in _less(columns, taken) if column.name]:
            notes.add("unused", labels(unused))

    def entries(self, tally: Tally) -> Iterator[Entry]:
        ticks = count(0, self._interval_s or 0)
        for row in self._table.rows(tally):
            if self._is_text(row):
                tally.note(Oddity.TEXT, row.line, quoted(" ".join(row.fields).strip()))
                continue
            try:
                yield row.line, self._sample(row, next(ticks), tally)
            except Rejected as error:
                tally.note(Oddity.UNREADABLE_ROW, row.line, str(error))

    def _is_text(self, row: Row) -> bool:
        """A comment, a repeated header, a row of totals or a trailer."""
        first, pack = row.field(0), self._roles.pack
        if first[:1].isdigit():
            return False
        may_name_a_pack = pack and pack.index == 0 and self._time and self._time.read(row) is not None
        is_summary = (first.startswith("#") or _TOTALS.fullmatch(first)) and not may_name_a_pack
        return bool(is_summary) or not any(map(is_value, row.fields))

    def _sample(self, row: Row, tick_s: float, tally: Tally) -> Sample:
        fields, roles, export = row.fields, self._roles, self._export
        if len(fields) < self._least_width or any(map(str.strip, fields[self._most_width :])):
            raise Rejected(f"{counted(len(fields), 'field')} where the table has {len(self._table.names)}")
        fields = fields + [""] * (self._most_width - len(fields))
        if (seconds := self._time.read(row) if self._time else tick_s) is None:
            text = self._time.text(row).strip() if self._time else ""
            raise Rejected(f"{quoted(text)} is no time" if text else "it has no time")
        named = fields[roles.pack.index] if roles.pack else ""
        if export and named.strip():
            pack = export.pack(named, row)
        else:
            pack = pack_name(named.strip() or self._default_pack)

        unreadable: list[ValueError] = []
        currents = [amps for amps in _read(roles.current, fields, unreadable) if amps is not None]
        document: dict[str, Any] = {
            "cells": _read(roles.cells, fields, unreadable),
            "current": sum(currents) if currents else None,
            "temps": _read(roles.temps, fields, unreadable),
        }
        for role, gauge in roles.scalars.items():
            if role in MEASURED_SCALARS:
                document[role] = _read([gauge], fields, unreadable)[0]
            else:
                text = fields[gauge.column.index]
                document[role] = SCALARS[role](text) if role in SCALARS else text
        if unreadable:
            tally.note(Oddity.UNREADABLE_VALUE, row.line, str(unreadable[0]))
        if export is None:
            return to_sample(document, pack, seconds, row.line, tally)
        document |= {role: export.fit(role, document[role], row) for role in self._fitted}
        return export.with_clock_fault(to_sample(document, pack, seconds, row.line, tally), row)


def _read(gauges: Sequence[Gauge | None], fields: list[str], errors: list[ValueError]) -> list[float | None]:
    numbers = []
    for gauge in gauges:
        try:
            numbers.append(gauge.read(fields[gauge.column.index]) if gauge else None)
        except ValueError as error:
            numbers.append(None)
            errors.append(error)
    return numbers


def _less(columns: list[Column], taken: set[Column]) -> list[Column]:
    return [column for column in columns if column not in taken]


def _widths(table: Table, used: set[Column]) -> tuple[int, int]:
    """The fewest and the most fields of a sound row.

    Some programs leave out a row's empty last fields. Where that is not usual, a short row is a torn one.
    """
    widths = Counter(len(row.fields) for row in table.head)
    usual = [width for width, rows in widths.items() if rows > max(1, len(table.head) / 20)] or [*widths]
    least = min(*usual, max(column.index for column in used) + 1) if table.tears else 0
    return least, max(len(table.names), *usual)


def _describe_layout(table: Table, notes: Notes) -> None:
    if table.header is None:
        notes.add("table", f"no header, data from line {table.head[0].line}")
    elif table.preamble:
        notes.add("table", f"header on line {table.header.line}")


def _no_header(table: Table, columns: list[Column]) -> UserError:
    row = table.head[len(table.head) // 2]
    fields = listed([f"{column.index + 1}={quoted(row.field(column.index))}" for column in columns], most=24)
    return UserError(
        f"{table.misfit or 'the columns have no names'}; give positions, as in --column ts=1 "
        f"--column current=2 --column cells=3-6 --column temps=7 (line {row.line} has {fields})"
    )
