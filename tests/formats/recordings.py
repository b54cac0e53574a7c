"""Where the recordings are, and how they are read and compared. Every pack in them is simulated."""

import gzip
import json
from pathlib import Path
from statistics import median

import pytest

FOLDER = Path(__file__).parent
ESTIMATE_TOLERANCE = 0.02  # a later estimator may hold a state of charge or of health in another form
# Samples that were still in the journal go through today's estimator. A pack that had not measured its
# capacity reads its charge off the generic curve, which a release may change.
GENERIC_CURVE_TOLERANCE = 0.2
LIMIT_TOLERANCE = 0.002  # relative: a trip between samples narrows a limit by the estimator's voltage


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


def assert_estimates_arrive(now, then, soc_tolerance=ESTIMATE_TOLERANCE):
    for key, tolerance in (("soc", soc_tolerance), ("soh", ESTIMATE_TOLERANCE)):
        assert now[key] == pytest.approx(then[key], abs=tolerance), f"{key} of {then['pack']}"


def about(limit):
    return limit | {key: pytest.approx(limit[key], rel=LIMIT_TOLERANCE) for key in ("level", "low", "high")}


def assert_chip_arrives(now, then):
    if then and "limits" in then:
        then = then | {"limits": [about(limit) for limit in then["limits"]]}
    assert_holds(now, then)


def assert_states_arrive(service, stored):
    soc_shifts = []
    for pack, then in stored["states"].items():
        now = service.get(f"packs/{pack}")
        assert_holds(now, {key: then[key] for key in ("ts", "profile", "cells", "balancing")})
        if pack not in stored.get("reassigned", ()):  # their estimates began afresh, so none was stored
            assert_estimates_arrive(now, then, ESTIMATE_TOLERANCE if then["soh"] else GENERIC_CURVE_TOLERANCE)
            if then["soc"] is not None:
                soc_shifts.append(abs(now["soc"] - then["soc"]))
        for chip in ("protector", "charger"):
            assert_chip_arrives(now[chip], then[chip])
        assert_holds(unforecast(now["alerts"]), unforecast(then["alerts"]))
    assert median(soc_shifts) < ESTIMATE_TOLERANCE


def unforecast(items):
    """The alerts or events but for `trip_soon`, which a later estimator may raise at another sample."""
    return [item for item in items if item.get("rule") != "trip_soon"]
