from types import SimpleNamespace

import msgspec
import pytest

from services.fleet.learning import policy
from services.fleet.learning.policy import FleetLearning
from services.fleet.learning.records import Lesson, Pooled, unwrap, wrap
from services.fleet.learning.teachers import MOST_TEACHERS
from tests.support.learning import Undisturbed, first_discharge, life
from twin.fleet.knowledge import LAYOUT, Experience


@pytest.fixture(scope="module")
def veteran():
    return Undisturbed(life("tracker-1")).twins["tracker-1"]


def like(veteran, pack, cycles):
    """As much of a twin as the policy looks at."""
    experience = msgspec.structs.replace(veteran.experience, pack=pack)
    state = SimpleNamespace(life=SimpleNamespace(cycles=cycles))
    return SimpleNamespace(profile=veteran.profile, experience=experience, state=state)


def test_a_new_pack_forecasts_its_first_trip_more_narrowly_after_others_have_lived():
    def width_s(messages):
        (trip,) = Undisturbed(messages).states["tracker-3"].forecast.trips
        return trip.eta_s.p90 - trip.eta_s.p10

    new = first_discharge("tracker-3")
    assert width_s(life("tracker-1") + life("tracker-2") + new) < 0.8 * width_s(new)


def test_a_large_fleet_is_pooled_seldom_and_journals_few_lessons(veteran, monkeypatch):
    poolings, learning, taken = [], FleetLearning("fleet"), 0
    monkeypatch.setattr(policy, "pool", lambda _, experiences: poolings.append(len([*experiences])))
    for cycle in range(2):
        for number in range(2500):
            if learning.teach(twin := like(veteran, f"pack-{number}", cycle)):
                taken += 1
            if learning.is_due(is_new=False):
                learning.pool(twin)
    assert (len(learning.lessons), max(poolings)) == (MOST_TEACHERS, MOST_TEACHERS)
    assert taken < 500
    assert len(poolings) < 25


def test_a_new_pack_does_not_wait_for_enough_news(veteran):
    learning = FleetLearning("fleet")
    for number in range(10):
        learning.teach(like(veteran, f"pack-{number}", 1))
    learning.pool(veteran)
    assert not learning.is_due(is_new=True)
    learning.teach(like(veteran, "one more", 1))
    assert (learning.is_due(is_new=False), learning.is_due(is_new=True)) == (False, True)


def test_a_changed_byte_or_another_layout_is_never_taken_for_experience(veteran):
    wrapped = wrap(veteran.experience)
    assert unwrap(wrapped, Experience) == veteran.experience
    for at, byte in enumerate(wrapped):
        assert unwrap(wrapped[:at] + bytes([byte ^ 1]) + wrapped[at + 1 :], Experience) is None
    assert unwrap(wrap(msgspec.structs.replace(veteran.experience, layout=LAYOUT + 1)), Experience) is None
    assert unwrap(wrap({"a later": "shape"}), Experience) is None


def test_what_cannot_be_read_costs_only_itself_and_is_learnt_again(veteran):
    learning = FleetLearning("fleet")
    for number in range(10):
        learning.teach(like(veteran, f"pack-{number}", 1))
    for damaged in (Lesson("fleet", "pack-0", 1, True, b"damaged"), Pooled("fleet", b"damaged")):
        learning.pool(veteran)
        assert not learning.apply(damaged)
        assert learning.is_due(is_new=False)
    learning.pool(veteran)
    assert learning.knowledge.report.packs == 9
