"""Learning among a commit loop's twins, with no I/O."""

import random

import msgspec
import pytest

from services.config import Config
from services.fleet import records
from services.fleet.fleet import Fleet
from services.fleet.learning import policy
from services.fleet.ports import Checkpoint
from services.fleet.records import Assignment, Entry
from services.intake.inputs import Declaration, Offline
from tests.support.learning import (
    CONFIG,
    PROFILES,
    Undisturbed,
    first_discharge,
    life,
    overlapping_lives,
    samples_of,
    states_of,
)

LIVES = life("tracker-1") + life("tracker-2")
NEW = first_discharge("tracker-3")


def step(fleet, inputs):
    fleet.step(inputs, entry := Entry())
    return entry


def lived(config=CONFIG, messages=LIVES):
    step(fleet := Fleet(config), samples_of(messages))
    return fleet


def restarted(fleet, config=CONFIG, change=lambda saved: saved):
    successor = Fleet(config)
    for name, saved in fleet.learning.save(most_bytes=10**6).items():
        successor.learning.load(name, 1, change(saved))
    for pack, saved in fleet.save(fleet.packs()).items():
        successor.load(Checkpoint(pack, 1, saved))
    return successor


def learning_of(fleet):
    return [(each.knowledge, each.lessons, each.news) for each in fleet.learning]


@pytest.mark.parametrize("batch_samples", [1, 97, 10**6])
def test_the_bounds_of_batches_change_nothing(batch_samples):
    samples, fleet = samples_of(messages := overlapping_lives(4)), Fleet(CONFIG)
    for start in range(0, len(samples), batch_samples):
        step(fleet, samples[start : start + batch_samples])
    assert states_of(fleet) == Undisturbed(messages).states != Undisturbed(messages, learn=False).states


def test_twins_saved_at_any_positions_after_their_fleet_come_back_exactly_and_go_on_alike():
    samples, rng = samples_of(messages := overlapping_lives(5)), random.Random(0)
    fleet, events = Fleet(CONFIG), {}
    batches = [samples[start : start + 60] for start in range(0, len(samples), 60)]
    learnt, twins, journal = {}, {}, []
    for position, batch in enumerate(batches, start=1):
        entry = step(fleet, batch)
        events |= {event.id: event for event in entry.events}
        journal.append((position, records.encode(entry.batch)))
        is_round = position % 5 == 0
        some = [pack for pack in fleet.unsaved() if is_round or rng.random() < 0.2]
        twins |= {pack: (position, saved) for pack, saved in fleet.save(some).items()}
        if is_round:
            learnt |= {name: (position, saved) for name, saved in fleet.learning.save(10**6).items()}
            del journal[:-2]  # as when a crash comes before the round is marked

        former, fleet = fleet, Fleet(CONFIG)
        for name, checkpoint in learnt.items():
            fleet.learning.load(name, *checkpoint)
        for pack, checkpoint in twins.items():
            fleet.load(Checkpoint(pack, *checkpoint))
        for at, body in journal:
            fleet.replay(records.decode_batch(body).inputs(), at)
        assert (states_of(fleet), learning_of(fleet)) == (states_of(former), learning_of(former))
    undisturbed = Undisturbed(messages)
    assert (states_of(fleet), events) == (undisturbed.states, undisturbed.events)


def test_other_profiles_and_other_cells_are_other_fleets():
    tracker = PROFILES["tracker"]
    config = Config(profiles={"copy": tracker | {"packs": ["tracker-3"]}} | PROFILES)
    assert lived(config, LIVES + NEW).state("tracker-3") == lived(config, NEW).state("tracker-3")

    unrated = {key: value for key, value in tracker.items() if key != "capacity_ah"}
    fleet, ratings = Fleet(Config(profiles={"tracker": unrated})), {1: 1.2, 2: 1.2, 4: 1.1}
    step(fleet, [Declaration(f"tracker-{number}", {"capacity_ah": ah}) for number, ah in ratings.items()])
    step(fleet, samples_of(LIVES + life("tracker-4")))
    assert [report.packs for _, report in fleet.learning.reports()] == [2, 1]
    assert fleet.learning.report("tracker").packs == 2


def test_an_assigned_pack_takes_its_experience_along_and_starts_from_its_new_fleet():
    config = Config(profiles=PROFILES | {"other": PROFILES["tracker"] | {"packs": []}})
    fleet = lived(config)
    entry = step(
        fleet, [Assignment("tracker-2", "other"), Assignment("tracker-3", "other"), *samples_of(NEW)]
    )
    assert [fleet.learning.report(name).packs for name in ("tracker", "other")] == [1, 1]
    assert fleet.state("tracker-3").forecast != lived(config, NEW).state("tracker-3").forecast

    recovered = lived(config)
    recovered.replay(records.decode_batch(records.encode(entry.batch)).inputs(), position=2)
    assert states_of(recovered) == states_of(fleet)


def test_a_renamed_profile_keeps_what_was_learnt_and_one_with_other_cells_does_not():
    tracker, report = PROFILES["tracker"], lived().learning.report("tracker")
    for profile, teachers in ((tracker, report.packs), (tracker | {"capacity_ah": 5}, 0)):
        fleet = restarted(lived(), Config(profiles={"renamed": profile}))
        fleet.move_strays(Entry())
        assert fleet.learning.report("renamed").measured_packs == teachers
        assert not any(each.lessons for each in fleet.learning if each.profile is None)


@pytest.mark.parametrize(("part", "teachers"), [("knowledge", 2), ("lesson", 1), ("record", 0)])
def test_a_damaged_checkpoint_costs_no_twin_and_no_other_part(part, teachers):
    def damage(saved):
        record = msgspec.msgpack.decode(saved)
        if part == "lesson":
            record["lessons"][0]["experience"] = b"damaged"
        return msgspec.msgpack.encode(record | {part: b"damaged"})[: 10 if part == "record" else None]

    fleet = restarted(former := lived(), change=damage)
    assert (len(fleet.learning.unreadable), states_of(fleet)) == (1, states_of(former))
    step(fleet, samples_of(NEW))
    assert fleet.learning.report("tracker").measured_packs == teachers
    assert (fleet.state("tracker-3") != lived(messages=NEW).state("tracker-3")) == bool(teachers)


def test_a_small_store_gets_the_knowledge_and_as_many_teachers_as_fit():
    (whole,) = lived().learning.save(10**6).values()
    ((name, cut),) = lived().learning.save(len(whole) - 1).items()
    (fleets := Fleet(CONFIG).learning).load(name, 1, cut)
    assert (len(fleets[name].lessons), bool(fleets[name].knowledge)) == (1, True)


def test_a_failure_to_pool_stops_no_twin(monkeypatch):
    monkeypatch.setattr(policy, "_pooled", lambda *_: 1 / 0)
    assert states_of(lived(messages=LIVES + NEW)) == Undisturbed(LIVES + NEW, learn=False).states


def test_going_offline_brings_the_day_up_to_date():
    fleet = lived(messages=NEW)
    (day,) = step(fleet, [Offline("tracker-3")]).batch.days
    assert day.discharged_ah == pytest.approx(
        fleet.state("tracker-3").life.treatment.discharged_ah, abs=0.001
    )
