"""A pack learns from itself. All cells are simulated."""

from functools import partial
from statistics import median

import pytest

from services.simulator.usage import Discharge, Rest
from tests.support.forecasts import Trial
from tests.support.lives import PROFILE, RATED_AH, CycledCell, worst
from tests.support.mixed_use import MIXED_DESIGNS, mixed_log
from twin import PackTwin
from twin.fleet.pooling import pool

GIVEN_AT_1C = 0.955  # of what a simulated cell holds


@pytest.mark.parametrize("health", [1.08, 0.85, 0.6])
def test_one_whole_discharge_measures_the_capacity_whatever_was_assumed(health):
    pack = CycledCell(health=health)
    pack.discharge()
    assert pack.twin.state.soh == pytest.approx(
        pack.twin.state.life.treatment.discharged_ah / RATED_AH, abs=0.015
    )


def test_health_is_not_shown_from_the_top_of_one_discharge():
    pack = CycledCell(health=0.7)
    pack.discharge(until_soc=0.6)
    assert (pack.twin.state.soh, pack.twin.state.life.cells[0].capacity_ah) == (None, None)


def test_the_same_shallow_cycle_again_and_again_gives_no_false_confidence():
    pack = CycledCell(health=0.7)
    for _ in range(30):
        pack.discharge(until_soc=0.7)
        pack.charge()
    assert pack.twin.state.soh is None


def test_a_first_sight_part_way_down_under_load_measures_nothing():
    trial = Trial("vacuum", [Discharge(6), Rest(300)], soc=0.6)
    trial.run(1000)
    assert trial.twin.state.soh is None


@pytest.mark.parametrize("health", [1.0, 0.75])
def test_partial_cycles_give_an_estimate_that_says_so(health):
    pack = CycledCell(health=health)
    for _ in range(5):
        pack.discharge(until_soc=0.28)
        pack.charge()
    assert pack.twin.state.soh == pytest.approx(health * GIVEN_AT_1C, abs=0.04)
    assert "estimated from part of the curve" in pack.twin.state.caveats[-1]
    pack.cycle()
    assert not any("estimated" in caveat for caveat in pack.twin.state.caveats)


def test_health_comes_from_charges_alone():
    pack = CycledCell(health=0.75)
    pack.is_heard = lambda amps: amps > 0
    for _ in range(4):
        pack.discharge()
        pack.charge()
        pack.sleep()
    assert pack.twin.state.soh == pytest.approx(0.75 * GIVEN_AT_1C, abs=0.03)
    assert pack.twin.state.life.cycles == pytest.approx(3 * 0.75, rel=0.1)  # those between the charges


def test_health_follows_a_fading_cell_and_the_forecast_with_it():
    pack = CycledCell().live(20, 0.85)
    assert worst(pack.cycle()) < 0.04
    assert pack.twin.state.soh == pytest.approx(0.85 * GIVEN_AT_1C, abs=0.015)


def test_a_sudden_loss_is_believed_after_two_cycles():
    pack = CycledCell().live(6, 1.0)
    pack.health = 0.75
    pack.live(2, 0.75)
    assert pack.twin.state.soh == pytest.approx(0.75 * GIVEN_AT_1C, abs=0.03)


@pytest.mark.parametrize(("amps", "temp_c"), [(5.0, 25.0), (0.6, 25.0), (2.0, 0.0), (2.0, 45.0)])
def test_the_first_forecast_allows_for_a_new_load_or_temperature(amps, temp_c):
    pack = CycledCell(health=0.8, ohm=0.08).live(4, 0.8)
    soh, pack.temp_c = pack.twin.state.soh, temp_c
    assert pack.discharge(amps)[0][0] < 0.06
    assert pack.twin.state.soh == pytest.approx(soh, abs=0.025)


def test_the_resistance_is_that_of_the_cell_at_room_temperature():
    pack = CycledCell(ohm=0.06).live(3, 1.0)
    settled_mohm = 1500 * pack.cell.ohm_at_25c  # with its polarisation
    assert pack.twin.state.life.cells[0].resistance_mohm == pytest.approx(settled_mohm, rel=0.2)


def test_a_pack_that_is_only_used_in_the_cold_says_that_its_health_may_be_higher():
    pack = CycledCell()
    pack.temp_c = 4.0
    assert "in the cold" in " ".join(pack.live(3, 1.0).twin.state.caveats)
    pack.temp_c = 25.0
    assert "in the cold" not in " ".join(pack.live(3, 1.0).twin.state.caveats)


def test_a_pack_whose_charger_stops_early_still_shows_its_ageing_and_teaches():
    profile = PROFILE.model_copy(update={"chemistry": "lco"})
    pack = CycledCell(chemistry="lco", profile=profile)
    pack.cell.soc, pack.charge = 0.85, partial(pack.charge, until_soc=0.85)
    life = pack.live(20, 0.88).twin.state.life
    assert life.cycles_left.p10 < 7 < life.cycles_left.p90

    fleet = pool(profile, [pack.twin.experience])
    pupil = CycledCell("new", chemistry="lco", fleet=fleet, profile=profile)
    pack.twin.learn_from(fleet)
    pupil.cell.soc, pupil.charge = 0.85, partial(pupil.charge, until_soc=0.85)
    assert median(error for error, _ in pupil.cycle()) < 0.08
    for each in (pack, pupil):  # neither takes the top of the curve for known
        assert "part of the curve" in " ".join(each.live(2, each.health).twin.state.caveats)


def test_a_cautious_protector_is_not_wear():
    cautious = PROFILE.model_copy(update={"protector": PROFILE.protector.model_copy(update={"uv_v": 3.4})})
    assert CycledCell(profile=cautious).live(2, 1.0).twin.state.soh > 0.93


@pytest.mark.parametrize("design", MIXED_DESIGNS, ids=lambda design: design.name)
@pytest.mark.parametrize("share", [0.72, 0.95])
def test_health_in_mixed_use_with_a_poor_adc_and_telemetry_that_ends_at_the_cut(design, share):
    log = (
        mixed_log(design, seed=2, days=14, capacity_share=share, deep_share=0.3)
        .ending_at_cuts()
        .through_poor_adc(2)
    )
    twin = PackTwin(log.profile)
    for sample in log.samples:
        twin.step(sample)
    assert twin.state.soh == pytest.approx(log.health, abs=0.04)


def test_health_comes_from_discharges_that_begin_under_load():
    pack = CycledCell(health=0.8, ohm=0.1)
    pack.is_heard = lambda amps: amps < 0
    pack.cycle()
    assert pack.twin.state.soh is None  # it may have been full and resistive, or neither
    pack.live(3, 0.8)
    delivered_ah = next(iter(pack.days.values())).discharged_ah
    assert pack.twin.state.soh == pytest.approx(delivered_ah / RATED_AH, abs=0.02)
