"""A query in InfluxQL. Each has a span of time, and users' values reach it only as bound parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from services.storage.influx.schema import ours_between, stored_text
from services.storage.paging import Span

Matches = Mapping[str, str | int]


@dataclass(frozen=True)
class Select:
    what: str
    measurement: str
    span: Span
    matches: Matches = field(default_factory=dict)  # tags and fields, with the values that they must have
    condition: str = ""
    group_by: str = ""
    newest_first: bool = False
    limit: int | None = None

    @property
    def statement(self) -> str:
        terms = [ours_between(*self.span), *(f'"{name}" = ${name}' for name in self.matches), self.condition]
        clauses = (
            f"SELECT {self.what} FROM {self.measurement} WHERE {' AND '.join(filter(None, terms))}",
            self.group_by and f"GROUP BY {self.group_by}",
            "ORDER BY time DESC" if self.newest_first else "",
            f"LIMIT {self.limit}" if self.limit else "",
        )
        return " ".join(filter(None, clauses))

    @property
    def parameters(self) -> Matches:
        return {
            # A number from a user may not fit in 64 bits.
            name: stored_text(value) if isinstance(value, str) else min(max(value, -1), 2**31)
            for name, value in self.matches.items()
        }

    def halves(self) -> tuple[Self, Self]:
        """The same query over each half of the span, in the order of its rows."""
        start_us, end_us = self.span
        middle_us = (start_us + end_us) // 2
        older, newer = replace(self, span=(start_us, middle_us)), replace(self, span=(middle_us, end_us))
        return (newer, older) if self.newest_first else (older, newer)
