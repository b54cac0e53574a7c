"""The service's own telemetry export, in which nothing is left to be worked out."""

import re
from typing import Any

from services import formulas
from services.intake import readings
from services.intake.limits import MAX_PROBES, check_pack_name
from services.logs.columns.column import Column, Gauge
from services.logs.files.rows import Row
from twin.profile import MAX_CELLS

_OWN_NAMES = ("cell_count", "temp_count", "clock_fault")


class Export:
    """What its columns say beyond those of any other log."""

    def __init__(self, columns: list[Column]) -> None:
        self._by_name = {column.name: column for column in columns}
        self.own_columns = {self._by_name[name] for name in _OWN_NAMES}

    @classmethod
    def recognise(cls, columns: list[Column]) -> "Export | None":
        names = {column.name for column in columns}
        return cls(columns) if names >= {"ts", "pack", "cell1", "current", *_OWN_NAMES} else None

    def roles(self) -> dict[str, list[Gauge]]:
        """By name alone, since a failing pack's readings may look like another unit or quantity."""
        patterns = {"pack": "pack", "cells": "cell[0-9]+", "current": "current", "temps": "temp[0-9]+"}
        return {
            role: [Gauge(column) for name, column in self._by_name.items() if re.fullmatch(pattern, name)]
            for role, pattern in patterns.items()
        }

    def pack(self, text: str) -> str:
        return check_pack_name(formulas.original(text))

    def has_clock_fault(self, row: Row) -> bool:
        return bool(readings.flag(self._text("clock_fault", row)))

    def fit(self, role: str, values: list[Any], row: Row) -> list[Any]:
        """The row's own number of `cells` or `temps`: the table is as wide as its widest row."""
        name, most = ("cell_count", MAX_CELLS) if role == "cells" else ("temp_count", MAX_PROBES)
        count = readings.number(self._text(name, row))
        if count is None or not 0 <= count <= most or any(v is not None for v in values[int(count) :]):
            return values  # the file has been edited, and its readings outrank the count
        return [*values, *[None] * int(count)][: int(count)]

    def _text(self, name: str, row: Row) -> str:
        return row.field(self._by_name[name].index)
