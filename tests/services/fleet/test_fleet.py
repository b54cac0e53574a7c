import time

import msgspec
import pytest

from services.config import Config
from services.errors import UserError
from services.fleet import records
from services.fleet.fleet import Fleet, NotApplied
from services.fleet.ports import Checkpoint
from services.fleet.records import Assignment, Entry, PackRecord
from services.intake.inputs import Declaration, Offline
from twin import PackTwin, Sample

CONFIG = {"profiles": {"tool": {"packs": ["tool-*"], "offline_after_s": 60}, "spare": {}}}
LIMITS = {"protector": {"part": "generic", "uv_v": 2.8}}


def sample(pack, ts=1.0):
    return Sample(ts, (3.7, 3.7), pack=pack)


def step(fleet, *inputs):
    entry = Entry()
    fleet.step(inputs, entry)
    return entry.batch, entry.events


@pytest.fixture
def fleet():
    return Fleet(Config.model_validate(CONFIG))


def test_a_batch_keeps_its_inputs_in_order_through_storage(fleet):
    inputs = [
        Offline("a"),
        sample("a"),
        Assignment("a", "spare"),
        Declaration("b", LIMITS),
        sample("b"),
        Offline("b", 2),
    ]
    batch, _ = step(fleet, *inputs)
    assert records.decode_batch(records.encode(batch)).inputs() == inputs


def test_a_late_sample_is_stored_but_does_not_move_the_twin(fleet):
    batch, _ = step(fleet, sample("a", 10), sample("a", 5))
    assert batch.telemetry[1] == (sample("a", 5), None)
    assert fleet.state("a").ts == 10


def test_a_gateway_fills_in_only_what_the_profile_leaves_unset(fleet):
    declared = LIMITS | {"offline_after_s": 5}
    step(fleet, *(item for pack in ("tool-1", "van") for item in (Declaration(pack, declared), sample(pack))))
    assert [fleet.state(pack).protector.part for pack in ("tool-1", "van")] == ["generic", "generic"]
    _, events = step(fleet, sample("tool-1", 30), sample("van", 30))
    assert {event.pack for event in events if event.kind == "offline"} == {"van"}


def test_an_assignment_beats_a_pattern_until_it_is_taken_back(fleet):
    step(fleet, sample("tool-1"))
    step(fleet, Assignment("tool-1", "spare"))
    assert fleet.state("tool-1").profile == "spare"
    step(fleet, Assignment("tool-1", None))
    assert fleet.state("tool-1").profile == "tool"


def test_saved_packs_load_as_they_were(fleet):
    step(fleet, Declaration("van", LIMITS), sample("van"), sample("a"), Assignment("a", "spare"))
    restored = Fleet(Config.model_validate(CONFIG))
    for pack, saved in fleet.save(fleet.unsaved()).items():
        restored.load(Checkpoint(pack, 1, saved))
    assert fleet.unsaved() == []
    assert [restored.state(pack) for pack in ("van", "a")] == [fleet.state(pack) for pack in ("van", "a")]


def test_a_pack_with_no_sample_yet_is_not_shown(fleet):
    step(fleet, Declaration("van", LIMITS), Offline("van", 1.0))
    assert (fleet.state("van"), fleet.summaries(fleet.packs()), fleet.silent(-1e9)) == (None, [], [])


def test_one_twins_exception_harms_no_other_and_loses_no_sample(fleet, monkeypatch):
    real_step = PackTwin.step
    monkeypatch.setattr(PackTwin, "step", lambda twin, s: 1 / 0 if s.pack == "cursed" else real_step(twin, s))
    batch, _ = step(fleet, *(sample(pack, ts) for ts in range(1, 21) for pack in ("cursed", "fine")))
    assert len(batch.telemetry) == 40
    assert fleet.state("fine").ts == 20


def test_a_replay_skips_what_each_checkpoint_includes(fleet):
    step(fleet, sample("a"), sample("b"))
    restored = Fleet(Config.model_validate(CONFIG))
    for position, (pack, saved) in enumerate(fleet.save("ab").items(), start=1):
        restored.load(Checkpoint(pack, position, saved))
    restored.replay([sample(pack, 2) for pack in "abc"], position=2)
    assert [restored.state(pack).ts for pack in "abc"] == [2, 1, 2]


@pytest.mark.parametrize(
    ("part", "damage"),
    [("twin", b"\x00damaged"), ("twin", 7), ("twin", b""), ("assigned", 7), ("declared", "text")],
)
def test_a_damaged_part_of_a_record_costs_only_itself(fleet, part, damage):
    step(fleet, Declaration("a", LIMITS), Assignment("a", "spare"), sample("a", 10))
    parts = msgspec.msgpack.decode(fleet.save(["a"])["a"]) | {part: damage}
    restored = Fleet(Config.model_validate(CONFIG))
    restored.load(Checkpoint("a", 1, msgspec.msgpack.encode(parts)))
    assert restored.unreadable == {"a": (part,)}
    step(restored, sample("a", 5))  # too late for a twin that remembers
    state = restored.state("a")
    kept = {"twin": state.ts == 10, "assigned": state.profile == "spare", "declared": bool(state.protector)}
    assert kept == {name: name != part for name in kept}


def test_a_record_cut_short_or_changed_anywhere_never_stops_the_start(fleet):
    step(fleet, Declaration("a", LIMITS), Assignment("a", "spare"), sample("a"))
    saved = fleet.save(["a"])["a"]
    restored = Fleet(Config.model_validate(CONFIG))
    for at in range(len(saved)):
        restored.load(Checkpoint(f"cut-{at}", 1, saved[:at]))
        restored.load(Checkpoint(f"changed-{at}", 1, saved[:at] + b"\xc1" + saved[at + 1 :]))
        assert restored.unreadable[f"cut-{at}"] == ("record",)
    assert {"alerts", "assigned", "twin"} < set().union(*restored.unreadable.values())


def test_a_newer_checkpoint_stops_the_start(fleet):
    newer = records.encode(PackRecord(msgspec.msgpack.encode({"version": 99})))
    with pytest.raises(UserError, match="format 99"):
        fleet.load(Checkpoint("a", 1, newer))


def test_an_assignment_with_no_room_for_its_pack_is_refused():
    fleet, entry = Fleet(Config.model_validate({"limits": {"packs": 1}})), Entry()
    step(fleet, sample("a"))
    with pytest.raises(NotApplied, match=r"limits\.packs"):
        fleet.apply(Assignment("b", None), entry)
    assert entry == Entry()


def test_packs_over_the_limit_are_refused_and_known_ones_go_on():
    fleet = Fleet(Config.model_validate({"limits": {"packs": 2}}))
    batch, _ = step(fleet, sample("a"), sample("b"), sample("c"), sample("a", 2))
    assert [taken.pack for taken, _ in batch.telemetry] == ["a", "b", "a"]


def test_silence_counts_only_while_the_service_listens(fleet, monkeypatch):
    step(fleet, sample("tool-1"), sample("other"))
    heard_at = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: heard_at + 100)
    assert fleet.silent(listening_since=heard_at + 50) == []
    assert fleet.silent(listening_since=heard_at) == [Offline("tool-1")]
    step(fleet, Offline("tool-1"))
    assert fleet.silent(listening_since=heard_at) == []
