import math
from random import Random
from statistics import fmean

import pytest

from tests.support.lives import PROFILE, CycledCell
from twin.fleet.pooling import pool
from twin.forecast.calibration import Calibration, Result

WAIT_S = 1000.0


def forecasts(calibration, errors, claimed=0.05):
    """For each outcome, its results: the model is `error` late, and claims an interval of `claimed`."""
    for error in errors:
        results = []
        for waited_s in (300.0, 500.0, 700.0):
            p50_s = (WAIT_S - waited_s) * math.exp(error)
            given = calibration.corrected(waited_s, p50_s * (1 - claimed), p50_s, p50_s * (1 + claimed))
            results.append(Result(waited_s, *given, WAIT_S - waited_s))
        calibration.learn(results)
        yield results


@pytest.mark.parametrize("sigma", [0.008, 0.04, 0.15])
def test_intervals_come_to_hold_four_outcomes_in_five(sigma):
    rng = Random(0)
    outcomes = list(forecasts(Calibration(), (rng.gauss(0, sigma) for _ in range(150))))
    assert 0.72 < fmean(each.p10_s <= each.left_s <= each.p90_s for some in outcomes for each in some) < 0.88


def test_an_error_that_comes_every_time_is_taken_off():
    *_, last = forecasts(Calibration(), [0.06] * 15)
    assert [each.p50_s for each in last] == pytest.approx([each.left_s for each in last], rel=0.005)


def test_a_random_error_is_not_chased():
    rng = Random(0)
    errors = [rng.gauss(0, 0.2) for _ in range(200)]
    corrected = [math.log(some[0].p50_s / some[0].left_s) for some in forecasts(Calibration(), errors)]
    assert fmean(map(abs, corrected)) < 1.05 * fmean(map(abs, errors))


def test_a_new_pack_takes_over_its_fleets_correction_but_only_part_of_its_confidence():
    packs = [Calibration() for _ in range(3)]
    for calibration, error in zip(packs, (0.05, 0.05, -0.2), strict=True):
        list(forecasts(calibration, [error] * 20))
    (_, p50_s, p90_s), (_, _, known_p90_s) = (
        each.corrected(300, 665, 700, 735) for each in (Calibration.pooled(packs), packs[0])
    )
    assert p50_s == pytest.approx(700 * math.exp(-0.05), rel=0.005)
    assert known_p90_s < p90_s < p50_s * 1.05


@pytest.mark.parametrize("sigma", [0.008, 0.04, 0.15])
def test_first_forecasts_come_to_hold_four_outcomes_in_five_by_those_of_earlier_packs(sigma):
    rng, packs, covered = Random(0), [Calibration()], []
    list(forecasts(packs[0], (rng.gauss(0, 0.005) for _ in range(30))))
    for _ in range(150):
        packs.append(newcomer := Calibration.pooled(packs))
        (results,) = forecasts(newcomer, [rng.gauss(0, sigma)])
        covered += [each.p10_s <= each.left_s <= each.p90_s for each in results]
    assert 0.72 < fmean(covered) < 0.88


def test_a_first_forecast_teaches_only_if_the_fleet_had_a_part_in_it():
    old = CycledCell("old").live(8, 0.95).twin.experience
    new = CycledCell("new", fleet=pool(PROFILE, [old])).live(2, 1.0).twin.experience
    assert not old.calibrations["under_voltage"].first_needs
    assert new.calibrations["under_voltage"].first_needs


def test_a_trip_that_ends_the_telemetry_is_scored_too():
    pack = CycledCell()
    pack.is_heard = lambda amps: amps < 0 and pack.cell.volts(amps) > 2.8
    pack.live(4, 1.0)
    (score,) = pack.twin.forecast_scores
    assert (score.target, score.forecasts >= 10) == ("under_voltage", True)
