"""Reads the mapped fields out of one message."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from services.intake import extremes, readings
from services.intake.limits import Rejected
from services.intake.mapping.settings import NUMBERED_ROLES, UNITS, FieldSettings
from services.intake.native import SCALARS
from services.intake.payloads import parse_json
from twin.profile import MAX_CELLS

_MOMENTARY_ROLES = ("ts", "uptime_s", *extremes.KEYS)  # they tell of one sample, and never of the next
_DIRECTIONS = {"charge": 1, "charging": 1, "discharge": -1, "discharging": -1}


def _direction(value: object) -> float | None:
    return _DIRECTIONS.get(_word(value) or "") or _number(value)


def _number(value: object) -> float | None:
    """Fillers are dropped as sent: scaled, or as a limit, one could pass for a real value."""
    number = readings.number(value)
    return None if number in readings.FILLERS else number


def _word(value: object) -> str | None:
    return value.lower() if isinstance(value, str) and not readings.is_unknown(value) else None


def _as_sent(value: object) -> object:
    return value


# Any other role is a number. What depends on the rest of the sample is cleaned once that is assembled.
_CLEANERS: dict[str, Callable[[object], Any]] = {
    **SCALARS,
    "temp": readings.celsius,
    "online": readings.flag,
    "fresh": readings.flag,
    "direction": _direction,
    "balancing": _as_sent,
    **dict.fromkeys(("pack", *_MOMENTARY_ROLES), _as_sent),
    "profile.chemistry": _word,
}


class Reading(NamedTuple):
    role: str
    n: int  # the cell or probe, from 1; otherwise 0
    value: Any
    max_age_s: float


class FieldReader:
    """One field on one topic. `topic_n` is the number in that topic, if it has one."""

    def __init__(self, field: FieldSettings, topic_n: str | None, max_age_s: float) -> None:
        self.field = field
        self.n = field.n if topic_n is None else self._counted_from_one(topic_n)
        if field.max_age_s is not None:
            max_age_s = field.max_age_s
        elif field.role in _MOMENTARY_ROLES:
            max_age_s = 0
        self._max_age_s = math.inf if field.latched or field.role == "pack" else max_age_s
        self._paths = [[_step(key) for key in path.split(".")] for path in field.path]
        self._words = {word.lower(): meaning for word, meaning in field.values.items()}
        unit_scale, unit_offset = UNITS[field.unit or "V"]
        self._scale, self._offset = field.scale * unit_scale, field.offset * unit_scale + unit_offset

    def from_text(self, text: str) -> Iterator[Reading]:
        """Read a payload that is the value itself."""
        if text.startswith("[") and self.field.role in NUMBERED_ROLES and self.n is None:
            return self._readings(None, parse_json(text.encode()))
        numeric = self.field.role in ("cell", "temp", "current") and text.lower() not in self._words
        if numeric and readings.number(text) is None and not readings.is_unknown(text):
            raise Rejected("not a number")
        return self._readings(self.n, text)

    def from_json(self, document: object) -> Iterator[Reading]:
        """Read the first of the field's paths that the document has."""
        requires = self.field.requires
        if requires and any(
            readings.flag(ok) is False for _, ok in self._find(document, requires.split("."))
        ):
            yield from self._readings(self.n, None)
            return
        for path in self._paths:
            if found := self._find(document, path):
                for n, value in found:
                    yield from self._readings(n or self.n, value)
                return

    def _find(self, node: object, path: Sequence[str | re.Pattern[str]]) -> list[tuple[int | None, object]]:
        """What lies at `path`, each with its number if the path has one."""
        for depth, key in enumerate(path, 1):
            if isinstance(node, list):
                first = 0 if isinstance(key, str) else self.field.first
                node = {str(position): item for position, item in enumerate(node[: MAX_CELLS + 1], first)}
            if not isinstance(node, dict):
                return []
            if not isinstance(key, str):
                numbered = ((key.fullmatch(name), child) for name, child in node.items())
                return [
                    (self._counted_from_one(match[1]), value)
                    for match, child in numbered
                    if match
                    for _, value in self._find(child, path[depth:])
                ]
            if key not in node:
                return []
            if depth < len(path) and isinstance(text := node[key], str) and text.startswith(("{", "[")):
                node[key] = parse_json(text.encode())  # once, for every field that looks inside
            node = node[key]
        return [(None, node)]

    def _readings(self, n: int | None, value: object) -> Iterator[Reading]:
        role = self.field.role
        if n is not None or role not in ("cell", "temp"):
            yield Reading(role, n or 0, self._clean(value, n), self._max_age_s)
            return
        for position, item in enumerate(value if isinstance(value, list) else [value], self.field.first):
            n = self._counted_from_one(position)
            yield Reading(role, n, self._clean(item, n), self._max_age_s)

    def _clean(self, value: object, n: int | None) -> Any:
        if self._words and isinstance(value, (str, int)):
            value = self._words.get(str(value).lower(), value)
        if self._scale != 1 or self._offset:
            if (raw := _number(value)) is not None:
                value = round(raw * self._scale + self._offset, 6)
            elif self.field.role not in extremes.KEYS or readings.number(value) is not None:
                value = None  # else it is left for the sample to say what was wrong with it
        if self.field.role == "balancing" and n is not None:
            return readings.flag(value)
        return _CLEANERS.get(self.field.role, _number)(value)

    def _counted_from_one(self, number: str | int) -> int:
        n = int(number) - self.field.first + 1
        if n < 1:
            raise Rejected(f"number {number} comes before the first, which is {self.field.first}")
        if n > MAX_CELLS:
            raise Rejected(f"more than {MAX_CELLS} cells or probes")
        return n


def parse_document(readers: Sequence[FieldReader], payload: bytes) -> object:
    """The payload's JSON, if the fields look into it. Raises `Rejected` if it is no object or list."""
    if not payload or not any(
        reader.field.path for reader in readers
    ):  # an empty one clears a retained message
        return None
    if not isinstance(document := parse_json(payload), (dict, list)):
        raise Rejected("the JSON should be an object")
    return document


def read_fields(readers: Sequence[FieldReader], payload: bytes | None, document: object) -> list[Reading]:
    """Every reading in a payload, or in one document of it. Raises `Rejected` for one of the wrong kind."""
    found: list[Reading] = []
    for reader in readers:
        if reader.field.path:
            found += reader.from_json(document)
        elif payload is not None:
            found += reader.from_text(payload.decode("utf-8-sig", "replace").strip(' \t\r\n\0"'))
    return found


def _step(key: str) -> str | re.Pattern[str]:
    return re.compile("([0-9]{1,6})".join(map(re.escape, key.split("{n}")))) if "{n}" in key else key
