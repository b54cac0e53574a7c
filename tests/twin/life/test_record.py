"""The life record of simulated packs."""

from itertools import product
from random import Random

import pytest

from tests.support.lives import DAY_S, PROFILE, RATED_AH, START_TS, CycledCell
from twin import PackTwin, Profile, Sample


def test_a_cycle_is_one_rated_capacity_discharged():
    pack = CycledCell(health=0.8).live(1, 0.8)
    for _ in range(4):
        pack.discharge(amps=3.0, until_soc=0.5)
        pack.charge()
    life = pack.twin.state.life
    assert life.cycles == pytest.approx((0.955 + 4 * 0.5) * 0.8, rel=0.05)
    assert life.treatment.charged_ah == pytest.approx(life.cycles * RATED_AH, rel=0.05)
    assert life.treatment.depth_of_discharge == pytest.approx((1 + 4 * 0.5) / 5, abs=0.04)
    assert life.treatment.peak_discharge_a == pytest.approx(3.0, abs=0.03)


def test_a_discharge_with_pauses_is_one_discharge():
    pack = CycledCell().live(1, 1.0)
    for until_soc in (0.8, 0.6, 0.4):
        pack.discharge(until_soc=until_soc)
    assert pack.twin.state.life.treatment.depth_of_discharge == pytest.approx((1.0 + 0.6) / 2, abs=0.04)


def test_a_noisy_sensor_at_rest_adds_no_cycles_and_no_days():
    twin, rng = PackTwin(PROFILE), Random(0)
    for second in range(0, DAY_S, 10):
        twin.step(Sample(START_TS + second, (3.8,), rng.gauss(0, 0.01)))
    assert (twin.state.life.cycles, twin.pop_days(flush=True)) == (0, ())


def test_heat_cold_charging_and_lying_flat_are_timed():
    pack = CycledCell()
    pack.temp_c = 50.0
    pack.discharge()
    hot_s = pack.ts - START_TS
    pack.sleep()
    pack.temp_c = 0.0
    pack.rest()
    charging_from_ts = pack.ts
    pack.charge()
    treatment = pack.twin.state.life.treatment
    assert (treatment.hot_s, treatment.hottest_c) == (pytest.approx(hot_s, abs=60), 50)
    assert treatment.flat_s == pytest.approx(DAY_S - hot_s, abs=1500)
    assert treatment.cold_charging_s == pytest.approx(pack.ts - charging_from_ts, abs=400)


def test_each_day_of_use_has_one_point_and_an_idle_day_none():
    pack = CycledCell().live(2, 1.0)
    pack.rest()
    pack.sleep()
    pack.discharge(until_soc=0.5)
    assert [(ts - START_TS) / DAY_S for ts in pack.days] == [0, 1, 3]
    first, second, last = pack.days.values()
    life = pack.twin.state.life
    assert first.discharged_ah + second.discharged_ah + last.discharged_ah == pytest.approx(
        life.treatment.discharged_ah, abs=0.02
    )
    assert (last.cycles, last.soh) == pytest.approx((life.cycles, pack.twin.state.soh), abs=0.01)
    assert (second.depth_of_discharge, last.depth_of_discharge) == pytest.approx((1.0, 0.5), abs=0.05)


def test_points_that_nobody_collects_do_not_pile_up():
    twin = PackTwin(PROFILE)
    for day, second in product(range(5), range(0, 300, 30)):
        twin.step(Sample(START_TS + day * DAY_S + second, (3.8,), -1.0))
    assert len(twin.pop_days()) == 2


def test_cycles_left_follow_the_packs_own_fade():
    pack = CycledCell()
    assert pack.live(3, 0.99).twin.state.life.cycles_left is None
    left = pack.live(27, 0.9).twin.state.life.cycles_left
    true_left = (0.9 * 0.955 - 0.8) / (0.955 * 0.09 / 27) * 0.84  # a cycle gives less than the rating
    assert left.p10 < true_left < left.p90
    assert left.p50 == pytest.approx(true_left, rel=0.25)
    assert pack.live(10, 0.76).twin.state.life.cycles_left.p90 == 0


def test_the_end_of_life_is_the_profiles():
    pack = CycledCell(profile=PROFILE.model_copy(update={"end_of_life": 0.9}), health=0.88).live(2, 0.88)
    assert pack.twin.state.life.cycles_left.p50 == 0


def test_a_pack_whose_charge_cannot_be_counted_has_no_life():
    twin = PackTwin(Profile(chemistry="nmc"))
    twin.step(Sample(START_TS, (3.8,), -1.0))
    assert twin.state.life is None
