"""The profile that a dry run tries."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from services.api.errors import quoted, suggestion
from services.errors import UserError
from twin import Profile
from twin.chips.catalog import FAMILY_OF, find_part

_CHIPS = ("protector", "charger")
_BOARD_COMPONENTS = ("_mohm", "_ohm", "_kohm", "_uf", "ntc_b", "thermistor")  # by the ends of their keys


def changed(profile: Profile, changes: Mapping[str, Any]) -> Profile:
    """The profile under a JSON merge patch: tables are merged, and `null` removes a key.

    Another part keeps those components of the board that it has pins for, and none of the old part's levels.
    """
    for key in changes:
        if key not in Profile.model_fields:
            raise UserError(f"A profile has no key {quoted(key)}; {suggestion(key, Profile.model_fields)}")
    keys = profile.model_dump(exclude_defaults=True)
    for role in _CHIPS:
        chip = changes.get(role)
        if role in keys and isinstance(chip, dict) and isinstance(chip.get("part"), str):
            keys[role] = _refitted(keys[role], chip["part"], role)
    try:
        return Profile.model_validate(_merged(keys, changes))
    except ValidationError as failure:
        error = failure.errors()[0]
        path = ".".join(("changes", *map(str, error["loc"])))
        complaint = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise UserError(f"{path}: {complaint}") from None


def _refitted(chip: dict[str, Any], name: str, role: str) -> dict[str, Any]:
    try:
        part = find_part(name)
    except ValueError as error:
        raise UserError(f"changes.{role}: {error}") from None
    if part == chip["part"]:
        return chip
    pins = FAMILY_OF[part].keys
    return {key: value for key, value in chip.items() if key in pins and key.endswith(_BOARD_COMPONENTS)}


def _merged(old: Any, patch: Any, depth: int = 4) -> Any:
    """No profile's tables nest deeper than `depth`, so what does is left for validation to refuse."""
    if not isinstance(patch, Mapping) or not depth:
        return patch
    kept = old if isinstance(old, dict) else {}
    merged = kept | {key: _merged(kept.get(key), value, depth - 1) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if value is not None}
