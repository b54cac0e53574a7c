"""What packtwin keeps in InfluxDB, and the line protocol that puts it there."""

import re
import secrets
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec

from services.storage.days import DAY_US, Series
from services.storage.history import StoredSnapshot, Telemetry
from services.storage.outline import highest_number
from twin import Event, Sample
from twin.life.day import DayOfUse
from twin.timestamps import to_micros

VERSION = 2
WRITER = "packtwin"  # every point's `writer` tag; packtwin reads and drops no others

MARKER = "packtwin_schema"
LEDGER = "packtwin_days"
DIGESTS = "packtwin_event_hours"
SNAPSHOTS = "twin_snapshots"

HOUR_US = DAY_US // 24
DAY_NS, HOUR_NS = DAY_US * 1000, HOUR_US * 1000
_CELL_SLOTS = 1000  # the nanoseconds in a microsecond

Values = Mapping[str, str | float | None]
Row = dict[str, Any]  # known fields and tags by name, and `time` in nanoseconds

# Line protocol has no way to write these in a tag: control characters, and a backslash before
# what it would escape. They are percent-encoded, as is a percent sign that would read as such a code.
_CODES = "(?:[01][0-9A-F]|25|5C)"
_UNWRITABLE = re.compile(rf"[\x00-\x1f]|\\(?![^ ,=\\])|%(?={_CODES})")
_ENCODED = re.compile(f"%({_CODES})")
_TAG_ESCAPES = str.maketrans({" ": r"\ ", ",": r"\,", "=": r"\="})

# `{"cell1":3.7,"load":true}` is a field set once its punctuation is changed, and msgspec
# writes numbers several times faster than `repr`. A number with no suffix is a float to InfluxDB.
_to_json = msgspec.json.Encoder(enc_hook=float).encode
_COLON_TO_EQUALS = bytes.maketrans(b":", b"=")

# A sample's fields that are stored as they are.
_NUMBERS = ("current", "vin", "die_temp", "current_min", "current_max", "cell_min", "cell_max")
_FLAGS = ("charger", "load", "chg_fet", "dsg_fet", "cctl", "dctl", "bat_stat", "b0_sat", "b1_sat")
_numbers_and_flags = attrgetter(*_NUMBERS, *_FLAGS)


def stored_text(text: str) -> str:
    """A name as InfluxDB holds it: unchanged, unless line protocol cannot carry it."""
    return _UNWRITABLE.sub(lambda match: f"%{ord(match[0]):02X}", text)


def original_text(stored: str) -> str:
    return _ENCODED.sub(lambda match: chr(int(match[1], 16)), stored)


def ours_between(start_us: int, end_us: int) -> str:
    """InfluxQL for packtwin's own points, from the first time up to the second."""
    return f"writer = '{WRITER}' AND time >= {start_us * 1000} AND time < {end_us * 1000}"


def telemetry_lines(telemetry: Sequence[Telemetry]) -> list[bytes]:
    """Unknown values are left out, so a repeat with no state of charge leaves the stored one."""
    lines = []
    for sample, soc in telemetry:
        cells, temps, ts_us = sample.cells, sample.temps, to_micros(sample.ts)
        fields = _field_set(len(cells), len(temps))(
            *cells,
            *temps,
            *_numbers_and_flags(sample),
            sample.spread_mv,
            soc,
            sample.clock_fault or None,
            # These three only where the rest of the point does not show them.
            None if cells and cells[-1] is not None else len(cells),
            len(temps) if temps and temps[-1] is None else None,
            None if ts_us / 1e6 == sample.ts else sample.ts,
        )
        text = _to_json(fields).translate(_COLON_TO_EQUALS, b'{"}')
        if sample.balancing is not None:
            text += b',balancing="%b"' % _to_json(sample.balancing)
        if sample.led is not None:
            text += b',led="%b"' % sample.led.encode()
        if sample.fault is not None:
            text += b",fault=%b" % _field(sample.fault).encode()
        if sample.clock_cause is not None:
            text += b',clock_cause="%b"' % sample.clock_cause.encode()
        lines.append(b"%b %b %d" % (_telemetry_series(sample.pack), text, ts_us * 1000))
    return lines


def read_telemetry(pack: str, row: Row) -> Telemetry:
    def number(name: str) -> float | None:
        return float(row[name]) if name in row else None  # JSON has made integers of some

    def numbered(name: str) -> tuple[float | None, ...]:
        count = int(row.get(f"{name}_count") or highest_number(name, row))
        return tuple(number(f"{name}{position}") for position in range(1, count + 1))

    as_stored: Row = {name: number(name) for name in _NUMBERS} | {name: row.get(name) for name in _FLAGS}
    sample = Sample(
        ts=row.get("exact_ts", row["time"] // 1000 / 1e6),
        pack=pack,
        cells=numbered("cell"),
        temps=numbered("temp"),
        balancing=tuple(msgspec.json.decode(row["balancing"])) if "balancing" in row else None,
        led=row.get("led"),
        clock_fault=row.get("clock_fault", False),
        clock_cause=row.get("clock_cause"),
        fault=original_text(row["fault"]) if "fault" in row else None,
        **as_stored,
    )
    return sample, number("soc")


def event_line(event: Event) -> bytes:
    """It says `superseded=false`, since a point keeps any field that a later write leaves out."""
    names = ("id", "message", "cell", "profile", "evidence", "severity")
    fields = {name: getattr(event, name) for name in names}
    return _event_point(event, fields | {"superseded": False, "json": event.to_json()})


def superseded_line(event: Event) -> bytes:
    return _event_point(event, {"superseded": True})


def _event_point(event: Event, fields: Values) -> bytes:
    """Points with equal tags and time are one point, so every part of an id is in one of them.

    The cell goes in the nanoseconds: as a tag it would multiply a pack's series by its cells.
    """
    names = ("kind", "pack", "part", "phase", "protection", "reason", "rule", "state")
    time_ns = to_micros(event.ts) * 1000 + (event.cell or 0) % _CELL_SLOTS
    return line("events", {name: getattr(event, name) for name in names}, fields, time_ns)


def life_line(day: DayOfUse) -> bytes:
    """Plain fields for charts. packtwin reads `json`, in which nothing is left of an earlier write."""
    numbers: dict[str, float | None] = {}
    for name, value in msgspec.structs.asdict(day).items():
        if isinstance(value, tuple):
            numbers |= {f"cell{number}_{name}": of_cell for number, of_cell in enumerate(value, 1)}
        elif name not in ("pack", "ts"):
            numbers[name] = value
    fields: Values = {name: float(value) for name, value in numbers.items() if value is not None}
    json = _to_json(day).decode()
    return line("life", {"pack": day.pack}, {**fields, "json": json}, to_micros(day.ts) * 1000)


def read_day_of_use(row: Row) -> DayOfUse:
    return msgspec.json.decode(original_text(row["json"]), type=DayOfUse)


def dropped_day_line(pack: str, day_ts: float) -> bytes:
    """InfluxDB 3 cannot delete a point, so it is emptied."""
    return line("life", {"pack": pack}, {"json": ""}, to_micros(day_ts) * 1000)


def snapshot_line(snapshot: StoredSnapshot) -> bytes:
    fields = {"body": b64encode(snapshot.body).decode()}
    return line(SNAPSHOTS, {"pack": snapshot.pack}, fields, to_micros(snapshot.ts) * 1000)


def read_snapshot(pack: str, row: Row) -> StoredSnapshot:
    return StoredSnapshot(pack, row["time"] // 1000 / 1e6, b64decode(row["body"]))


def ledger_line(series: Series, day: int, now_ts: float) -> bytes:
    """At the day's last instant, which a server's own retention takes if it takes any of that day."""
    return line(LEDGER, {"holds": series}, {"written_ts": round(now_ts)}, (day + 1) * DAY_NS - 1)


def hour_line(hour: int, fields: Values) -> bytes:
    """At the hour's last instant, likewise."""
    return line(DIGESTS, {}, fields, (hour + 1) * HOUR_NS - 1)


def revision_lines(hours: Iterable[int]) -> list[bytes]:
    """These say that the hours' events have changed, which outdates their digests."""
    return [hour_line(hour, {"revision": secrets.token_hex(8)}) for hour in hours]


def marker_line(now_ts: float) -> bytes:
    return line(MARKER, {}, {"version": VERSION}, to_micros(now_ts) * 1000)


def is_bookkeeping(written: bytes) -> bool:
    return written.startswith(b"packtwin_")


def line(measurement: str, tags: Mapping[str, str | None], fields: Values, time_ns: int) -> bytes:
    field_set = ",".join(f"{name}={_field(value)}" for name, value in fields.items() if value is not None)
    return f"{_series(measurement, tags)} {field_set} {time_ns}".encode()


def _series(measurement: str, tags: Mapping[str, str | None]) -> str:
    tag_set = "".join(f",{name}={_tag(value)}" for name, value in tags.items() if value)
    return f"{measurement}{tag_set},writer={WRITER}"


@lru_cache(maxsize=4096)
def _tag(value: str) -> str:
    return stored_text(value).translate(_TAG_ESCAPES)


def _field(value: str | float) -> str:
    if isinstance(value, bool | float):
        return _to_json(value).decode()
    if isinstance(value, int):
        return f"{value}i"
    return '"' + stored_text(value).replace("\\", "\\\\").replace('"', '\\"') + '"'


@lru_cache(maxsize=131_072)
def _telemetry_series(pack: str) -> bytes:
    return _series("telemetry", {"pack": pack}).encode()


@lru_cache(maxsize=256)
def _field_set(cells: int, temps: int) -> type[msgspec.Struct]:
    names = (
        *(f"cell{number}" for number in range(1, cells + 1)),
        *(f"temp{number}" for number in range(1, temps + 1)),
        *_NUMBERS,
        *_FLAGS,
        *("spread_mv", "soc", "clock_fault", "cell_count", "temp_count", "exact_ts"),
    )
    return msgspec.defstruct("Fields", [(name, object, None) for name in names], omit_defaults=True, gc=False)
