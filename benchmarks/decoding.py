"""What decoding costs a sample, as a ratio to parsing the same JSON and nothing more.

python -m benchmarks.decoding
"""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from services.intake.decoder import Decoder
from services.intake.inputs import Message
from services.intake.sources import SourceSettings

_PACKS, _TURNS, _ROUNDS = 100, 50, 40
_NOW_TS = 1_790_000_000.0
_READINGS = {"cells": [3.712, 3.705, 3.698, 3.71, 3.702], "current": -4.21, "temps": [24.5]}
_EXTREMES = {"current_min": -7.9, "current_max": -3.8, "cell_min": 3.61, "cell_max": 3.72}

# For the seconds since the start: a payload, and when it arrives.
_KINDS: dict[str, Callable[[float], tuple[Any, float]]] = {
    "live": lambda s: (_READINGS | {"ts": _NOW_TS + s}, s),
    "live, in ms": lambda s: (_READINGS | {"ts": int(_NOW_TS + s) * 1000}, s),
    "live, with no stamp": lambda s: (_READINGS, s),
    "a backlog": lambda s: (_READINGS | {"ts": _NOW_TS + s}, 86_400),
    "lists of 20": lambda s: ([_READINGS | {"ts": _NOW_TS + s + n / 2} for n in range(20)], 86_400),
    "with extremes": lambda s: (_READINGS | _EXTREMES | {"ts": _NOW_TS + s}, s),
    "envelopes of 1": lambda s: ({"uptime_s": s, "samples": [_READINGS | {"uptime_s": s}]}, s),
}


def _messages(kind: Callable[[float], tuple[Any, float]]) -> list[Message]:
    turns = [kind(10.0 * turn) for turn in range(_TURNS)]
    return [
        Message(f"packs/{pack}/telemetry", json.dumps(payload).encode(), _NOW_TS + arrival_s)
        for payload, arrival_s in turns
        for pack in range(_PACKS)
    ]


def _cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _parse(messages: list[Message]) -> list[object]:
    return [msgspec.json.decode(message.payload) for message in messages]


def main() -> None:
    for name, kind in _KINDS.items():
        messages = _messages(kind)
        rounds = [
            (_cpu_s(partial(Decoder([SourceSettings()]).decode, messages)), _cpu_s(partial(_parse, messages)))
            for _ in range(_ROUNDS)
        ]
        decoding_s, parsing_s = map(min, zip(*rounds, strict=True))
        each_us = decoding_s / len(messages) * 1e6
        print(f"{name:<22}{each_us:7.2f} µs a message{decoding_s / parsing_s:7.2f} x parsing")


if __name__ == "__main__":
    main()
