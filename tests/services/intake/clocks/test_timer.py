"""Samples that are timed by uptime."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.gateways import NOW
from tests.support.intake import Intake, dated, envelope, reading, run

RUN = run(7310, 8690)
LATER = run(9005, 9300, tag=1000)


def shuffled(items):
    return random.Random(1).sample(items, len(items))


ORDERS = {
    "in order": list,
    "newest first": lambda items: items[::-1],
    "shuffled": shuffled,
    "a ring buffer": lambda items: items[len(items) // 3 :] + items[: len(items) // 3],
    "two swapped": lambda items: [items[0], items[2], items[1], *items[3:]],
}
every_order = pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)


def chunks(samples, size=50):
    return [samples[at : at + size] for at in range(0, len(samples), size)]


@every_order
@pytest.mark.parametrize("samples", [RUN, run(0, 1380)], ids=["late in a boot", "from a boot"])
def test_an_envelope_dates_its_samples_and_gives_them_in_order(order, samples):
    intake = Intake().send(envelope(9000, order(samples)) | {"labels": {"firmware": "2.1"}})
    assert [(sample.ts - NOW, sample.current) for sample in intake.samples] == dated(samples, -9000)
    assert (intake.rejects, intake.doubts, set(intake.causes)) == ([], [], {None})


@every_order
def test_a_plain_list_ends_at_its_arrival(order):
    assert Intake().send(order(RUN)).stored == dated(RUN, -8690)


def test_a_stamp_outranks_the_uptime():
    samples = [reading(1, uptime_s=10, ts=NOW - 500), reading(2, uptime_s=20)]
    assert Intake().send(envelope(30, samples)).stored == [(-500, 1), (-10, 2)]


def test_samples_from_before_the_clock_was_set_go_by_the_uptime_of_those_after():
    samples = [reading(1, uptime_s=10), reading(2, uptime_s=15), reading(3, uptime_s=100, ts=NOW - 500)]
    assert Intake().send(samples).stored == [(-590, 1), (-585, 2), (-500, 3)]


@pytest.mark.parametrize("crashes", [False, True])
@pytest.mark.parametrize("queued", [False, True])
@pytest.mark.parametrize("after_s", [0.1, 30, 3600, 30 * 86_400])
@pytest.mark.parametrize("message", [envelope(9000, RUN), RUN, envelope(9000, RUN[:1]), RUN[0]])
def test_a_message_that_comes_again_makes_no_second_run(message, after_s, queued, crashes):
    intake = Intake().send(message).wait(min(after_s, 5))
    if crashes:
        intake.crash()
    assert intake.send(message, after_s, queued=queued).stored == Intake().send(message).stored
    assert intake.report.repeated == 1


def test_an_upload_is_known_again_after_any_number_of_live_samples():
    intake = Intake().send(envelope(9000, RUN))
    for sample in LATER:
        intake.send(envelope(sample["uptime_s"], [sample]), sample["uptime_s"] - 9000)
    assert intake.send(envelope(9000, RUN), 86_400).stored == dated(RUN + LATER, -9000)


def test_a_broker_may_send_again_more_than_is_remembered():
    samples, intake = run(5, 1500), Intake()
    for sample in samples[:200]:
        intake.send(envelope(sample["uptime_s"], [sample]), sample["uptime_s"])
    intake.crash()
    for sample in samples:
        intake.send(envelope(sample["uptime_s"], [sample]), 50_000, queued=True)
    assert intake.stored == dated(samples, 0)
    assert (len(intake.samples), intake.report.repeated) == (300, 200)


def test_samples_that_are_sent_again_in_a_new_envelope_keep_their_times():
    intake = Intake().send(envelope(9000, RUN), 0.4).send(envelope(9300, RUN + LATER), 301.1)
    assert intake.stored == dated(RUN + LATER, -8999.6)


@pytest.mark.parametrize("wrap", [lambda samples: envelope(9300, samples), list], ids=["envelope", "list"])
def test_a_message_that_waited_in_the_broker_is_dated_by_the_remembered_timer(wrap):
    intake = Intake().send(envelope(9000, RUN))
    intake.crash()
    assert intake.send(wrap(LATER), 20_000, queued=True).stored == dated(RUN + LATER, -9000)


def test_a_queue_from_a_pack_never_heard_before_is_dated_by_its_last_message():
    intake, samples = Intake(), run(5, 3000)
    for number, sample in enumerate(samples):
        intake.send(sample, number / 1000, queued=True)
        if number == 300:
            intake.crash()
    assert intake.stored == dated(samples, 0.599 - 3000)


def test_queued_uploads_of_two_boots_do_not_overlap():
    first, second = run(0, 1300), run(0, 1500, tag=1000)
    intake = Intake().send(envelope(1310, first), queued=True).send(envelope(1510, second), queued=True)
    assert intake.stored == dated(first, -1510 - 1310) + dated(second, -1510)


@every_order
@pytest.mark.parametrize("samples", [RUN, run(0, 1380)], ids=["late in a boot", "from a boot"])
@pytest.mark.parametrize("is_enveloped", [True, False])
def test_chunks_may_come_in_any_order(order, samples, is_enveloped):
    intake, sent_s = Intake(), samples[-1]["uptime_s"]
    for chunk in order(chunks(samples)):
        intake.send(envelope(sent_s, chunk) if is_enveloped else chunk)
    assert intake.stored == dated(samples, -sent_s)


@pytest.mark.parametrize("samples", [RUN, run(0, 1380)], ids=["late in a boot", "from a boot"])
def test_a_live_sample_may_come_before_the_buffer(samples):
    live = reading(-1, uptime_s=9000)
    expected = dated([*samples, live], -9000)
    assert Intake().send(envelope(9000, [live, *samples])).stored == expected
    assert Intake().send(envelope(9000, [live])).send(envelope(9003, samples), 3).stored == expected
    assert Intake().send(live).send(samples, 0.1).stored == expected


@pytest.mark.parametrize("second", [run(0, 600, tag=1000), run(0, 1500, tag=1000), run(7310, 8690, tag=1000)])
@pytest.mark.parametrize("is_enveloped", [True, False])
def test_a_timer_that_has_restarted_is_followed(second, is_enveloped):
    first, intake = run(0, 1300), Intake()
    sent_s = second[-1]["uptime_s"]
    intake.send(envelope(1300, first)).send(envelope(sent_s, second) if is_enveloped else second, 86_400)
    if is_enveloped or second[0]["uptime_s"] == 0:
        assert intake.stored == dated(first, -1300) + dated(second, 86_400 - sent_s)
    else:  # nothing in such a list shows a restart
        assert intake.stored == dated(first + second, -1300)


@pytest.mark.parametrize("order", [list, lambda items: items[::-1]], ids=["in order", "newest first"])
@pytest.mark.parametrize("sent_s", [60, 9000])
@pytest.mark.parametrize("before", [RUN, run(2, 1382)], ids=["late in a boot", "from a boot"])
def test_a_run_from_before_a_restart_goes_just_before_it(before, sent_s, order):
    after = run(3, 58, tag=1000)
    intake = Intake().send(envelope(sent_s, order(before + after)))
    assert intake.stored == dated(before, -sent_s - 5 - before[-1]["uptime_s"]) + dated(after, -sent_s)
    assert "before a restart" in intake.doubts[0]


def test_a_run_from_before_a_restart_is_exact_if_its_boot_was_heard():
    intake, after = Intake().send(envelope(7310, RUN[:1]), 7310), run(3, 18, tag=1000)
    intake.send(envelope(20, after), 50_020).send(envelope(21, RUN[1:]), 50_021)
    assert (intake.stored, intake.doubts) == (dated(RUN, 0) + dated(after, 50_000), [])


@every_order
def test_a_run_from_before_a_restart_may_come_in_chunks(order):
    intake = Intake()
    for chunk in order(chunks(RUN)):
        intake.send(envelope(20, chunk))
    assert intake.stored == dated(RUN, -20 - 5 - 8690)


def test_a_run_that_is_sent_again_after_a_restart_keeps_its_times():
    after = run(3, 18, tag=1000)
    intake = Intake().send(envelope(9000, RUN)).send(envelope(20, RUN + after), 50_020)
    assert intake.stored == dated(RUN, -9000) + dated(after, 50_000)


@pytest.mark.parametrize("wrap_s", [2**32 / 1e6, 2**16, 2**32 / 1e3])
@pytest.mark.parametrize("size", [1, 7, 100])
def test_a_timer_may_wrap(wrap_s, size):
    true, intake = run(wrap_s - 102.5, wrap_s + 97.5), Intake()
    for chunk in chunks(true, size):
        sent = [sample | {"uptime_s": sample["uptime_s"] % wrap_s} for sample in chunk]
        intake.send(envelope(sent[-1]["uptime_s"], sent), chunk[-1]["uptime_s"] - wrap_s)
    assert (intake.stored, intake.doubts) == (dated(true, -wrap_s), [])


@pytest.mark.parametrize("rate", [0.95, 0.9999, 1.0001, 1.05])
@pytest.mark.parametrize("is_enveloped", [True, False])
def test_a_timer_that_drifts_stays_near_the_true_time(rate, is_enveloped):
    intake = Intake()
    for number in range(1, 1000):
        sample = reading(number, uptime_s=round(number * 30 * rate))
        intake.send(envelope(sample["uptime_s"], [sample]) if is_enveloped else sample, number * 30)
    assert [tag for _, tag in intake.stored] == list(range(1, 1000))
    assert max(abs(at - tag * 30) for at, tag in intake.stored) < 6


@pytest.mark.parametrize(
    "uptimes", [[100, 102, 104], [2, 2, 2], [2.1, 2.3, 1.9]], ids=["stops", "same", "restarts"]
)
def test_a_pack_whose_timer_does_not_run_in_its_sleep_is_dated_by_arrival(uptimes):
    intake = Intake()
    for hour, uptime_s in enumerate(uptimes):
        intake.send(reading(0, uptime_s=uptime_s), hour * 3600)
    assert intake.stored == [(0, 0), (3600, 0), (7200, 0)]


def test_a_hiccup_of_the_network_moves_no_sample():
    intake, samples = Intake(), run(100, 130)
    for sample, at in zip(samples, [100, 105, 120, 120, 120, 125, 130], strict=True):
        intake.send(envelope(sample["uptime_s"], [sample]), at)
    assert intake.stored == dated(samples, 0)


def test_a_timer_coarser_than_the_period_loses_no_sample():
    samples = [reading(n, uptime_s=100 + n // 4) for n in range(40)]
    assert [tag for _, tag in Intake().send(envelope(110, samples)).stored] == list(range(40))


def test_chunks_too_slow_to_be_dated_stay_in_order_and_are_reported():
    intake = Intake()
    for number, chunk in enumerate(chunks(RUN)):
        intake.send(chunk, number * 5)
    assert [tag for _, tag in intake.stored] == list(range(len(RUN)))
    assert "closer together" in intake.doubts[0]


@pytest.mark.parametrize("uptime_s", ["soon", -1, [1], 1e300])
def test_an_uptime_that_does_not_fit_costs_only_itself(uptime_s):
    samples = [reading(1, uptime_s=10), reading(2, uptime_s=uptime_s), reading(3, uptime_s=20)]
    intake = Intake().send(envelope(uptime_s, samples))
    assert [tag for _, tag in intake.stored] == [1, 2, 3]
    assert intake.doubts == [
        f"{where}`uptime_s` should be seconds, from 0 up" for where in ("sample 2: ", "")
    ]


def test_a_list_with_no_times_is_spaced_by_the_sources_interval():
    intake, samples = Intake(interval_s=5), [reading(n) for n in range(100)]
    for chunk in chunks(samples, 30):
        intake.send(chunk)
    intake.send(samples[:30], 900)
    assert intake.stored == [(5 * (n - 99), n) for n in range(100)]


def test_without_an_interval_it_keeps_its_order_and_says_what_is_missing():
    samples = [reading(n) for n in range(100)]
    intake = Intake().send(samples)
    intake.crash()
    assert intake.send(samples, 900).stored == [(0, n) for n in range(100)]
    assert set(intake.causes) == {"untimed"}
    assert "interval_s" in Intake().send(samples).doubts[0]


@settings(max_examples=150)
@given(data=st.data())
def test_redelivery_and_crashes_change_no_time(data):
    """Boots of any length, uploaded in envelopes of any size, each of which may come again."""
    intake, expected, sent, started_at = Intake(), [], [], 0
    for boot in range(data.draw(st.integers(1, 3))):
        samples = run(3, 3 + 5 * data.draw(st.integers(0, 30)), tag=100 * boot)
        expected += dated(samples, started_at)
        for chunk in chunks(samples, data.draw(st.integers(2, 20))):
            sent.append(envelope(sent_s := chunk[-1]["uptime_s"] + 1, chunk))
            intake.send(sent[-1], started_at + sent_s)
            for again in data.draw(st.lists(st.sampled_from(sent[-16:]), max_size=2)):
                if data.draw(st.booleans()):
                    intake.crash()
                intake.send(again, started_at + sent_s + 0.5, queued=data.draw(st.booleans()))
        started_at += sent_s + data.draw(st.sampled_from([1, 60, 86_400]))
    assert intake.stored == expected


_TIMES = (
    st.none() | st.sampled_from([0, 1, 5, 60, 9000, 4294967, 1e9, NOW, NOW + 9000, "x"]) | st.floats(0, 100)
)


@settings(max_examples=300)
@given(data=st.data())
def test_whatever_the_times_say_no_sample_is_lost_or_dated_in_the_future(data):
    intake, at, tags = Intake(interval_s=data.draw(st.sampled_from([None, 5]))), 0, 0
    for _ in range(data.draw(st.integers(1, 5))):
        times = data.draw(st.lists(st.tuples(st.none() | _TIMES, _TIMES), min_size=1, max_size=6))
        samples = [reading(tags + n, ts=ts, uptime_s=uptime_s) for n, (ts, uptime_s) in enumerate(times)]
        tags, at = tags + len(samples), at + data.draw(st.sampled_from([0, 0.5, 5, 9000]))
        intake.send(envelope(data.draw(_TIMES), samples), at, queued=data.draw(st.booleans()))
        if data.draw(st.booleans()):
            assert not intake.rejects
            intake.crash()
    assert intake.stored
    assert sorted(sample.current for sample in intake.samples) == list(range(tags))
    assert all(9.9e8 <= sample.ts <= NOW + at + 120 for sample in intake.samples)
