import zlib

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.simulator.usage import Charge, Discharge, Rest
from tests.support.forecasts import Trial
from twin import PackTwin, Profile, Sample
from twin.cells import states
from twin.checkpoint import NewerFormat
from twin.checkpoint.sections import SECTIONS
from twin.health.checks.usual import DEAD_CELL_V
from twin.profile import MAX_CELLS

PROFILE = Profile(
    cells=2, chemistry="nmc", capacity_ah=0.2, protector={"part": "generic", "uv_v": 3.0, "uv_release_v": 3.3}
)


@pytest.fixture(scope="module")
def tripped():
    twin = PackTwin(PROFILE)
    for second in range(0, 696, 2):
        volts = 4.1 - 0.0016 * second
        twin.step(Sample(1000.0 + second, (volts + 0.3, volts), -1.0, pack="a"))
    twin.step(Sample(1696.0, (3.5, 3.05), 0.0, pack="a"))
    assert twin.state.protector.tripped and twin.state.alerts and twin.soc is not None
    return twin


def edited(twin, name, edit):
    checkpoint = msgspec.msgpack.decode(twin.save())
    checkpoint["sections"][name] = edit(checkpoint["sections"][name])
    return msgspec.msgpack.encode(checkpoint)


DAMAGE = {
    "a flipped bit": lambda stored: [*stored[:3], bytes([stored[3][0] ^ 1]) + stored[3][1:]],
    "cut short": lambda stored: [*stored[:3], stored[3][:-1]],
    "another shape": lambda stored: "section",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", SECTIONS)
def test_a_damaged_section_costs_only_itself(tripped, name, damage):
    restored = PackTwin.restore(PROFILE, edited(tripped, name, DAMAGE[damage]))
    then, now = tripped.state, restored.state
    assert restored.unreadable == (name,)
    assert f"The {name} section" in now.caveats[-1]
    assert now.ts == then.ts
    assert (now.protector == then.protector) == (name != "chips")
    assert (now.alerts == then.alerts) == (name != "alerts")
    assert (now.soc == then.soc) == (name != "cells")
    assert now.soh == pytest.approx(then.soh, abs=0.002)
    assert (now.life is None) == (name == "usage")
    restored.step(Sample(now.ts + 2, (3.4, 3.1), 0.0, pack="a"))
    assert PackTwin.restore(PROFILE, restored.save()).unreadable == ()


@pytest.mark.parametrize("name", ["filters", "forecast"])
def test_working_state_of_another_layout_is_rebuilt_from_the_facts(name):
    trial = Trial("vacuum", [Rest(60), Discharge(3), Rest(300), Charge(), Discharge(3)], soc=1.0)
    trial.run(11_000)
    assert None not in [cell.resistance_mohm for cell in trial.twin.state.life.cells]

    def of_another_layout(stored):
        body = msgspec.msgpack.encode(msgspec.msgpack.decode(stored[3]) | {"layout": 1})
        return [*stored[:2], zlib.crc32(body), body]

    kept, rebuilt = trial.twin, PackTwin.restore(trial.profile, edited(trial.twin, name, of_another_layout))
    assert rebuilt.unreadable == ()
    for _ in range(30):
        then, now = kept.state, rebuilt.state
        assert (now.soc, now.soh) == pytest.approx((then.soc, then.soh), abs=0.02)
        for cell, same in zip(then.life.cells, now.life.cells, strict=True):
            assert same.capacity_ah == pytest.approx(cell.capacity_ah, rel=0.015)
            assert same.resistance_mohm == pytest.approx(cell.resistance_mohm, rel=0.15)
        sample = trial.next_sample()
        kept.step(sample), rebuilt.step(sample)
    assert rebuilt.state.forecast.trips[0].eta_s.p50 == pytest.approx(
        kept.state.forecast.trips[0].eta_s.p50, rel=0.08
    )


def test_the_stored_stages_keep_their_meaning():
    """They are packed rows of these states: a change needs a migration of `ageing`, and a new `LAYOUT`."""
    numbered = {name: value for name, value in vars(states).items() if name.isupper() and name != "WORKSPACE"}
    assert zlib.crc32(repr(sorted(numbered.items())).encode()) == 35073346


def test_a_later_releases_checkpoint_is_refused_rather_than_lost(tripped):
    with pytest.raises(NewerFormat, match="has format 99"):
        PackTwin.restore(PROFILE, msgspec.msgpack.encode({"version": 99}))
    with pytest.raises(NewerFormat, match="chips section has version 99"):
        PackTwin.restore(PROFILE, edited(tripped, "chips", lambda stored: [99, *stored[1:]]))


def test_other_bytes_are_no_checkpoint():
    with pytest.raises(ValueError, match="not a packtwin checkpoint"):
        PackTwin.restore(PROFILE, b"\x93\x01")


def test_an_older_section_is_migrated(tripped, monkeypatch):
    saved = tripped.save()
    section = SECTIONS["link"]._replace(migrations=(lambda link: link | {"online": False},))
    monkeypatch.setitem(SECTIONS, "link", section)
    assert not PackTwin.restore(PROFILE, saved).online


@st.composite
def large_packs(draw):
    count = draw(st.sampled_from([1, 2, 63, 64, 65, 96, MAX_CELLS]))
    readings = st.tuples(
        st.floats(0.001, 1e7),
        st.floats(0, 5),
        st.none() | st.floats(-1000, 1000),
        st.lists(st.none() | st.floats(-60, 200), max_size=64),
        st.none() | st.sets(st.integers(1, count) | st.just(count), max_size=5),
    )
    ts, samples = 1_780_000_000.0, []
    for seconds, volts, amps, temps, balancing in draw(st.lists(readings, min_size=1, max_size=8)):
        ts += seconds
        cells = tuple(volts + 0.001 * (index % 7) for index in range(count))
        numbers = None if balancing is None else tuple(sorted(balancing))
        samples.append(Sample(ts, cells, amps, tuple(temps), "p" * 200, balancing=numbers))
    return count, samples


@settings(max_examples=60)
@given(large_packs(), st.booleans())
def test_any_pack_within_the_limits_is_saved_and_restored_whole(pack, described):
    count, samples = pack
    limits = {"part": "generic", "uv_v": 2.8, "ov_v": 4.25, "discharge_oc_a": 200}
    bench = Profile(cells=count, chemistry="nmc", capacity_ah=100, protector=limits, nominal=True)
    profile = bench if described else None
    kept, restored = PackTwin(profile), PackTwin(profile)
    for sample in samples:
        assert restored.step(sample) == kept.step(sample)
        restored = PackTwin.restore(profile, restored.save())
        assert restored.state == kept.state
        reached_chips = kept._sensors.sensed != () and max(sample.cells) >= DEAD_CELL_V
        if sample.balancing is not None and reached_chips:
            assert kept.state.balancing == list(sample.balancing)
