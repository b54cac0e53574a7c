"""The frozen reader of format 1, which was one struct. It gives version 1 of each section.

It uses none of today's structs or layouts, so that no change to them can alter what it reads.
"""

from collections.abc import Callable

import msgspec

from twin.checkpoint.sections import Plain
from twin.profile import Profile

decode: Callable[[bytes], Plain] = msgspec.msgpack.Decoder(Plain).decode


def design(old: Plain, key: str) -> str:
    return str(old.get(key.removesuffix("_key"), ""))


def _link(old: Plain, _: Profile) -> Plain:
    return {name: old[name] for name in ("last", "online") if name in old}


def _chips(old: Plain, _: Profile) -> Plain | None:
    board: Plain | None = old.get("board")
    for name in ("protector_balancer", "charger_balancer"):
        if board and (balancer := board.get(name)):
            balancer["cells"] = _cell_numbers(balancer.pop("mask", 0))
            if pending := balancer.get("pending"):
                balancer["pending"] = [_cell_numbers(pending[0]), *pending[1:]]
    return board


def _cell_numbers(mask: int) -> list[int]:
    return [bit + 1 for bit in range(mask.bit_length()) if mask >> bit & 1]


SECTIONS: dict[str, Callable[[Plain, Profile], Plain | None]] = {
    "link": _link,
    "sensors": lambda old, _: old.get("sensors"),
    "chips": _chips,
    "cells": lambda old, _: old.get("cells"),
    "forecast": lambda old, _: old.get("forecast"),
    "alerts": lambda old, _: old.get("alerts"),
}
