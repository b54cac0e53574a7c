import gc
import sys
from enum import Enum

import msgspec
import pytest

import twin
from tests.support.mixed_use import MIXED_DESIGNS, mixed_log
from twin import Event, Kind, PackTwin, Profile, Sample
from twin.cells.records import PARAMETERS

TOOL = {"name": "tool", "cells": 1, "chemistry": "nmc", "capacity_ah": 2, "offline_after_s": 100}
LIMIT = {"protector": {"part": "generic", "uv_v": 3.0}}


def sample(ts, volts=3.7):
    return Sample(ts=float(ts), cells=(volts,), current=-1.0, pack="a")


def link_changes(events):
    return [(event.kind, event.ts) for event in events if event.kind in (Kind.OFFLINE, Kind.ONLINE)]


@pytest.fixture
def pack():
    pack = PackTwin(Profile(**TOOL, **LIMIT))
    pack.step(sample(1000))
    return pack


def test_the_public_names_are_deliberate():
    assert twin.__all__ == [
        "Event",
        "Evidence",
        "Kind",
        "PackState",
        "PackTwin",
        "Profile",
        "Protection",
        "Sample",
    ]


def test_there_is_no_state_before_the_first_sample():
    with pytest.raises(LookupError, match="before its first sample"):
        _ = PackTwin().state


def test_it_never_steps_backwards(pack):
    before = pack.save()
    assert pack.step(sample(1000, 2.0)) == pack.step(sample(999, 2.0)) == []
    assert pack.save() == before


def test_a_silence_gives_the_same_events_noticed_live_or_found_in_a_log(pack):
    replayed = PackTwin.restore(pack.profile, pack.save())
    live_events = pack.go_offline() + pack.go_offline()
    assert not pack.state.online
    live_events += pack.step(sample(5000))
    assert live_events == replayed.step(sample(5000))
    assert link_changes(live_events) == [(Kind.OFFLINE, 1100), (Kind.ONLINE, 5000)]
    assert {event.profile for event in live_events} == {"tool"}


def test_a_last_will_takes_effect_at_once(pack):
    events = pack.go_offline(1005.0) + pack.step(sample(1010))
    assert link_changes(events) == [(Kind.OFFLINE, 1005), (Kind.ONLINE, 1010)]


def test_other_chips_clear_the_mirror_and_keep_the_cells(pack):
    for ts in range(1001, 1006):
        pack.step(sample(ts, 2.9))
    assert pack.state.protector.tripped == ["under_voltage"]
    lower_limit = Profile(**TOOL, protector={"part": "generic", "uv_v": 2.5})
    restored = PackTwin.restore(lower_limit, pack.save())
    assert (restored.state.protector.tripped, restored.soc) == ([], pack.soc)
    assert PackTwin.restore(Profile(**TOOL | {"capacity_ah": 9}), pack.save()).soc is None


def test_an_events_id_follows_what_happened_and_not_its_wording():
    made = Event.create("a", 1780000000.25, Kind.TRIP, "One way", protection="under_voltage", cell=3)
    assert made.id == "5ca2f508b7ef85f0d7a4"  # stored ids must never change
    assert Event.create("a", made.ts, Kind.TRIP, "Another", protection=made.protection, cell=3).id == made.id
    assert Event.create("a", made.ts, Kind.TRIP, "One way", protection=made.protection, cell=4).id != made.id
    assert '"ts":"2026-05-28T20:26:40.250000Z"' in made.to_json()
    assert Event.model_validate_json(made.to_json()) == made


def test_a_twin_stays_under_20_kb_through_a_life_of_mixed_use():
    log = mixed_log(MIXED_DESIGNS[0], seed=3, days=30, deep_share=0.4)
    twin = PackTwin(log.profile)
    for each in log.samples:
        twin.step(each)
        twin.pop_days()
    ageing = twin._life.ageing  # with the most that a whole life leaves:
    ageing.stages, ageing.fade = bytes(8 * 2 * (1 + PARAMETERS)), bytes(47 * 8)
    shared = reachable(PackTwin(log.profile), twin._cells.estimate.designs, twin._board.limits)
    assert sum(sys.getsizeof(item) for key, item in reachable(twin).items() if key not in shared) < 20_000
    assert len(twin.save()) < 20_000


def reachable(*roots):
    found, waiting = {}, list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) not in found and not isinstance(item, type | Enum):
            found[id(item)] = item
            is_struct = isinstance(item, msgspec.Struct)
            waiting += msgspec.structs.astuple(item) if is_struct else gc.get_referents(item)
    return found
