"""What the ways of noticing a swap share."""

from struct import calcsize, iter_unpack, pack
from typing import Literal, NamedTuple

from twin.sample import Sample

_LARGEST_HALF = 65_504.0


class Clue(NamedTuple):
    reason: Literal["charge", "balance", "resistance", "capacity"]
    since_ts: float  # the first sample of the other battery
    finding: str


def mean_c(sample: Sample) -> float | None:
    known = [celsius for celsius in sample.temps if celsius is not None]
    return sum(known) / len(known) if known else None


def appended(table: bytes, ts: float, figures: list[float], most_rows: int) -> bytes:
    """A row is a time and half-precision figures: as lists, the tables would take a tenth of a twin."""
    row = pack(f"<d{len(figures)}e", ts, *(min(max(each, -_LARGEST_HALF), _LARGEST_HALF) for each in figures))
    return (table + row)[-most_rows * len(row) :]


def rows_of(table: bytes, figures: int) -> list[tuple[float, ...]]:
    layout = f"<d{figures}e"
    return [] if len(table) % calcsize(layout) else list(iter_unpack(layout, table))
