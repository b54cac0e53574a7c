"""Samples read back whole, and in outline."""

import asyncio
import itertools
import random

import msgspec
from hypothesis import strategies as st

from tests.support.history import (
    DAY,
    FULL_SAMPLE,
    T0,
    all_events,
    all_points,
    all_samples,
    event,
    for_examples,
    sample,
    structs,
)
from twin import Sample


async def test_a_sample_reads_back_as_written(history):
    assert (
        await history.write([sample(T0 + 0.123456, cells=(3.712, 3.6), current=-1e-07, load=True)], []) == 0
    )
    (point,) = await all_points(history)
    assert point.model_dump() == {
        "ts": T0 + 0.123456,
        "cells": [3.712, 3.6],
        "current": -1e-07,
        "temps": [25.0],
        "spread_mv": 112.0,
        "soc": 0.5,
    }


def test_the_full_sample_sets_every_field():
    assert msgspec.to_builtins(FULL_SAMPLE).keys() == set(Sample.__struct_fields__)


async def test_every_field_of_a_sample_is_kept(history):
    idle, unknown = (sample(T0 + 1, balancing=()), sample(T0 + 2.0000003, balancing=None))
    await history.write([(FULL_SAMPLE, 0.5), idle, unknown], [])
    assert await all_samples(history) == [(FULL_SAMPLE, 0.5), idle, unknown]


async def test_any_samples_come_back_equal(history):
    packs = (f"p{number}" for number in itertools.count())
    samples = structs(Sample, ts=st.floats(T0, T0 + 3 * DAY))
    rows = st.tuples(samples, st.none() | st.floats(0, 1))

    async def check(drawn):
        pack = next(packs)
        written = [(msgspec.structs.replace(each, pack=pack), soc) for each, soc in drawn]
        assert await history.write(written, []) == 0
        assert await all_samples(history, pack) == sorted(written, key=lambda row: row[0].ts)

    await for_examples(st.lists(rows, min_size=1, unique_by=lambda row: round(row[0].ts * 1e6)), check, 25)


async def test_unknown_readings_keep_their_places(history):
    shapes = [
        ((None, 3.6, None), (None, 20.0, None)),
        ((None, None), ()),
        ((3.5,) * 12, (None,)),
        ((3.5,), ()),
        ((), ()),
    ]
    rows = [sample(T0 + n, cells=c, temps=t, current=None, soc=None) for n, (c, t) in enumerate(shapes)]
    await history.write(rows, [])
    points = await all_points(history)
    assert [(tuple(point.cells), tuple(point.temps)) for point in points] == shapes
    assert {(point.current, point.soc) for point in points} == {(None, None)}


async def test_values_may_flip_between_integer_and_float(history):
    assert await history.write([sample(int(T0), cells=(4, 3), current=0, temps=(25,), soc=1)], []) == 0
    assert await history.write([sample(T0 + 1, cells=(3.9, 3.1), current=0.5, temps=(25.5,))], []) == 0
    assert [point.cells for point in await all_points(history)] == [[4, 3], [3.9, 3.1]]


async def test_repeats_are_stored_once_and_keep_the_state_of_charge(history):
    await history.write([sample(), sample(soc=None)], [event(), event()])
    await history.write([sample(soc=None)], [event()])
    assert [point.soc for point in await all_points(history)] == [0.5]
    assert await all_events(history) == [event()]


async def test_late_samples_take_their_place_and_pages_cross_days(history):
    times = [T0 + n * DAY / 4 for n in range(-10, 30)]
    for ts in random.Random(1).sample(times, 3) + times[::-1][:2]:
        await history.write([sample(ts), sample(ts, pack="other")], [])
    await history.write([sample(ts) for ts in reversed(times)], [])
    assert [point.ts for point in await all_points(history, limit=7)] == times
    assert [point.ts for point in await all_points(history, "p", times[3], times[9], 2)] == times[3:9]


async def test_two_writes_at_once_both_land(history):
    await asyncio.gather(*(history.write([sample(T0 + n) for n in range(k, 400, 2)], []) for k in (0, 1)))
    assert len(await all_points(history)) == 400


async def test_a_state_of_charge_can_be_revised(history):
    await history.write([sample(T0, soc=None), sample(T0 + 1), sample(T0 + 2)], [])
    await history.revise_soc([sample(T0, soc=0.7), sample(T0 + 1, soc=0.6)])
    assert [soc for _, soc in await all_samples(history)] == [0.7, 0.6, 0.5]


async def test_an_outline_keeps_the_extremes_of_every_reading(history):
    rows = [sample(T0 + n * 60) for n in range(3000)]
    rows[700] = sample(T0 + 700 * 60, cells=(3.7, 2.5), current=-40.0, soc=0.01)
    rows[701] = sample(T0 + 701 * 60, cells=(4.3, None), temps=(70.0,), current=None, soc=None)
    await history.write(rows, [])
    points = await history.telemetry_outline("p", T0 - 300 * DAY, T0 + 300 * DAY, 21)
    assert len(points) == 20, "the points go where the samples are"
    assert [point.ts for point in points] == sorted({point.ts for point in points})
    assert (points[0].ts, points[-1].ts) == (T0, T0 + 2999 * 60)
    assert {point.cells[0] for point in points} == {3.7, 4.3}
    assert {point.cells[1] for point in points} == {3.6, 2.5}
    assert {point.current for point in points} == {-1.5, -40.0}
    assert {point.temps[0] for point in points} == {25.0, 70.0}
    assert {point.soc for point in points} == {0.5, 0.01}
    assert max(point.spread_mv for point in points) == 1200


async def test_an_outline_of_a_discharge_falls_steadily_and_leaves_gaps_empty(history):
    minutes = [*range(200), *range(800, 1000)]
    await history.write([sample(T0 + n * 60, cells=(4.2 - n / 1000,)) for n in minutes], [])
    points = await history.telemetry_outline("p", T0, T0 + DAY, 40)
    volts = [point.cells[0] for point in points]
    assert volts == sorted(volts, reverse=True)
    assert not [point for point in points if T0 + 250 * 60 < point.ts < T0 + 750 * 60]


async def test_an_outline_of_few_samples_is_the_samples(history):
    await history.write([sample(T0 + n, current=float(n)) for n in range(12)], [])
    assert await history.telemetry_outline("p", T0, T0 + 10, 10) == (await all_points(history))[:10]
