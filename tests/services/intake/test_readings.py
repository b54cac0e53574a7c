import math

import pytest

from services.intake import readings
from services.intake.native import sample_from
from twin import PackTwin, Profile


@pytest.mark.parametrize(
    "value", [None, "", "nan", "None", math.nan, math.inf, "1e999", 10**400, True, [3.7], {}, 65535, "65535"]
)
def test_a_filler_is_unknown_whatever_it_stands_for(value):
    assert readings.cell_volts([3.7, value]) == (3.7, None)
    assert readings.cell_volts([3700, value]) == (3.7, None)
    assert readings.amps(value) is readings.celsius(value) is readings.input_volts(value) is None


@pytest.mark.parametrize(
    ("sent", "volts"),
    [
        ([3712, "3698"], (3.712, 3.698)),
        ([3712, 3], (3.712, 0.003)),
        ([3712, 0, 0], (3.712, 0, 0)),
        ([4, 4], (4, 4)),
        ([3.7, 3.7, 4873], (3.7, 3.7, None)),
        ([3.7, 7.4, -0.2], (3.7, 7.4, -0.2)),
        ([65.535], (None,)),
    ],
)
def test_cells_vote_on_their_unit(sent, volts):
    assert readings.cell_volts(sent) == volts


@pytest.mark.parametrize(
    ("sent", "celsius"), [(-40, None), ("-39.0", None), (-127, None), (-39.5, -39.5), (-45, -45), (85, 85)]
)
def test_a_missing_probe_is_told_from_a_cold_one(sent, celsius):
    assert readings.celsius(sent) == celsius


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("zero", [0, -0.0, "-0", "-0.00"])
def test_zero_current_has_no_sign(zero, invert):
    assert repr(readings.amps(zero, invert=invert)) == "0.0"


def test_flags_come_as_words_numbers_and_booleans():
    assert {readings.flag(value) for value in (True, 1, 1.0, "1", "ON", " true ", "online")} == {True}
    assert {readings.flag(value) for value in (False, 0, "0", "OFF", "False", "offline")} == {False}
    assert {readings.flag(value) for value in (2, "", "maybe", None, [])} == {None}


@pytest.mark.parametrize(
    ("sent", "cells"),
    [
        ([3, 1, 3], (1, 3)),
        ("2;3", (2, 3)),
        (2, (2,)),
        ([False, True, False], (2,)),
        ([0, 1, 0], (2,)),
        ([], ()),
        (0, ()),
        (False, ()),
        (True, None),
        ([9], None),
        ("", None),
    ],
)
def test_balancing_cells_have_many_spellings(sent, cells):
    assert readings.cell_numbers(sent, 3) == cells


@pytest.mark.parametrize(
    "sent",
    [
        1780000000.5,
        "1780000000.5",
        1780000000500,
        1780000000500000,
        1780000000500000000,
        "2026-05-28T20:26:40.5Z",
        "2026-05-28 20:26:40.500",
        "2026-05-28T22:26:40.5+02:00",
    ],
)
def test_a_time_is_read_in_any_unit(sent):
    assert readings.timestamp(sent) == 1780000000.5


@pytest.mark.parametrize("sent", [None, "soon", -1, 1e30, "0001-01-01T00:00:00+14:00", True])
def test_what_is_no_time_is_unknown(sent):
    assert readings.timestamp(sent) is None


@pytest.mark.parametrize(("key", "unit"), [("current", "mA"), ("temps", "0.1 °C")])
def test_a_reading_in_a_smaller_unit_reaches_the_twin_which_names_it(key, unit):
    twin, events = PackTwin(Profile(cells=1, chemistry="nmc", capacity_ah=2.5)), []
    for n in range(20):
        sent = {"ts": 1_780_000_000 + 5 * n, "cells": [3.8 - n / 500], "current": -7.9, "temps": [31.2]}
        if n >= 10:
            sent[key] = {"current": -7900, "temps": [312]}[key]
        events += twin.step(sample_from(sent, "drill"))
    assert [unit in event.message for event in events if event.kind == "sensor_fault"] == [True]


@pytest.mark.parametrize("filler", [32767, -32768, 6553.5, 65535])
def test_a_filler_is_no_current(filler):
    assert readings.amps(filler) is None
