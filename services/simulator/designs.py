"""The products that are simulated, and the profile that a user would write for each."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Design:
    name: str
    cells: int
    chemistry: str
    capacity_ah: float
    cell_ohm: float
    load_a: float  # in ordinary use
    protector: Mapping[str, Any] | None = None
    charger: Mapping[str, Any] | None = None
    offline_after_s: float | None = None

    @property
    def cutoff_cell_v(self) -> float:
        """The mean cell voltage at which the product stops by itself. With a protector, that acts first."""
        return 2.0 if self.protector else 3.2

    def profile(self) -> dict[str, Any]:
        """The `[profiles.NAME]` table, which holds only what the product's maker would know."""
        chips = {"protector": self.protector, "charger": self.charger}
        keys = {
            "packs": [f"{self.name}-*"],
            "cells": self.cells,
            "chemistry": self.chemistry,
            "capacity_ah": self.capacity_ah,
            "offline_after_s": self.offline_after_s,
        } | {role: dict(settings) for role, settings in chips.items() if settings}
        return {key: value for key, value in keys.items() if value is not None}


_IP3102 = {"part": "IP3102AK", "sense_mohm": 10}
_CM1325 = {"part": "CM1325-NAK", "sense_mohm": 20, "bleed_ohm": 100}
_HTL6305 = {"part": "HTL6305AAA", "sense_mohm": 5, "bleed_ohm": 200}
_IP2305 = {"part": "IP2305_1A"}
_IP2326 = {"part": "IP2326", "r_iset_kohm": 90, "r_cb_ohm": 120}

DESIGNS = {
    design.name: design
    for design in (
        Design("vacuum", 5, "nmc", 2.5, 0.018, load_a=6.0, protector=_HTL6305),
        Design("radio", 2, "nmc", 2.0, 0.04, load_a=1.2, protector=_CM1325),
        Design("tracker", 1, "lco", 1.2, 0.08, load_a=0.5, protector=_IP3102),
        Design("lantern", 2, "lco", 2.0, 0.05, load_a=0.7, charger=_IP2305),
        Design("speaker", 2, "nca", 3.0, 0.04, load_a=0.9, charger=_IP2326),
        Design("scanner", 2, "nmc", 2.6, 0.035, 1.5, _CM1325, _IP2326 | {"r_vset_kohm": 120}),
    )
}


def profiles(designs: Iterable[Design] = DESIGNS.values()) -> dict[str, dict[str, Any]]:
    """The configuration's `profiles` table."""
    return {design.name: design.profile() for design in designs}


def profiles_toml(designs: Iterable[Design] = DESIGNS.values()) -> str:
    return "\n".join(
        f"[profiles.{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in profile.items())
        for name, profile in profiles(designs).items()
    )


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value)
