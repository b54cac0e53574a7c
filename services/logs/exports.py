"""The service's own telemetry export, in which nothing is left to be worked out."""

import re
from typing import Any, Self, cast, get_args

from msgspec.structs import replace

from services import formulas
from services.intake import readings
from services.intake.limits import MAX_PROBES, check_pack_name
from services.logs.columns.column import Column, Gauge
from services.logs.files.rows import Row
from twin.profile import MAX_CELLS
from twin.sample import ClockCause, Sample

_OWN_KEYS = ("cellcount", "tempcount", "clockfault")
_CLOCK_CAUSE = "clockcause"  # older exports lack it


class Export:
    """What its columns say beyond those of any other log."""

    def __init__(self, columns: list[Column]) -> None:
        self._by_key = {column.key: column for column in sorted(columns, key=lambda c: c.heading.numbers)}
        self.own_columns = {self._by_key[key] for key in (*_OWN_KEYS, _CLOCK_CAUSE) if key in self._by_key}

    @classmethod
    def recognise(cls, columns: list[Column]) -> Self | None:
        keys = {column.key for column in columns}
        return cls(columns) if keys >= {"ts", "pack", "cell1", "current", *_OWN_KEYS} else None

    def roles(self) -> dict[str, list[Gauge]]:
        """By name alone, since a failing pack's readings may look like another unit or quantity."""
        patterns = {"pack": "pack", "cells": "cell[0-9]+", "current": "current", "temps": "temp[0-9]+"}
        return {
            role: [Gauge(column) for key, column in self._by_key.items() if re.fullmatch(pattern, key)]
            for role, pattern in patterns.items()
        }

    def pack(self, text: str, row: Row) -> str:
        """Exactly as written, since events' ids follow from it, unless another program has padded the row."""
        is_padded = any(field != field.strip() for field in row.fields if field != text)
        return check_pack_name(formulas.original(text.strip() if is_padded else text))

    def with_clock_fault(self, sample: Sample, row: Row) -> Sample:
        cause = self._text(_CLOCK_CAUSE, row).strip().lower() if _CLOCK_CAUSE in self._by_key else None
        return replace(
            sample,
            clock_fault=bool(readings.flag(self._text("clockfault", row))),
            clock_cause=cast(ClockCause, cause) if cause in get_args(ClockCause) else None,
        )

    def fit(self, role: str, values: list[Any], row: Row) -> list[Any]:
        """The row's own number of `cells` or `temps`: the table is as wide as its widest row."""
        key, most = ("cellcount", MAX_CELLS) if role == "cells" else ("tempcount", MAX_PROBES)
        count = readings.number(self._text(key, row))
        if count is None or not 0 <= count <= most or any(v is not None for v in values[int(count) :]):
            return values  # the file has been edited, and its readings outrank the count
        return [*values, *[None] * int(count)][: int(count)]

    def _text(self, key: str, row: Row) -> str:
        return row.field(self._by_key[key].index)
