"""Where the recordings are, and how they are read and compared. Every pack in them is simulated."""

import gzip
import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
ESTIMATE_TOLERANCE = 0.02  # a later estimator may hold a state of charge or of health in another form


def recordings_with(file_name):
    return sorted(path.parent for path in FOLDER.glob(f"*/{file_name}"))


def each_recording_with(file_name):
    return pytest.mark.parametrize("recording", recordings_with(file_name), ids=lambda path: path.name)


def write_json(path, value):
    path.write_bytes(gzip.compress(json.dumps(value, separators=(",", ":")).encode(), mtime=0))


def read_json(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def as_recorded(now, then):
    """`now` without the keys that a later release has added, at any depth."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_recorded(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [as_recorded(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_holds(now, then):
    assert as_recorded(now, then) == then


def assert_estimates_arrive(now, then):
    for key in ("soc", "soh"):
        assert now[key] == pytest.approx(then[key], abs=ESTIMATE_TOLERANCE), f"{key} of {then['pack']}"


def assert_states_arrive(service, stored):
    for pack, then in stored["states"].items():
        now = service.get(f"packs/{pack}")
        assert_holds(now, {key: then[key] for key in ("ts", "profile", "cells", "balancing")})
        if pack not in stored.get("reassigned", ()):  # their estimates began afresh, so none was stored
            assert_estimates_arrive(now, then)
        for chip in ("protector", "charger"):
            assert_holds(now[chip], then[chip])
        assert_holds(unforecast(now["alerts"]), unforecast(then["alerts"]))


def unforecast(items):
    """The alerts or events but for `trip_soon`, which a later estimator may raise at another sample."""
    return [item for item in items if item.get("rule") != "trip_soon"]
