"""Samples that have stamps, from clocks that are right and wrong."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from services.intake.sources import SourceSettings
from tests.support.gateways import NOW
from tests.support.intake import Intake, reading

HOUR = 3600
Y2K = 946_684_800
SUMMER_ENDS, SUMMER_BEGINS = (
    datetime(2026, *day, 1, tzinfo=UTC).timestamp() - NOW for day in [(10, 25), (3, 29)]
)


def local(at, zone="Europe/Berlin"):
    return datetime.fromtimestamp(NOW + at, ZoneInfo(zone)).replace(tzinfo=None).isoformat()


def live(errors, spell=lambda at: NOW + at, **settings):
    """A sample every 5 s, from a clock that is ahead by each of the errors in turn."""
    intake = Intake(**settings)
    for number, error_s in enumerate(errors):
        intake.send(reading(number, ts=spell(5 * number + error_s)), 5 * number)
    return intake


def on_time(count):
    return [(5 * number, number) for number in range(count)]


@pytest.mark.parametrize("cells", [[3.7], ["3.7"]], ids=["clean", "cleaned"])
@pytest.mark.parametrize("spell", [float, lambda ts: int(ts) * 1000, lambda ts: local(ts - NOW, "UTC")])
def test_a_list_in_any_order_is_put_in_time_order(cells, spell):
    samples = [reading(n, ts=spell(NOW - 5000 + n), cells=cells) for n in range(50)]
    intake = Intake().send(random.Random(1).sample(samples, 50))
    assert [(sample.ts, sample.current) for sample in intake.samples] == [
        (NOW - 5000 + n, n) for n in range(50)
    ]


def test_one_stamp_far_ahead_harms_no_other():
    intake = live([0, 0, 8 * HOUR, 0, 0])
    assert [sample.ts - NOW for sample in intake.samples] == [0, 5, 10, 15, 20]
    assert intake.causes == [None, None, "ahead", None, None]
    assert intake.doubts == ["the clock is 8.0 h ahead, so its stamps are not used"]


@pytest.mark.parametrize("queued", [False, True])
@pytest.mark.parametrize(
    ("stamp", "cause"), [(NOW + 8 * HOUR, "ahead"), (12, "unset"), ("soon", "unreadable")]
)
def test_a_wrong_stamp_in_a_backlog_of_single_samples_stays_in_its_place(stamp, cause, queued):
    intake = Intake()
    for n in range(8):
        intake.send(reading(n, ts=stamp if n == 3 else NOW - 5000 + 5 * n), n / 100, queued=queued)
    assert [tag for _, tag in intake.stored] == list(range(8))
    assert intake.causes == [cause if n == 3 else None for n in range(8)]


@pytest.mark.parametrize("step_s", [1, 60])
@pytest.mark.parametrize("per_message", [1, 50, 600])
def test_a_bench_that_runs_faster_than_the_clock_keeps_its_stamps(step_s, per_message):
    samples, intake = [reading(n, ts=NOW + step_s * n) for n in range(600)], Intake()
    for first in range(0, 600, per_message):
        some = samples[first : first + per_message]
        intake.send(some if per_message > 1 else some[0], first / 100)
    assert (intake.stored, intake.causes) == ([(step_s * n, n) for n in range(600)], [None] * 600)


def test_a_clock_that_drifts_ahead_is_no_bench():
    assert live([number / 20 for number in range(3000)]).causes[-1] == "ahead"


@pytest.mark.parametrize("place", [0, 10, 19])
@pytest.mark.parametrize(
    ("stamp", "cause"), [(NOW + 8 * HOUR, "ahead"), (12, "unset"), ("soon", "unreadable")]
)
def test_a_wrong_stamp_in_a_list_is_placed_by_its_neighbours(place, stamp, cause):
    samples = [reading(n, ts=stamp if n == place else NOW - 5000 + 5 * n) for n in range(20)]
    intake = Intake().send(samples)
    assert intake.stored == [(5 * n - 5000, n) for n in range(20)]
    assert intake.causes == [cause if n == place else None for n in range(20)]


@pytest.mark.parametrize(
    ("error_s", "cause"), [(600, "ahead"), (8 * HOUR, "ahead"), (-NOW, "unset"), (Y2K - NOW, "unset")]
)
def test_a_clock_that_stays_wrong_is_a_fault_until_it_is_put_right(error_s, cause):
    intake = live([error_s] * 20 + [0] * 5)
    assert (intake.stored, intake.causes) == (on_time(25), [cause] * 20 + [None] * 5)


@pytest.mark.parametrize("start_ts", [0, Y2K, NOW - 600, NOW + 8 * HOUR])
def test_a_list_from_a_wrong_clock_keeps_its_spacing_and_is_stored_once(start_ts):
    samples = [reading(n, ts=start_ts + 5 * n) for n in range(300)]
    intake = Intake().send(samples).wait(5)
    intake.crash()
    assert intake.send(samples, 60).stored == [(5 * (n - 299), n) for n in range(300)]


def test_a_late_upload_from_a_clock_known_to_be_ahead_is_corrected_too():
    intake = live([2 * HOUR] * 5)
    intake.crash()
    intake.send([reading(n, ts=NOW + 2 * HOUR + 5 * n) for n in range(5, 50)], 20 * HOUR)
    assert intake.stored == on_time(50)


def test_samples_from_before_the_clock_was_set_go_just_before_those_after():
    samples = [reading(n, ts=10 * n if n < 5 else NOW - 1000 + 10 * n) for n in range(10)]
    assert Intake().send(samples).stored == [(10 * n - 1000, n) for n in range(10)]


def test_a_clock_that_is_set_back_is_a_fault_from_its_third_stamp():
    intake = live([0] * 5 + [-3 * HOUR] * 10 + [0] * 3)
    assert intake.stored[2:] == on_time(5) + on_time(18)[7:]
    assert intake.causes == [None] * 7 + ["behind"] * 8 + [None] * 3


@pytest.mark.parametrize("period_s", [0, 0.5, 4])
def test_a_late_upload_is_no_fault(period_s):
    intake = Intake().send(reading(-1, ts=NOW))
    for number in range(100):
        intake.send(reading(number, ts=NOW - 5000 + 5 * number), number * period_s)
    assert (intake.stored[:-1], set(intake.causes)) == ([(5 * n - 5000, n) for n in range(100)], {None})
    assert not intake.doubts


def test_nor_is_one_old_sample_sent_with_each_live_one():
    intake = Intake()
    for at in range(0, 300, 5):
        intake.send(reading(0, ts=NOW + at), at).send(reading(1, ts=NOW + at - 5000), at)
    assert set(intake.causes) == {None}


def test_a_steady_lag_alone_is_believed_and_reported_once():
    intake = live([-1000] * 20)
    assert (intake.stored[-1], set(intake.causes)) == ((95 - 1000, 19), {None})
    assert intake.doubts == ["stamps keep arriving 17 min old, and are believed; check the pack's clock"]


@pytest.mark.parametrize(
    ("zone", "missed"), [("Europe/Berlin", 0), ("Asia/Kolkata", 0), ("America/Denver", 2)]
)
def test_local_time_is_a_fault_that_names_the_setting_which_mends_it(zone, missed):
    intake = live([0] * 10, lambda at: local(at, zone))
    assert (intake.stored[missed:], intake.causes[missed:]) == (
        on_time(10)[missed:],
        ["zone"] * (10 - missed),
    )
    assert "timezone" in intake.doubts[0]
    mended = live([0] * 10, lambda at: local(at, zone), timezone=zone)
    assert (mended.stored, set(mended.causes), mended.doubts) == (on_time(10), {None}, [])


@pytest.mark.parametrize("stamp", [NOW - 60, str(NOW - 60), local(-60, "UTC") + "Z"])
def test_the_timezone_leaves_other_stamps_alone(stamp):
    assert Intake(timezone="Asia/Tokyo").send(reading(1, ts=stamp)).stored == [(-60, 1)]


@pytest.mark.parametrize("change_at", [SUMMER_ENDS, SUMMER_BEGINS], ids=["repeated", "missing"])
@pytest.mark.parametrize("delivery", ["live", "one by one, late", "a list", "newest first", "chunks, late"])
def test_summer_time_may_end_or_begin(change_at, delivery):
    times = [change_at + 300 * step for step in range(-20, 21)]
    samples, intake = (
        [reading(n, ts=local(at)) for n, at in enumerate(times)],
        Intake(timezone="Europe/Berlin"),
    )
    late = times[-1] + 86_400
    if delivery in ("a list", "newest first"):
        intake.send(samples if delivery == "a list" else samples[::-1], late)
    elif delivery == "chunks, late":
        for first in range(0, len(samples), 4):
            intake.send(samples[first : first + 4], late)
    else:
        for sample, at in zip(samples, times, strict=True):
            intake.send(sample, at if delivery == "live" else late)
    assert (intake.stored, set(intake.causes)) == ([(at, n) for n, at in enumerate(times)], {None})


def test_a_clock_that_is_slow_to_begin_summer_time_is_read_as_it_stands():
    intake = Intake(timezone="Europe/Berlin").send(reading(1, ts="2026-03-29T02:10:00"), SUMMER_BEGINS + 600)
    assert intake.stored == [(SUMMER_BEGINS + 600, 1)]


@pytest.mark.parametrize("name", ["Europe/Berln", "", "../etc", "Europe"])
def test_an_unknown_zone_is_refused_with_the_nearest(name):
    with pytest.raises(ValidationError, match=r"there is no zone .* did you mean"):
        SourceSettings(timezone=name)
