import numpy as np
import pytest

from twin.life.lifetime import end_of_life, pool_fades


def fade(life, until=1.1, since=0.0):
    """Slow, then past a knee fast, to 0.8 at `life` cycles. Cycles count from the first sample."""
    shares = np.linspace(since, until, 30)
    return np.column_stack([(shares - since) * life, 1 - 0.08 * shares - 0.12 * shares**6])


FLEET = pool_fades([fade(life) for life in (450, 500, 560)], 0.8)


def test_a_fleet_foresees_the_knee_that_a_packs_own_trend_cannot():
    young = fade(520, until=0.5)
    p10, p50, p90 = end_of_life(young, 0.8, FLEET)
    assert p10 < 520 < p90
    assert p50 == pytest.approx(520, rel=0.06)
    assert end_of_life(young, 0.8, None)[1] > 800


def test_a_pack_first_seen_in_middle_age_is_not_taken_for_new():
    assert end_of_life(fade(500, since=0.7, until=0.85), 0.8, FLEET)[1] == pytest.approx(150, rel=0.25)


def test_a_pack_that_is_failing_goes_by_its_own_trend():
    failing = np.column_stack([np.arange(20.0), 1 - 0.008 * np.arange(20)])
    assert end_of_life(failing, 0.8, FLEET)[1] == pytest.approx(25, rel=0.1)


def test_a_pack_that_does_not_fade_has_no_end_in_sight():
    steady = np.column_stack([np.arange(20.0), 1 + 0.001 * (-1) ** np.arange(20)])
    assert end_of_life(steady, 0.8, None) is None


def test_one_short_life_does_not_move_the_fleets():
    assert pool_fades([*(fade(life) for life in (450, 500, 560)), fade(40)], 0.8).life_cycles > 450


def test_an_early_death_teaches_nothing_while_the_others_outlast_it():
    assert pool_fades([fade(40), fade(500, until=0.3), fade(500, until=0.2)], 0.8) is None


def test_a_pack_first_seen_old_does_not_shorten_the_fleets_life():
    assert pool_fades([fade(500), fade(500, since=0.8)], 0.8).life_cycles == pytest.approx(500, rel=0.02)
