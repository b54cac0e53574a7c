"""A telemetry export reads back as the samples that were stored."""

import itertools
import json

import pytest
from hypothesis import strategies as st
from msgspec.structs import replace

from services.intake.native import SCALARS, sample_from
from tests.support.api import backend_in, client_of
from tests.support.cli import packtwin
from tests.support.history import FULL_SAMPLE, T0, for_examples
from tests.support.logs import read
from twin import PackTwin, Profile, Sample


@pytest.fixture
async def export(tmp_path):
    async with backend_in(tmp_path) as backend, client_of(backend) as client:

        async def export(samples):
            await backend.history.write([(each, None) for each in samples], [])
            answer = await client.get(f"/api/v1/packs/{samples[0].pack}/telemetry.csv")
            (path := tmp_path / "telemetry.csv").write_bytes(answer.raise_for_status().content)
            return path

        yield export


async def test_every_field_comes_back(export):
    samples = [
        FULL_SAMPLE,
        Sample(ts=T0 + 1, pack="p", cells=(3.7, 0.0), balancing=()),
        Sample(ts=T0 + 2, pack="p", cells=(3.7, 3.6, None, None), temps=(None, None, None)),
    ]
    reading = read(await export(samples))
    assert reading.samples == samples
    assert "unused" not in reading.notes


@pytest.mark.parametrize("pack", ["=1+1", "-7", "'@a", "'a", "3.7", ' a;b,"c" ', "e\u0301", "total", "nan"])
async def test_any_name_comes_back(export, pack):
    samples = [replace(FULL_SAMPLE, pack=pack, ts=T0 + n) for n in range(3)]
    assert read(await export(samples)).samples == samples


async def test_whatever_intake_accepts_comes_back(export):
    packs = (f"p{number}" for number in itertools.count())
    readings = st.none() | st.floats(-10, 300) | st.integers(-3000, 5000)
    documents = st.fixed_dictionaries(
        {"cells": st.tuples(st.floats(0, 5), st.lists(readings, max_size=5)).map(lambda c: [c[0], *c[1]])},
        optional={
            "current": readings,
            "temps": st.lists(readings, max_size=3),
            "balancing": st.lists(st.integers(1, 6)),
            "clock_fault": st.booleans(),
            **dict.fromkeys(SCALARS, st.booleans() | readings | st.just("fast_blink")),
        },
    )

    async def check(drawn):
        pack, ts_us, samples = next(packs), int(T0 * 1e6), []
        for step_us, document in drawn:
            ts_us += step_us
            samples.append(
                sample_from(document, pack, ts=ts_us / 1e6, clock_fault=bool(document.get("clock_fault")))
            )
        assert read(await export(samples)).samples == samples

    await for_examples(st.lists(st.tuples(st.integers(1, 10**11), documents), min_size=1), check, 50)


@pytest.mark.parametrize(
    "resave",
    [
        lambda header, row: f"{header.upper()}\n{row}",
        lambda *lines: "\n".join(line.replace(",", ", ") for line in lines),
        lambda *lines: "\n".join(",".join(reversed(line.split(","))) for line in lines),
    ],
    ids=["capitals", "padded", "columns reversed"],
)
async def test_an_export_that_was_saved_again_reads_the_same(export, resave):
    sample = replace(FULL_SAMPLE, balancing=(3,))
    path = await export([sample])
    path.write_text(resave(*path.read_text().splitlines()))
    assert read(path).samples == [sample]


async def test_a_choice_of_columns_outranks_the_export(export):
    reading = read(await export([FULL_SAMPLE]), "cells=cell3", "temps=none")
    assert (reading.first.cells, reading.first.temps, reading.first.led) == ((3.65,), (), "slow_blink")


async def test_a_replay_gives_the_events_that_only_the_flags_show(export, tmp_path):
    samples = [
        Sample(
            ts=T0 + n, pack="-p", cells=(3.7,) * 5, current=-2.0 if n < 20 else 0.0,
            load=True, dsg_fet=n < 20, balancing=(2,) if 5 < n < 10 else (), clock_fault=n == 30,
        )
        for n in range(40)
    ]  # fmt: skip
    twin = PackTwin(Profile(cells=5, protector={"part": "HTL6305AAA"}))
    expected = [event for each in samples for event in twin.step(each)]
    assert {"mismatch", "balance_start", "sensor_fault"} <= {event.kind for event in expected}
    replay = packtwin("replay", await export(samples), "--json", "--part", "HTL6305AAA", cwd=tmp_path)
    assert [json.loads(line)["id"] for line in replay.stdout.splitlines()] == [event.id for event in expected]
