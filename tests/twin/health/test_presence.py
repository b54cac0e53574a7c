"""A pack that sleeps is not in trouble, and a bank that falls silent is."""

import pytest

from services.api.ranking import attention, pack_order
from tests.support.api import summary
from tests.support.chips import DAY_S, T0, VACUUM
from twin import PackTwin, Profile, Sample

HOUR_S = 3600
BANK = Profile(chemistry="lfp", capacity_ah=100)


def warned(profile, *hours, last_a=0.0):
    """Whether each silence raised a warning. It reports and is silent by turns, for so many hours."""
    twin, ts, warnings = PackTwin(profile), T0, []
    for heard_h, silent_h in zip(hours[::2], (*hours[1::2], 0), strict=False):
        for _ in range(round(heard_h * 4)):
            ts += 900
            twin.step(Sample(ts, (3.3,) * 5))
        twin.step(Sample(ts + 1, (3.3,) * 5, last_a))
        twin = PackTwin.restore(profile, twin.save())
        warnings.append(any(event.rule == "offline" for event in twin.go_offline()))
        assert twin.state.sleeping != warnings[-1] or profile.alerts.offline.severity
        ts += silent_h * HOUR_S
    return warnings


def test_a_tool_sleeps_from_its_first_use():
    assert warned(VACUUM, 0.5, 70, 3, 20, 0.5) == [False, False, False]


def test_a_pack_with_no_profile_is_known_to_sleep_after_two_silences():
    assert warned(None, 0.5, 70, 3, 20, 0.5, 40, 2) == [True, True, False, False]


@pytest.mark.parametrize("profile", [None, BANK, Profile(capacity_ah=7)])
def test_an_always_on_pack_alerts_at_every_outage(profile):
    assert warned(profile, 8, 1, 100, 48, 50, 0.5, 1, 30, 70) == [True] * 5


def test_a_bank_alerts_on_its_first_day_and_through_a_poor_link():
    assert warned(BANK, 0.5, 0.5, 10, 1, 20, 0.5, 6) == [True] * 4


def test_a_bank_that_was_switched_on_and_off_while_it_was_built_alerts_once_in_service():
    assert warned(BANK, 1, 20, 1, 20, 1, 20, 30) == [True, True, False, True]


def test_a_tool_that_reports_for_days_on_its_dock_may_fall_silent_after_each_use():
    assert warned(VACUUM, 70, 1, 70, 1, 70, last_a=-6.0) == [True, True, False]


@pytest.mark.parametrize("sleeps", [True, False])
def test_a_profile_can_say_which_it_is(sleeps):
    for profile in (VACUUM, BANK):
        assert warned(profile.model_copy(update={"sleeps": sleeps}), 1) == [not sleeps]


def test_a_fixed_severity_still_tells_of_every_silence():
    assert warned(Profile(capacity_ah=2.5, alerts={"offline": {"severity": "info"}}), 1) == [True]


def test_a_trip_that_is_over_does_not_stay_firing_while_the_pack_sleeps():
    twin = PackTwin(VACUUM)
    twin.step(Sample(T0, (3.8,) * 5, -5.0, fault="short_circuit"))
    assert twin.summary.alerts == (("trip", "critical"),)
    twin.go_offline(T0 + DAY_S)
    assert twin.summary.alerts == ()


def test_sleeping_and_flat_packs_do_not_push_an_uneven_one_down_the_ranking():
    asleep, uneven = {"online": False, "sleeping": True}, (("imbalance", "warning"),)
    packs = [
        summary("a-asleep", **asleep),
        summary("b-flat", **asleep, tripped=("under_voltage",), alerts=(("trip", "info"),)),
        summary("c-lost", online=False, alerts=(("offline", "warning"),)),
        summary("d-uneven", **asleep, spread_mv=110, alerts=uneven),
        summary("e-very-uneven", **asleep, spread_mv=290, alerts=uneven),
    ]
    ranked = sorted(packs, key=pack_order("attention").key)
    assert [pack.pack[0] for pack in ranked] == list("edcba")
    assert [attention(pack) for pack in ranked] == ["warning", "warning", "warning", "info", None]
