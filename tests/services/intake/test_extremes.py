"""The firmware's `fault`, and its extremes since the last sample."""

import pytest

from services.intake.extremes import KEYS
from services.intake.sources import SourceSettings
from tests.support.intake import Intake, reading

SENT = {"fault": "short_circuit", "current_min": -26.4, "current_max": 0.5, "cell_min": 3.1, "cell_max": 3.75}
FIELDS = [{"role": role, "path": role} for role in ("current", *KEYS)] + [{"role": "cell", "path": "cells"}]

every_format = pytest.mark.parametrize(
    "source",
    [{}, {"format": "custom", "topic": "packs/{pack}/telemetry", "fields": FIELDS}],
    ids=["native", "custom"],
)


def kept(sample):
    return {key: value for key in KEYS if (value := getattr(sample, key)) is not None}


@every_format
@pytest.mark.parametrize("respelt", [{}, {"fault": "Short circuit", "cell_min": 3100, "current_max": "0.5"}])
def test_they_reach_their_sample_and_not_the_next(source, respelt):
    intake = Intake(**source).send(reading(1) | SENT | respelt).send(reading(2), 1)
    assert ([kept(sample) for sample in intake.samples], intake.doubts) == ([SENT, {}], [])
    assert type(intake.samples[0].fault) is str


@every_format
@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("value", ["E17", 65535, [1], {"a": 1}, True], ids=repr)
def test_a_value_that_does_not_fit_costs_only_its_key_and_is_reported(source, key, value):
    intake = Intake(**source).send(reading(1) | SENT | {key: value})
    assert kept(intake.samples[0]) == {name: each for name, each in SENT.items() if name != key}
    assert (intake.report.rejected, intake.report.doubted) == (0, 1)
    assert intake.doubts[0].startswith(f"`{key}` should be")


@every_format
@pytest.mark.parametrize("none", [None, "", "none", "unknown", "OK", 0, False], ids=repr)
def test_no_fault_may_be_said_in_any_way(source, none):
    intake = Intake(**source).send(reading(1, fault=none, cell_min="nan"))
    assert (kept(intake.samples[0]), intake.doubts) == ({}, [])


@every_format
def test_extremes_that_cross_are_both_dropped(source):
    intake = Intake(**source).send([reading(1) | SENT | {"current_min": 26.4}])
    assert kept(intake.samples[0]).keys() == {"fault", "cell_min", "cell_max"}
    assert intake.doubts == ["sample 1: `current_min` is above `current_max`"]


@every_format
@pytest.mark.parametrize("cells", [[3.7], ["3.7"]], ids=["clean", "cleaned"])
def test_inverting_the_current_swaps_its_extremes(source, cells):
    [sample] = Intake(**source, invert_current=True).send(reading(8, cells=cells, current_max=26)).samples
    assert (sample.current, sample.current_min, sample.current_max) == (-8, -26, None)


@pytest.mark.parametrize(
    ("cells", "sent", "volts"), [([3700, 3700], 3, 0.003), ([3.7, 3.7], 3, 3), ([3700], 3.1, 3.1)]
)
def test_a_small_whole_number_is_in_the_unit_of_the_cells(cells, sent, volts):
    assert Intake().send({"cells": cells, "cell_min": sent}).samples[0].cell_min == volts


def test_a_mapping_may_scale_them_and_translate_the_firmwares_codes():
    fields = [
        {"role": "cell", "path": "v"},
        {"role": "current_min", "path": "peak", "unit": "mA", "scale": -1},
        {"role": "fault", "path": "err", "values": {"3": "under_voltage"}},
    ]
    source = SourceSettings(format="custom", topic="t/{pack}", fields=fields)
    [sample] = Intake(source).send({"v": [3.7], "peak": 26400, "err": 3}, topic="t/a").samples
    assert kept(sample) == {"fault": "under_voltage", "current_min": -26.4}


@pytest.mark.parametrize("labels", [{"lot": "B"}, 7, ["x"]])
def test_labels_do_no_harm(labels):
    intake = Intake().send(reading(1, labels=labels)).send({"labels": labels, "samples": [reading(2)]})
    intake.send({"labels": labels, "samples": []})
    assert (len(intake.samples), intake.rejects) == (2, [])
