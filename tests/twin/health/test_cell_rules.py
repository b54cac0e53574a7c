"""`imbalance` and `weak_cell`. All packs but the car are simulated."""

from itertools import islice

import pytest
from msgspec.structs import replace

from tests.support.cell_strings import CAPACITY_AH, DAY_S, T0, alerts_of, car, cycled_pack, even_pack
from tests.support.mixed_use import MIXED_DESIGNS, mixed_log
from tests.support.paths import needs_shared
from twin import PackTwin, Profile, Sample
from twin.timestamps import from_iso

RULES = ("imbalance", "weak_cell")
NMC = Profile(chemistry="nmc", capacity_ah=CAPACITY_AH)
LFP = Profile(chemistry="lfp", capacity_ah=CAPACITY_AH)


def spells(*parts, period_s=30):
    """Samples from (minutes, amps, cells); with no cells, a gap."""
    ts = T0
    for minutes, amps, cells in parts:
        for n in range(round(minutes * 60 / period_s)):
            ts += period_s
            if cells:
                yield Sample(ts, tuple(volts and volts + n % 2 / 1000 for volts in cells), amps)


def states(samples, profile=None, rule="imbalance"):
    return [event.state for event in alerts_of(samples, profile, [rule])]


@needs_shared
def test_the_cars_drifting_cell_is_named_in_time_with_few_alerts():
    fired = [event for event in alerts_of(car(), rules=RULES) if event.state == "firing"]
    weak = [event for event in fired if event.rule == "weak_cell"]
    assert {event.cell for event in weak} == {83}
    assert weak[0].ts < from_iso("2019-07-14")
    assert len(fired) <= 10


@pytest.mark.parametrize("rest_v", [(4.1, 3.5), (3.34, 3.22)])
def test_an_even_pack_in_hard_use_raises_nothing(rest_v):
    samples = list(even_pack(days=3, rest_v=rest_v))
    assert max(sample.spread_mv for sample in samples) > 100
    assert alerts_of(samples) == []
    assert alerts_of(replace(sample, current=None) for sample in samples) == []


@pytest.mark.parametrize("profile", [NMC, LFP], ids=["nmc", "lfp"])
def test_a_healthy_pack_raises_nothing_in_its_knees(profile):
    samples = list(cycled_pack(profile.chemistry, days=8))
    assert max(sample.spread_mv for sample in samples) > 200
    assert alerts_of(samples, profile, RULES) == alerts_of(samples, None, RULES) == []


@pytest.mark.parametrize(
    ("chemistry", "fault", "cause"),
    [
        ("nmc", {"leak_per_day": 0.01}, "self_discharge"),
        ("nmc", {"lost_capacity": 0.15}, "lost_capacity"),
        ("nmc", {"resistance": 2.5}, "high_resistance"),
        ("lfp", {"leak_per_day": 0.02}, None),
        ("lfp", {"lost_capacity": 0.15}, None),
        ("lfp", {"resistance": 2.5}, "high_resistance"),
    ],
)
def test_a_weak_cell_is_named_once_with_its_cause_and_imbalance_does_not_flap(chemistry, fault, cause):
    events = alerts_of(cycled_pack(chemistry, days=10, **fault), rules=RULES)
    assert [(e.state, e.cell, e.reason) for e in events if e.rule == "weak_cell"] == [("firing", 2, cause)]
    assert sum(e.rule == "imbalance" and e.state == "firing" for e in events) <= 2


@pytest.mark.parametrize("neighbours", [1, 4])
def test_a_parked_packs_leak_is_told_with_its_trend_and_resolves_once_mended(neighbours):
    hours = [(60, None, (3.85 - hour * 0.010 / 24, *(3.85,) * neighbours)) for hour in range(120)]
    mended = (600, None, (3.85,) * (1 + neighbours))
    fired, resolved = alerts_of(spells(*hours, mended, period_s=600), rules=["weak_cell"])
    assert (fired.cell, fired.reason, resolved.alert_id) == (1, "self_discharge", fired.id)
    assert 3 < (fired.ts - T0) / DAY_S < 4.5
    assert "worsening by 10.0 mV a day" in fired.message


def test_a_cell_that_is_being_balanced_back_is_not_weak():
    hours = [(60, 0.0, (3.8 + hour * 0.002, 3.95, 3.95)) for hour in range(75)]
    assert states(spells(*hours, period_s=600), rule="weak_cell") == []


def test_a_twin_restored_at_any_time_gives_the_same_alerts():
    samples = list(cycled_pack("nmc", days=5, leak_per_day=0.02))
    twin, events, remaining = PackTwin(), [], iter(samples)
    while some := list(islice(remaining, 7)):
        twin = PackTwin.restore(None, twin.save())
        events += [event for sample in some for event in twin.step(sample)]
    assert events == alerts_of(samples)
    assert {event.rule for event in events} == set(RULES)


UNEVEN, EVEN = (3.9, 3.9, 3.75, 3.9), (3.9, 3.9, 3.89, 3.9)


def test_imbalance_needs_duration_blames_a_cell_and_resolves():
    assert states(spells((10, 0.0, EVEN), (4, 0.0, UNEVEN), (10, 0.0, EVEN), (4, 0.0, UNEVEN))) == []
    fired, resolved = alerts_of(spells((10, 0.0, UNEVEN), (10, 0.0, EVEN)))
    assert (fired.cell, fired.alert_id, resolved.alert_id) == (3, fired.id, fired.id)


def test_a_spread_is_judged_by_the_load():
    assert states(spells((30, -10.0, UNEVEN)), NMC) == []
    assert states(spells((30, -1.0, UNEVEN)), NMC) == ["firing"]
    assert states(spells((30, -10.0, (3.7, 3.7, 3.45, 3.7))), NMC) == ["firing"]


def test_a_spread_that_hovers_at_the_limit_does_not_flap():
    over, under = (3.9, 3.9, 3.815), (3.9, 3.9, 3.84)
    assert states(spells(*[(10, 0.0, over), (10, 0.0, under)] * 5)) == ["firing"]


def test_imbalance_holds_through_gaps_parking_missing_cells_and_levels_that_hide_it():
    hidden = [(600, 0, None), (600, 0.0, (3.62, 3.62, 3.58, 3.62)), (30, 0.0, (3.9, 3.9, None, 3.9))]
    assert states(spells((10, 0.0, UNEVEN), *hidden)) == ["firing"]
    plateau = (600, 0.0, (3.33, 3.33, 3.325))
    assert states(spells((10, 0.0, (3.27, 3.27, 3.17)), plateau), LFP) == ["firing"]


def test_a_cell_that_is_never_read_does_not_keep_imbalance_open():
    assert states(spells((10, 0.0, (*UNEVEN, None)), (10, 0.0, (*EVEN, None)))) == ["firing", "resolved"]


def test_the_limit_is_a_setting_of_the_profile():
    strict = Profile.model_validate({"alerts": {"imbalance": {"spread_mv": 5, "severity": "critical"}}})
    assert [event.severity for event in alerts_of(spells((10, 0.0, EVEN)), strict)] == ["critical"]


def test_a_rule_that_is_switched_off_resolves_its_alert():
    twin, samples = PackTwin(), list(spells((30, 0.0, UNEVEN)))
    [fired] = [event for sample in samples[:20] for event in twin.step(sample)]
    assert [alert.id for alert in twin.state.alerts] == [fired.id]
    twin = PackTwin.restore(
        Profile.model_validate({"alerts": {"imbalance": {"enabled": False}}}), twin.save()
    )
    assert [event.state for sample in samples[20:] for event in twin.step(sample)] == ["resolved"]


@pytest.mark.parametrize("design", MIXED_DESIGNS, ids=lambda design: design.name)
@pytest.mark.parametrize("faded", [2, None])
def test_a_faded_cell_is_named_in_partial_use_and_no_other(design, faded):
    log = mixed_log(design, seed=1, days=10, deep_share=0, weak_cell=faded).through_poor_adc(1)
    alerts = alerts_of(log.samples, log.profile, ["weak_cell"])
    assert [(alert.state, alert.cell, alert.reason) for alert in alerts] == [
        ("firing", 2, "lost_capacity")
    ] * bool(faded)


@pytest.mark.parametrize("seed", range(3))
def test_resistance_on_a_flat_curve_is_not_taken_for_lost_capacity(seed):
    alerts = alerts_of(cycled_pack("lfp", days=7, seed=seed, resistance=2.5), LFP, ["weak_cell"])
    assert {(alert.cell, alert.reason) for alert in alerts} <= {(2, "high_resistance")}
