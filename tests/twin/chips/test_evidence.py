"""Measured, inferred and reported trips; bands; gaps; and mismatches."""

import json
import tomllib

import pytest

from benchmarks import evidence
from services.simulator.designs import DESIGNS
from tests.support.chips import T0, Bench, bare, draw, push, rest
from tests.support.paths import SHARED, needs_shared
from twin import Profile

UV, OV, DOC1 = "under_voltage", "over_voltage", "discharge_over_current_1"
HTL = {"part": "HTL6305AAA", "sense_mohm": 5}
FOUR = (3.4,) * 4
OPEN, CLOSED = {"chg_fet": True, "dsg_fet": False}, {"chg_fet": True, "dsg_fet": True}


def falling(*volts, amps=-9.8, **more):
    return [bare(amps, 3.4, 3.4, v, 3.4, 3.4, **more) for v in volts]


def stopped(volts, **more):
    return bare(0.0, 3.6, 3.6, volts, 3.6, 3.6, **more)


def test_a_cut_between_samples_is_inferred_with_its_cell_and_the_readings_before():
    (trip,) = Bench(HTL).each([*falling(2.86, 2.80, 2.73), stopped(2.95)]).of("trip")
    assert (trip.protection, trip.evidence, trip.cell) == (UV, "inferred", 3)
    assert 20 < trip.ts - T0 < 30
    assert trip.confidence > 0.9
    assert (trip.before.cells[2], trip.before.current) == (2.73, -9.8)
    assert trip.message.startswith("Cell 3 fell under 2.70 V at 9.8 A")


@pytest.mark.parametrize("nominal", [True, False])
@pytest.mark.parametrize("volts", [(3.32, 3.31, 3.30), (2.92, 2.90, 2.88)])
def test_switching_off_short_of_the_limit_is_no_trip(volts, nominal):
    assert Bench(HTL, nominal=nominal).each([*falling(*volts), stopped(3.5), stopped(3.5)]).story() == []


def test_a_current_that_drops_to_zero_for_one_sample_with_the_cells_unmoved_is_no_trip():
    readings = [*falling(2.74, 2.72, 2.71), *falling(2.71, amps=0.0), *falling(2.705)]
    assert Bench(HTL, nominal=False).each(readings).story() == []


def test_a_rebound_that_shows_one_sample_late_still_counts():
    readings = [*falling(2.86, 2.80, 2.73), *falling(2.73, amps=0.0), stopped(2.95)]
    (trip,) = Bench(HTL).each(readings).of("trip")
    assert 20 < trip.ts - T0 <= 30


@pytest.mark.parametrize("amps", [-9.8, 0.0, None])
@pytest.mark.parametrize("stray_v", [2.0, 4.6])
def test_one_sample_that_jumps_and_returns_is_no_trip(stray_v, amps):
    assert Bench(HTL).each(falling(3.4, stray_v, 3.4, 3.4, amps=amps)).story() == []


def test_one_sample_past_the_limit_and_then_no_current_is_a_measured_trip():
    (trip,) = Bench(HTL).each([*falling(2.8, 2.69), stopped(2.9)]).of("trip")
    assert (trip.evidence, trip.ts - T0) == ("measured", 11)


def test_a_stop_too_soon_for_the_delay_is_no_trip():
    assert Bench(HTL).each([*falling(2.8, 2.69, 2.68), stopped(2.9)], dt=0.1).story() == []


def test_an_over_voltage_cut_is_inferred_but_the_end_of_a_charge_is_not():
    def charge(amps, *volts):
        readings = [*(push(amps, *FOUR, v) for v in volts), push(0, 3.38, 3.38, 3.38, 3.38, 4.2)]
        return [trip.protection for trip in Bench(HTL, nominal=False).each(readings).of("trip")]

    assert charge(1.2, 4.228, 4.229, 4.230, 4.231) == [OV]
    assert charge(0.15, 4.231, 4.231, 4.231, 4.231) == []


def test_noise_as_a_small_charge_current_ends_is_no_trip():
    readings = [*[push(0.13, 4.2, 4.2, 4.2, 4.203)] * 3, push(0, 4.196, 4.196, 4.196, 4.205)]
    assert Bench(HTL, nominal=False).each(readings).story() == []


def test_a_cell_that_rests_below_its_last_reading_must_have_fallen_further():
    readings = [*falling(3.1, 3.05, 2.98), stopped(2.74)]
    assert [trip.protection for trip in Bench(HTL).each(readings, dt=60).of("trip")] == [UV]


def test_a_temperature_cut_is_inferred():
    readings = [*(draw(9, *FOUR, temps=[t]) for t in (69.5, 70.1, 70.7)), draw(0, *(3.6,) * 4, temps=[70.9])]
    trip = Bench(HTL).each(readings).of("trip")[0]
    assert (trip.protection, trip.evidence) == ("discharge_over_temp", "inferred")


def test_an_inferred_trip_that_the_pack_disproves_ends_with_no_mismatch():
    chip = Bench(HTL).each([*falling(2.86, 2.80, 2.73), stopped(2.95), *falling(2.9, 2.9, 2.9, amps=-1)])
    assert [kind for kind, _, _ in chip.story()] == ["trip", "release"]


def test_a_fet_reported_closed_rules_out_an_inferred_trip():
    assert Bench(HTL).each([*falling(2.86, 2.80, 2.73, **CLOSED), stopped(2.95, **CLOSED)]).story() == []


@pytest.mark.parametrize(
    ("before", "protection"),
    [(draw(9, *FOUR, 2.9), UV), (draw(17, *FOUR, 3.4), DOC1), (rest(*FOUR, 3.5), DOC1)],
    ids=["low cell", "heavy load", "load just attached"],
)
def test_a_reported_open_fet_is_put_down_to_the_likeliest_protection(before, protection):
    (trip,) = (
        Bench(HTL).each([before, before, draw(0, *(3.6,) * 4, before["cells"][4] + 0.1, **OPEN)]).of("trip")
    )
    assert (trip.protection, trip.evidence, trip.confidence) == (protection, "reported", None)


def test_a_reported_fet_outranks_the_typical_release_level():
    chip = Bench(HTL, nominal=False)
    chip.each(
        [
            rest(*FOUR, v, chg_fet=closed)
            for v, closed in ((4.3, False), (4.14, False), (4.14, False), (4.13, True))
        ]
    )
    assert chip.story() == [("trip", OV, 0), ("release", OV, 30)]


def test_a_fet_that_opens_with_no_cause_is_a_mismatch_until_it_closes():
    chip = Bench(HTL).play({0: draw(2, *FOUR, **CLOSED), 5: draw(0, *(3.5,) * 4, **OPEN), 60: None})
    assert chip.story() == [("mismatch", "no_cause", 6)]
    assert (chip.fets, len(chip.board.mismatches)) == ((True, False), 1)
    chip.feed(60, draw(2, *FOUR, **CLOSED))
    assert (chip.fets, chip.board.mismatches) == ((True, True), ())


def test_a_fet_that_stays_open_after_its_trip_must_have_ended_is_a_mismatch():
    chip = Bench(HTL).play({0: draw(25, *FOUR, **CLOSED), 2: rest(*(3.6,) * 4, **OPEN), 30: None})
    assert chip.story() == [("trip", DOC1, 1), ("release", DOC1, 12), ("mismatch", "no_cause", 13)]


def test_current_contradicts_a_trip_only_after_ten_seconds_and_then_the_twin_follows_the_pack():
    chip = Bench(HTL).play({0: draw(5, *FOUR, 2.6), 11: None})
    assert (chip.board.tripped, chip.board.mismatches) == ((UV,), ())
    chip.play({11: draw(5, *FOUR, 2.5), 300: None})
    assert chip.story() == [("trip", UV, 1), ("mismatch", "fet_conducts", 11), ("release", UV, 11)]
    assert chip.fets == (True, True)
    assert not chip.board.protector_state().asleep


def test_a_failed_protector_stays_a_mismatch_until_it_is_seen_to_cut():
    chip = Bench(HTL).play({0: draw(5, *FOUR, 2.6), 20: push(1, *FOUR, 3.5), 40: None})
    assert [mismatch.protection for mismatch in chip.board.mismatches] == [UV]
    chip.play({40: draw(5, *FOUR, 2.6), 43: draw(0, *FOUR, 2.9), 45: None})
    assert (chip.board.tripped, chip.board.mismatches) == ((UV,), ())


def test_current_that_resumes_where_no_release_was_possible_is_a_mismatch():
    steps = {0: draw(5, *FOUR, 2.6), 2: draw(0, *FOUR, 2.72), 20: draw(1, *FOUR, 2.71), 40: None}
    assert ("mismatch", "fet_conducts", 30) in Bench(HTL).play(steps).story()


@pytest.mark.parametrize("flag", [{"dsg_fet": False}, {"dctl": False}])
def test_current_through_a_fet_that_is_said_to_be_open_is_one_mismatch(flag):
    assert Bench(HTL).play({0: draw(2, *(3.8,) * 5, **flag), 60: None}).story() == [
        ("mismatch", "fet_conducts", 10)
    ]


def test_a_band_narrows_from_what_the_pack_survives_and_where_it_trips():
    chip = Bench(HTL, nominal=False)
    assert (chip.limit(UV).low, chip.limit(UV).high) == (2.65, 2.75)
    chip.each([*falling(*(2.76 - 0.004 * n for n in range(20))), stopped(2.9)])
    assert [trip.protection for trip in chip.of("trip")] == [UV]
    limit = chip.limit(UV)
    assert 2.66 < limit.low < 2.682 < limit.high < 2.70
    assert chip.board.protector_state().limits[1].level == limit.level
    chip.each([push(1, *FOUR, 3.4), *falling(2.74, 2.735, 2.73), stopped(2.9)], start=210)
    assert len(chip.of("trip")) == 1, "a stop above the narrowed band is a switch-off"


@pytest.mark.parametrize(
    ("protector", "flowing", "ended"),
    [
        (HTL, push(1, *FOUR, temps=[52.5]), rest(*(3.38,) * 4, temps=[52.5])),
        (HTL, draw(21, *FOUR), rest(*(3.6,) * 4)),
        ({"part": "CM1325-NAK", "sense_mohm": 20}, draw(5.2, 3.4, 3.4, temps=[0]), rest(3.6, 3.6, temps=[0])),
    ],
)
def test_a_switch_off_at_a_level_that_the_pack_has_long_borne_is_no_trip(protector, flowing, ended):
    assert Bench(protector, nominal=False).each([flowing] * 10 + [ended] * 2).story() == []


def test_cells_that_stay_past_the_typical_level_until_the_current_stops_are_a_measured_trip():
    (trip,) = Bench(HTL, nominal=False).each([*falling(2.68, 2.68, 2.68), stopped(2.9)], dt=60).of("trip")
    assert trip.evidence == "measured"


def test_nominal_pins_the_bands():
    chip = Bench(HTL).each(falling(2.74, 2.72, 2.71, 2.705))
    assert (chip.limit(UV).low, chip.limit(UV).high) == (2.7, 2.7)


@pytest.mark.parametrize(("celsius", "trips"), [(25, True), (-10, False)])
def test_a_tolerance_is_wider_away_from_room_temperature(celsius, trips):
    chip = Bench({"part": "CM1325-NAK"}, nominal=False).each([draw(1, 2.72, 3.0, temps=[celsius])] * 2, dt=1)
    assert bool(chip.board.tripped) == trips


def test_what_happened_well_inside_a_gap_is_not_inferred_and_the_twin_says_so():
    chip = Bench(HTL).each(falling(3.26, 3.25, 3.24)).feed(620, stopped(2.95))
    assert chip.story() == []
    assert "No telemetry for 10 min" in chip.board.caveats()[0]
    chip.each([stopped(2.95)] * 20, dt=60, start=680)
    assert not any("No telemetry" in caveat for caveat in chip.board.caveats())


def test_a_trip_that_ended_during_a_gap_is_no_mismatch():
    chip = Bench(HTL).play({0: draw(5, *FOUR, 2.6), 2: rest(*FOUR, 2.8), 20: None})
    chip.each([rest(*(4.0,) * 5), draw(5, *(3.9,) * 5), draw(5, *(3.9,) * 5)], start=9000)
    assert chip.story() == [("trip", UV, 1), ("release", UV, 9000)]


@needs_shared
@pytest.mark.parametrize("nominal", [True, False])
def test_cuts_of_measured_discharges_are_inferred_and_switch_offs_are_not(nominal):
    tally = evidence.inference(nominal, offsets_s=[4])
    assert tally["inferred"] >= 0.9 * tally["cut"] > 0
    assert tally["invented"] == 0


@needs_shared
def test_measured_runs_that_pass_a_limit_give_a_measured_trip():
    """The exception holds one sample of a load peak, with the current flowing on after it."""
    for path in (SHARED / "runs" / "trips").glob("*.json"):
        about = json.loads(path.read_text())
        profile = Profile(**tomllib.loads(about["profile"]))
        trips = evidence.events_of(profile, evidence.read_run(path)[-30:], "trip")
        expected = (
            [] if about["target"] == "no_trip" or path.stem == "panasonic-us06-25C" else [about["target"]]
        )
        assert [trip.protection for trip in trips if trip.evidence == "measured"][:1] == expected, path.stem


@pytest.mark.parametrize(("seed", "name"), list(enumerate(DESIGNS)))
def test_healthy_simulated_packs_raise_no_mismatch(seed, name):
    tally = evidence.healthy(DESIGNS[name], seed, hours=8)
    assert (tally["mismatches"], tally["invented"]) == (0, 0)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(dict(evidence.trials()))))
def test_simulated_faults_raise_a_mismatch(seed, name):
    assert dict(evidence.trials())[name].raises_mismatch(seed)
