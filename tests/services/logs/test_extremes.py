"""The firmware's `fault` and extremes, in logs."""

import json

import pytest

from services.logs.report import Oddity
from tests.support.logs import T0, read

KEYS = ["fault", "current_min", "current_max", "cell_min", "cell_max"]
ROWS = [["", -8, -7, 3.5, 3.6], ["short_circuit", -26.4, 0, 3100, 3710], ["E17", 9e9, 0, 3.7, 3.7]]


def write_csv(path):
    lines = [["ts", "cell1", "current", *KEYS], *([T0 + n, 3.7, -7, *row] for n, row in enumerate(ROWS))]
    path.write_text("\n".join(",".join(map(str, line)) for line in lines) + "\n")


def write_json(path):
    rows = (
        {"ts": T0 + n, "cells": [3.7], "current": -7} | dict(zip(KEYS, row, strict=True))
        for n, row in enumerate(ROWS)
    )
    path.write_text("\n".join(map(json.dumps, rows)))


every_format = pytest.mark.parametrize("write", [write_csv, write_json])


@every_format
def test_they_are_read_and_one_that_does_not_fit_costs_only_itself(tmp_path, write):
    write(path := tmp_path / "log")
    reading = read(path)
    assert [[getattr(sample, key) for key in KEYS] for sample in reading.samples] == [
        [None, -8, -7, 3.5, 3.6], ["short_circuit", -26.4, 0, 3.1, 3.71], [None, None, 0, 3.7, 3.7],
    ]  # fmt: skip
    [example] = reading.tally.examples[Oddity.DROPPED_KEY]
    assert "`fault` should be" in example


@every_format
def test_inverting_the_current_swaps_its_extremes(tmp_path, write):
    write(path := tmp_path / "log")
    first = read(path, invert_current=True).first
    assert (first.current, first.current_min, first.current_max) == (7, 7, 8)


def test_another_programs_columns_are_taken_only_when_named(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "Time [s],V1,V2,I [mA],Fault,Peak [mA]\n0,3.7,3.6,-700,4,-26400\n"
    )
    reading = read(path, "current=4")
    assert (reading.first.current_min, reading.tally.counts) == (None, {})
    assert read(path, "current=4", "current_min=Peak").first.current_min == -26.4


@pytest.mark.parametrize(
    "text",
    [
        "ts,cell1,current,current_min [mA],cell_min [mV]\n{},3.7,-7,-7500,3600\n",
        "ts,cell1,current,current_min,cell_min\n{},3.7,-7,-7.5 min,3.6 V\n",
    ],
)
def test_only_a_unit_of_their_own_kind_scales_them(tmp_path, text):
    (path := tmp_path / "log.csv").write_text(text.format(T0))
    assert (read(path).first.current_min, read(path).first.cell_min) == (-7.5, 3.6)
