import math
from statistics import fmean

import pytest
from msgspec.structs import replace
from pydantic import ValidationError

from services.simulator.usage import Charge, Discharge, Rest
from tests.support.forecasts import Trial, trip
from twin import Profile, Sample
from twin.cells.model import CellModel

NMC = Profile(chemistry="nmc", capacity_ah=2.5)


def fed(profile, samples):
    model = CellModel(profile)
    for sample in samples:
        model.update(sample, None)
    return model


def discharge(count, **options):
    trial = Trial("vacuum", [Rest(30), Discharge(3)], soc=1.0, **options)
    return [trial.next_sample() for _ in range(count)]


def test_a_worn_pack_shows_its_health_and_is_foreseen_better_the_next_time():
    cycle = [Rest(60), Discharge(3), Rest(600), Charge()]
    trial = Trial("vacuum", cycle * 2, soc=1.0, profile={"capacity_ah": 2.5 / 0.75})
    errors = []
    for _ in range(2):
        trial.seconds_until(lambda: trial.twin.ts and trial.twin.summary.current < -1)
        foreseen_s = trip(trial.run(600), "under_voltage").eta_s.p50
        errors.append(abs(foreseen_s / trial.seconds_to_trip("under_voltage") - 1))
        trial.run(100)
    smallest_ah = min(cell.capacity_ah for cell in trial.pack.cells)
    assert trial.twin.state.soh == pytest.approx(smallest_ah / trial.profile.capacity_ah, abs=0.04)
    assert errors[1] < min(0.06, errors[0] / 2)


def test_the_curve_is_learnt_from_cycle_to_cycle():
    """The cells are LCO, but the twin is told NMC."""
    cycle = [Rest(60), Discharge(1), Rest(600), Charge()]
    trial = Trial("tracker", cycle * 4, soc=1.0, profile={"chemistry": "nmc"}, period_s=20)
    errors = []
    for _ in range(4):
        trial.seconds_until(lambda: trial.twin.ts and trial.twin.summary.current < -0.5)
        foreseen_s = trip(trial.run(3200), "under_voltage").eta_s.p50
        errors.append(abs(foreseen_s / trial.seconds_to_trip("under_voltage") - 1))
        trial.run(100)
    assert errors[-1] < min(0.12, errors[0] / 2)


def test_health_is_unknown_until_charge_has_moved():
    assert fed(NMC, discharge(20)).soh is None


def test_a_step_in_current_shows_the_resistance():
    samples = [Sample(ts, (3.8 - 0.1 * (ts > 5),), -2.0 * (ts > 5)) for ts in range(10)]
    assert fed(NMC, samples).facts().learnt.r0_ohm[0] == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(
    "stray",
    [
        {"cells": (3.0,) * 5},
        {"cells": (0.0,) * 5},
        {"cells": (3.7,)},
        {"current": -300.0},
        {"temps": (120.0,)},
    ],
)
def test_one_stray_sample_does_no_harm(stray):
    clean = discharge(100)
    strayed = [*clean[:50], replace(clean[50], **stray), *clean[51:]]
    # The stray may move the filter's revisions by a sample, so compare over the whole period between two.
    clean_soc, strayed_soc = (
        fmean(fed(NMC, each[:end]).soc for end in range(94, 101)) for each in (clean, strayed)
    )
    assert strayed_soc == pytest.approx(clean_soc, abs=0.002)


@pytest.mark.parametrize(("before_a", "after_a"), [(2, 6), (6, 2), (3, 3)])
def test_a_load_that_changes_while_the_current_is_unknown_is_not_miscounted(before_a, after_a):
    trial = Trial("vacuum", [Rest(30), Discharge(before_a, for_s=500), Discharge(after_a)], soc=1.0)
    samples = [trial.next_sample() for _ in range(85)]
    blind = [replace(sample, current=None) if 48 < n < 73 else sample for n, sample in enumerate(samples)]
    assert fed(NMC, blind).soc == pytest.approx(fed(NMC, samples).soc, abs=0.06)


def test_a_recharge_during_a_gap_is_noticed():
    samples = discharge(200)
    model = fed(NMC, samples)
    assert model.soc < 0.5
    model.update(Sample(samples[-1].ts + 86_400, (4.18,) * 5, 0.0), None)
    assert model.soc > 0.95


def test_a_flat_curve_keeps_its_count_over_a_quiet_gap():
    samples = [Sample(0, (3.5,), 0.0)] + [Sample(ts, (3.25,), -1.0) for ts in range(10, 1800, 10)]
    model = fed(Profile(chemistry="lfp", capacity_ah=2), samples)
    counted = model.soc
    model.update(Sample(90_000, (3.31,), 0.0), None)
    assert model.soc == pytest.approx(counted, abs=0.1)


def test_projection_follows_the_knee():
    samples = [sample for sample in discharge(400) if sample.current < -1]
    for last in range(len(samples) - 6, len(samples) - 1):
        now, then = samples[last : last + 2]
        projection = fed(NMC, samples[: last + 1]).project(then.ts)
        assert min(projection.cells_v) == pytest.approx(min(then.cells), abs=2 * projection.sigma_v)
        assert projection.sigma_v < min(now.cells) - min(then.cells)


def test_there_is_no_projection_without_a_current_or_far_ahead():
    assert fed(NMC, [Sample(0, (3.7,))]).project(10) is None
    assert fed(NMC, [Sample(0, (3.7,), -1.0)]).project(5000) is None


def test_a_pack_without_a_profile_is_left_alone():
    model = fed(Profile(), discharge(5))
    assert (model.soc, model.soh, model.memory.records, model.memory.trend) == (None,) * 4


@pytest.mark.parametrize(("volts", "chemistry"), [([3.3], "lfp"), ([3.9], "nmc"), ([3.3, 4, 4, 4], "nmc")])
def test_an_unnamed_chemistry_is_guessed_from_the_voltages(volts, chemistry):
    samples = [Sample(ts, (cell_v,), 0.0) for ts, cell_v in enumerate(volts)]
    assert fed(Profile(capacity_ah=2), samples).chemistry == chemistry


def test_the_chip_outranks_the_voltages_in_guessing_the_chemistry():
    trial = Trial("vacuum", [Rest()], soc=0.04, profile={"chemistry": None})
    trial.run(50)
    assert trial.twin.soc < 0.15


def test_the_users_own_curve_is_used():
    profile = Profile(capacity_ah=2, ocv=[(1, 2.8), (0.5, 2.3), (0, 1.8)])
    assert fed(profile, [Sample(0, (2.05,), 0.0)]).soc == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    ("ocv", "complaint"),
    [
        ([(0, 3)], "at least two"),
        ([(0, 3), (100, 4.2)], "from 0 to 1"),
        ([(0, 4.2), (1, 3)], "must rise"),
        ([(0.4, 3.6), (0.6, 3.8)], "0.1 or less"),
        ([(0, math.nan), (1, 4)], "finite"),
    ],
)
def test_a_senseless_curve_is_refused(ocv, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Profile(ocv=ocv)
