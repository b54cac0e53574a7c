"""The frozen reader of format 1, which was one struct. It gives version 1 of each section.

It uses none of today's structs or layouts, so that no change to them can alter what it reads.
"""

import math
import struct
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from twin.checkpoint.sections import Plain
from twin.profile import Profile

decode: Callable[[bytes], Plain] = msgspec.msgpack.Decoder(Plain).decode


def _layout(size: int, **fields: tuple[Any, int]) -> np.dtype[Any]:
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


# The fields of its raw records that say something lasting. Resistances are in volts per C.
_PACK = _layout(
    640, ts=("<f8", 8), throughput=("<f8", 40), heating=("<f8", 56), cooling=("<f8", 64),
    ocv_correction_v=(("<f4", 26), 536),
)  # fmt: skip
_CELL = _layout(
    696, fade=("<f8", 0), soc=("<f8", 8), tail=("<f8", 16), lag=("<f8", 32), r2=("<f8", 40),
    fade_variance=("<f8", 48), r0=("<f8", 336), r1=("<f8", 344),
)  # fmt: skip
_LOAD = _layout(984, held_v=("<f8", 128), stop_rate=("<f8", 136))

# Its curve: one of these, plus `tail` times the tail, plus the correction.
# fmt: off
_SOCS = (0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1)
_CURVES_MV = {
    "nmc": (2700, 2980, 3180, 3320, 3385, 3497, 3566, 3612, 3662, 3752, 3842, 3940, 4052, 4138, 4180),
    "nca": (2700, 2950, 3130, 3270, 3340, 3467, 3550, 3610, 3680, 3770, 3862, 3957, 4060, 4140, 4180),
    "lco": (2800, 3150, 3420, 3600, 3680, 3735, 3770, 3795, 3825, 3870, 3930, 4000, 4088, 4158, 4190),
    "lfp": (2400, 2750, 2950, 3100, 3195, 3240, 3266, 3281, 3292, 3302, 3313, 3323, 3333, 3342, 3380),
}
_TAIL_MV = (50, 120, 150, 150, 110, 60, 30, 5, -12, -18, -18, -16, -8, 0, 0)
# fmt: on
_TAIL_SHARES = {"nmc": 1.0, "nca": 1.0, "lco": 0.7, "lfp": 0.5}
_OWN_CURVE_TAIL_SHARE = 0.1
_EMPTY_GAIN = 0.8  # of R0 and R1
_SOH_SHOWN_AFTER = 0.25  # rated capacities moved
_SHOWN_SIGMA = 0.04  # an `soh` that was shown must not arrive as unknown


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


def _alerts(old: Plain, _: Profile) -> Plain | None:
    alerts: Plain | None = old.get("alerts")
    drift = (alerts or {}).get("cell_watch", {}).get("drift") or {}
    for series in drift.get("series", {}).values():
        series["sums_packed"] = np.array(series.pop("sums"), "<f4").tobytes()
    return alerts


def _records(old: Plain) -> tuple[Any, Any] | None:
    if not (raw := (old.get("cells") or {}).get("records")):
        return None
    return np.frombuffer(raw, _PACK, 1)[0], np.frombuffer(raw, _CELL, -1, _PACK.itemsize)


def _cells(old: Plain, profile: Profile) -> Plain | None:
    if (memory := old.get("cells")) is None:
        return None
    facts = {name: memory[name] for name in ("chemistry", "soc") if name in memory}
    if (records := _records(old)) is None or not (rated_ah := profile.capacity_ah):
        return facts
    pack, cells = records[0], records[1].copy()
    if not (read := cells["fade"] > 0).any():
        return facts
    pilot = int(cells["fade"].argmax())
    cells[~read] = cells[pilot]
    cell, chemistry = cells[pilot], profile.chemistry or memory.get("chemistry") or "nmc"
    sigma = math.sqrt(abs(cell["fade_variance"])) / cell["fade"] ** 2
    learnt = {
        "ts": float(pack["ts"]),
        "circuit": _circuit(pack, cell, chemistry, profile, rated_ah),
        "pilot": pilot,
        "capacity_ah": (rated_ah / cells["fade"]).tolist(),
        "soc": cells["soc"].tolist(),
        "r_dc_ohm": ((cells["r0"] + cells["r1"]) / rated_ah).tolist(),
        "r0_ohm": (cells["r0"] / rated_ah).tolist(),
        "capacity_sigma_ah": rated_ah
        * float(min(sigma, _SHOWN_SIGMA) if pack["throughput"] > _SOH_SHOWN_AFTER else sigma),
        "throughput_ah": float(pack["throughput"]) * rated_ah,
    }
    if pack["heating"] and pack["cooling"]:
        learnt |= {
            "heat_capacity_j_per_k": rated_ah / float(pack["heating"]),
            "cooling_s": 1 / float(pack["cooling"]),
        }
    return facts | {"learnt": learnt}


def _circuit(pack: Any, cell: Any, chemistry: str, profile: Profile, rated_ah: float) -> Plain:
    socs = np.array(_SOCS, float)
    generic_v = (
        np.interp(socs, *np.array(profile.ocv).T) if profile.ocv else np.array(_CURVES_MV[chemistry]) / 1000
    )
    tail_share = _OWN_CURVE_TAIL_SHARE if profile.ocv else _TAIL_SHARES[chemistry]
    correction_v = pack["ocv_correction_v"]
    volts = generic_v + cell["tail"] * tail_share * np.array(_TAIL_MV) / 1000
    volts += np.interp(socs, np.linspace(0, 1, len(correction_v)), correction_v)
    return {
        "ocv_v": np.maximum.accumulate(volts).tolist(),
        "below_full_ah": ((1 - socs) * rated_ah / cell["fade"]).tolist(),
        "r_dc_ohm": float(cell["r0"] + cell["r1"]) / rated_ah,
        "r2_ohm": float(cell["r2"]) / rated_ah,
        "ocv_offset_v": 0.0,
        "r_tilt_ohm": 0.0,
        "r_empty_ohm": _EMPTY_GAIN * float(cell["r0"] + cell["r1"]) / rated_ah,
        "r_rate": 0.0,
        "fast_lag_h": 0.0,
        "lag_h": float(cell["lag"] / cell["fade"]),
    }


def _filters(old: Plain, _: Profile) -> Plain:
    memory = old.get("cells") or {}
    return {name: memory[name] for name in ("current_ts", "trend", "misfits", "too_high") if name in memory}


def _forecast(old: Plain, _: Profile) -> Plain:
    return {
        name: value for name, value in (old.get("forecast") or {}).items() if name not in ("load", "book")
    }


def _scores(old: Plain, _: Profile) -> Plain | None:
    if (book := (old.get("forecast") or {}).get("book")) is None:
        return None
    pending = {
        target: [spacing_s, b"".join(struct.pack("<4d", *each) for each in forecasts)]
        for target, (spacing_s, forecasts) in book.get("pending", {}).items()
    }
    return {**book, "pending": pending}


def _habits(old: Plain, profile: Profile) -> Plain | None:
    if not (raw := (old.get("forecast") or {}).get("load")) or old.get("design") != profile.design_key:
        return None
    (load,) = np.frombuffer(raw, _LOAD)
    stop_a = float(load["stop_rate"]) * (profile.capacity_ah or 0.0)
    return {"charger_held_v": float(load["held_v"]), "charger_stop_a": stop_a}


def _usage(old: Plain, profile: Profile) -> Plain | None:
    """It counted only the charge moved either way, of which half went out."""
    if old.get("cell_design") != profile.cell_design_key or (records := _records(old)) is None:
        return None
    ts, half_ah = float(records[0]["ts"]), float(records[0]["throughput"]) * (profile.capacity_ah or 0.0) / 2
    return {"since_ts": ts, "ts": ts, "earlier": {"discharged_ah": half_ah, "charged_ah": half_ah}}


SECTIONS: dict[str, Callable[[Plain, Profile], Plain | None]] = {
    "link": _link,
    "sensors": lambda old, _: old.get("sensors"),
    "chips": _chips,
    "cells": _cells,
    "filters": _filters,
    "forecast": _forecast,
    "scores": _scores,
    "habits": _habits,
    "usage": _usage,
    "alerts": _alerts,
}
