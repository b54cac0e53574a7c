"""What holds for a whole twin on any sequence of valid samples."""

import json
from random import Random

import msgspec
import pytest

from twin import PackTwin, Profile, Sample
from twin.chips.board import Board
from twin.chips.envelope import Envelope

CELLS = {"chemistry": "nmc", "capacity_ah": 2.5}
CM1325 = {"part": "CM1325-JAK", "sense_mohm": 20, "bleed_ohm": 100}
HTL6305 = {"part": "HTL6305AAA", "sense_mohm": 10, "bleed_ohm": 50}
IP2326 = {"part": "IP2326", "r_cb_ohm": 120, "r_ot_kohm": 68}
GENERIC = {
    "part": "generic",
    "ov_v": 4.2,
    "uv_v": 2.8,
    "discharge_oc_a": 9,
    "charge_ut_c": 0,
    "oc_release_s": 5,
}
PROFILES = {
    "none": Profile(),
    "ip3102": Profile(cells=1, protector={"part": "IP3102AG", "sense_mohm": 10}, **CELLS),
    "ip3102-nominal": Profile(protector={"part": "IP3102AB", "sense_mohm": 2}, nominal=True),
    "cm1325-ip2326": Profile(cells=2, protector=CM1325, charger=IP2326, **CELLS),
    "cm1325-ip2305": Profile(protector=CM1325, charger={"part": "IP2305"}, nominal=True, **CELLS),
    "ip2326": Profile(cells=2, charger=IP2326, nominal=True, **CELLS),
    "htl6305": Profile(cells=5, protector=HTL6305, **CELLS),
    "htl6305-nominal": Profile(protector=HTL6305, nominal=True, **CELLS),
    "generic": Profile(cells=3, protector=GENERIC, chemistry="lfp", capacity_ah=100),
}
SEEDS = range(4)

FLAG = (None, True, False)
CHOICES = {
    "current": (None, 0.0, 0.0, 0.04, 0.12, 1.0, 3.0, -0.5, -5.0, -10.5, -60.0),
    "temps": ((), (25.0,), (25.0,), (None,), (53.0,), (80.0, 20.0), (-3.0,), (-30.0,), (-40.0,)),
    "vin": (None, 0.0, 4.6, 5.0, 6.5),
    "die_temp": (None, 60.0, 150.0),
    "balancing": (None, None, (), (1,), (2, 7)),
    "led": (None, None, "on", "off", "slow_blink", "fast_blink"),
} | dict.fromkeys(
    ("charger", "load", "chg_fet", "dsg_fet", "cctl", "dctl", "bat_stat", "b0_sat", "b1_sat"), FLAG
)
FIRMWARE = {
    "fault": (None, None, "under_voltage", "short_circuit", "over_voltage", "charge_timeout", "unknown", "?"),
    "current_min": (None, 0.0, -11.0, -70.0),
    "cell_min": (None, 0.0, 2.5, 3.6),
}
VOLTS = (None, 0.0, 1.0, 2.4, 2.68, 2.79, 3.05, 3.3, 3.7, 3.7, 4.05, 4.11, 4.19, 4.2, 4.26, 4.4, 4.7)
INTERVALS_S = (1e-6, 1e-3, 0.2, 1, 1, 10, 10, 10, 60, 400, 20_000, 3e7)


def wander(profile, seed, count=250):
    """Readings that hold for a while and then jump, so that delays end and every state is met."""
    rng, firmware = Random(seed), Random(f"firmware {seed}")
    chips = [chip for chip in (profile.protector, profile.charger) if chip]
    cells = [3.7] * (profile.cells or (chips[0].family.cells[-1] if chips else 4))
    varying = ["current", "temps", *(name for name in CHOICES if rng.random() < 0.4)]
    fields, ts, interval_s = {"current": -1.0}, 1_780_000_000.0, 1.0
    for _ in range(count):
        if rng.random() < 0.15:
            cells[rng.randrange(len(cells))] = rng.choice(VOLTS)
        elif rng.random() < 0.1:
            cells = [rng.choice(VOLTS[3:])] * len(cells)
        fields |= {name: rng.choice(CHOICES[name]) for name in varying if rng.random() < 0.1}
        if seed % 2:
            fields |= {name: firmware.choice(FIRMWARE[name]) for name in FIRMWARE if firmware.random() < 0.1}
        if rng.random() < 0.2 or interval_s > 60:
            interval_s = rng.choice(INTERVALS_S)
        ts = round(ts + interval_s, 6)
        read = [volts and round(rng.gauss(volts, 0.002), 3) for volts in cells]
        if rng.random() < 0.02:
            read = (read * 2)[: rng.randrange(len(read) + 2)]
        yield Sample(ts, tuple(read), pack="wanderer", **fields)


every_run = pytest.mark.parametrize(("name", "seed"), [(name, seed) for name in PROFILES for seed in SEEDS])


@every_run
def test_events_alternate_and_agree_with_the_state(name, seed):
    twin, on, stamps, ids = PackTwin(PROFILES[name]), set(), {}, set()
    pairs = {"trip": "release", "sleep": "wake", "balance_start": "balance_end"}
    opening = {end: start for start, end in pairs.items()} | {start: start for start in pairs}
    for sample in wander(twin.profile, seed):
        for event in twin.step(sample):
            assert event.id not in ids
            ids.add(event.id)
            if start := opening.get(event.kind):
                key = (
                    (start, event.cell) if start == "balance_start" else (start, event.protection, event.part)
                )
                assert (key in on) == (event.kind != start), event
                assert stamps.get(key, 0) <= event.ts <= sample.ts + 1e-6, event
                on ^= {key}
                stamps[key] = event.ts
            if event.kind == "trip":
                assert event.before is not None
                assert (event.confidence is not None) == (event.evidence == "inferred")
        state = twin.state
        chips = [chip for chip in (state.protector, state.charger) if chip]
        expected = {("trip", protection, chip.part) for chip in chips for protection in chip.tripped}
        expected |= {("balance_start", cell) for cell in state.balancing}
        if state.protector and state.protector.asleep:
            expected.add(("sleep", None, state.protector.part))
        if state.protector is None:  # the firmware's faults show in the summary alone
            charger = state.charger.tripped if state.charger else ()
            expected |= {("trip", each, "generic") for each in twin.summary.tripped if each not in charger}
        assert on == expected
        assert all(limit.low <= limit.level <= limit.high for chip in chips for limit in chip.limits)
        json.dumps(state.model_dump(), allow_nan=False)


@every_run
def test_saving_and_restoring_at_every_sample_changes_nothing(name, seed):
    profile = PROFILES[name]
    kept, restored = PackTwin(profile), PackTwin(profile)
    for sample in wander(profile, seed + 100, count=150):
        assert restored.step(sample) == kept.step(sample)
        restored = PackTwin.restore(profile, restored.save())
        assert restored.state == kept.state
    assert msgspec.msgpack.decode(restored.save()) == msgspec.msgpack.decode(kept.save())


@every_run
def test_the_boards_shortcut_for_quiet_samples_changes_nothing(name, seed, monkeypatch):
    def events():
        twin = PackTwin(PROFILES[name])
        return [event for sample in wander(twin.profile, seed + 200) for event in twin.step(sample)]

    with_shortcut = events()
    monkeypatch.setattr(Board, "_is_quiet", lambda board, sample: False)
    monkeypatch.setattr(Envelope, "holds", lambda envelope, sample: False)
    assert events() == with_shortcut
