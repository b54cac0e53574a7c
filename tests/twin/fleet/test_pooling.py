"""Packs of one profile teach each other. They are simulated LCO cells, of which the twin is told NMC."""

from functools import cache
from math import exp
from statistics import median

import msgspec
import pytest

from tests.support.lives import PROFILE, RATED_AH, CycledCell, worst
from twin import PackTwin, Sample
from twin.fleet.knowledge import FleetKnowledge
from twin.fleet.pooling import pool

ODD = {
    "a larger cell": {"health": 1.6, "chemistry": "lco"},
    "a smaller cell": {"health": 0.45, "chemistry": "lco"},
    "another chemistry": {"chemistry": "nca"},
    "a bad weld": {"ohm": 0.2, "chemistry": "lco"},
}


@cache
def teachers():
    return [
        CycledCell(f"old-{life}", chemistry="lco").live(life, 0.74).twin.experience for life in (22, 25, 28)
    ]


def pupil(fleet, health=0.85):
    return CycledCell("new", health, ohm=0.04 * exp(2 * (1 - health)), chemistry="lco", fleet=fleet)


@pytest.mark.parametrize("health", [1.0, 0.8])
def test_a_new_packs_first_forecasts_start_from_its_fleet(health):
    taught, alone = (pupil(fleet, health).discharge() for fleet in (pool(PROFILE, teachers()), None))
    assert median(error for error, _ in taught) < 0.08
    assert worst(taught) < worst(alone) / 3


def test_a_pack_in_shallow_use_learns_its_health_once_its_fleet_has_shown_the_curve():
    pack, teacher = CycledCell("new", 0.78, ohm=0.04 * exp(2 * 0.22)), CycledCell("old").live(40, 0.74)
    for fleet in (None, pool(PROFILE, [teacher.twin.experience])):
        assert pack.twin.ts is None or pack.twin.state.soh is None
        pack.twin.learn_from(fleet)
        for _ in range(2):
            pack.discharge(until_soc=0.5)
            pack.charge()
    assert pack.twin.state.soh == pytest.approx(0.78 * 0.955, abs=0.03)


def test_a_new_pack_has_cycles_left_after_its_first_cycle():
    left = pupil(pool(PROFILE, teachers()), health=1.0).live(1, 1.0).twin.state.life.cycles_left
    assert left.p10 < 25 * (0.17 / 0.26) * 0.89 - 1 < left.p90


@pytest.mark.parametrize("odd", ODD)
def test_one_odd_pack_is_left_out_and_changes_nothing(odd):
    stranger = CycledCell("odd", **ODD[odd])
    stranger.live(8, 0.8 * stranger.health)
    with_it, without = (
        pool(PROFILE, [*teachers()[:2], stranger.twin.experience]),
        pool(PROFILE, teachers()[:2]),
    )
    assert list(with_it.report.left_out) == ["odd"]
    assert (with_it.cells, with_it.fade) == (without.cells, without.fade)


def test_a_pack_unlike_its_fleet_learns_itself_all_the_same():
    pack = CycledCell("other", 0.9, chemistry="nca", fleet=pool(PROFILE, teachers())).live(3, 0.9)
    assert worst(pack.discharge()) < 0.08
    assert pack.twin.state.soh == pytest.approx(0.9 * 0.955, abs=0.025)


def test_the_report_says_what_was_learnt():
    report = pool(PROFILE, teachers()).report
    assert (report.packs, report.measured_packs, report.left_out) == (3, 3, {})
    assert report.capacity_ah.p50 == pytest.approx(0.74 * 0.955 * RATED_AH, rel=0.04)
    half_full_v = next(volts for soc, volts in report.ocv if soc >= 0.5)
    assert half_full_v == pytest.approx(3.83, abs=0.06)  # the generic NMC curve has 3.66
    assert PROFILE.model_validate(PROFILE.model_dump(exclude_unset=True) | {"ocv": report.ocv})


def test_knowledge_does_not_depend_on_order_and_survives_storage():
    knowledge = pool(PROFILE, teachers())
    assert pool(PROFILE, reversed(teachers())) == knowledge
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(knowledge), type=FleetKnowledge) == knowledge


def test_knowledge_of_another_layout_is_ignored():
    other = msgspec.structs.replace(pool(PROFILE, teachers()), layout=99)
    assert pupil(other).discharge() == pupil(None).discharge()


def test_a_restored_twin_that_is_taught_again_goes_on_as_before():
    fleet = pool(PROFILE, teachers())
    kept, restored = pupil(fleet), pupil(fleet)
    for pack in (kept, restored):
        pack.discharge(until_soc=0.6)
    restored.twin = PackTwin.restore(PROFILE, restored.twin.save())
    restored.twin.learn_from(fleet)
    assert restored.live(2, 0.84).twin.state == kept.live(2, 0.84).twin.state


def test_there_is_nothing_to_learn_from_no_packs():
    assert pool(PROFILE, []) is None
    assert CycledCell().twin.experience is None


def test_a_pack_that_is_rebuilt_with_other_cells_is_taught_again_live_and_restored():
    profile, fleet = PROFILE.model_copy(update={"cells": None}), pool(PROFILE, teachers())
    samples = [Sample(30.0 * step, (4.0 - 0.002 * step,) * (1 + step // 20), -2.0) for step in range(40)]
    kept, restored = PackTwin(profile), PackTwin(profile)
    for sample in samples:
        restored = PackTwin.restore(profile, restored.save())
        for twin in (kept, restored):
            twin.learn_from(fleet)
            twin.step(sample)
    assert restored.state == kept.state
