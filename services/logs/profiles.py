"""A pack's profile: the configuration's, under `--part`, `--chemistry` and `--capacity`."""

import tomllib
from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from services.config import Config
from services.config.schema import explain
from services.errors import UserError
from twin import Profile, Sample
from twin.chips.catalog import CHARGERS, FAMILY_OF, find_part


class Profiles:
    def __init__(
        self, config: Config, parts: Iterable[str], chemistry: str | None, capacity_ah: float | None
    ) -> None:
        self._config = config
        cells = {"chemistry": chemistry, "capacity_ah": capacity_ah}
        self._given = chip_tables(parts) | {key: value for key, value in cells.items() if value is not None}
        self._made: dict[tuple[str | None, int], Profile] = {}  # twins of one design share their profile
        _validated(self._given)

    def for_pack(self, first: Sample) -> Profile | None:
        configured = self._config.profile_for(first.pack)
        if not self._given:
            return configured
        key = (configured.name if configured else None, len(first.cells))
        if key not in self._made:
            base = configured.model_dump(exclude_defaults=True) if configured else {}
            self._made[key] = _validated({"cells": len(first.cells)} | base | self._given)
        return self._made[key]


def chip_tables(parts: Iterable[str]) -> dict[str, Any]:
    """The `protector` and `charger` tables, from texts such as `HTL6305AAA,sense_mohm=5`."""
    chips: dict[str, Any] = {}
    for text in parts:
        name, *settings = text.split(",")
        try:
            part = find_part(name)
            keys = tomllib.loads("\n".join(settings))
        except tomllib.TOMLDecodeError:
            raise UserError(f"--part {text!r} should look like HTL6305AAA,sense_mohm=5") from None
        except ValueError as error:
            raise UserError(f"--part: {error}") from None
        role = "charger" if FAMILY_OF[part] in CHARGERS else "protector"
        if role in chips:
            raise UserError(f"--part: a pack has one {role}, but got {chips[role]['part']} and {part}")
        chips[role] = keys | {"part": part}
    return chips


def _validated(keys: dict[str, Any]) -> Profile:
    try:
        return Profile.model_validate(keys)
    except ValidationError as failure:
        key, complaint = explain(failure, Profile)
        raise UserError(f"the profile from the options: {key + ': ' if key else ''}{complaint}") from None
