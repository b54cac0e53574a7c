"""Lists and envelopes on a mapped source."""

import pytest

from services.intake.sources import SourceSettings
from tests.support.gateways import NOW
from tests.support.intake import Intake

TOPIC = "site/a"
FIELDS = [
    {"role": "ts", "path": "t"},
    {"role": "cell", "path": "bms.v", "unit": "mV"},
    {"role": "current", "path": "bms.i"},
    {"role": "temp", "path": "ntc"},
]


def intake(*more, **settings):
    return Intake(SourceSettings(format="custom", topic="site/{pack}", fields=[*FIELDS, *more], **settings))


def item(tag, **keys):
    return {"bms": {"v": [3700, 3710], "i": tag}} | keys


@pytest.mark.parametrize(
    ("wrap", "settings"),
    [
        (list, {}),
        (lambda some: {"samples": some}, {}),
        (lambda some: {"log": {"rows": some}}, {"samples_from": "log.rows"}),
    ],
)
def test_a_large_batch_in_any_order_gives_a_sample_for_each_item(wrap, settings):
    items = [item(n, t=NOW - 20_000 + 5 * n) for n in reversed(range(3000))]
    result = intake(**settings).send(wrap(items), topic=TOPIC)
    assert [(s.ts, s.cells, s.current) for s in result.samples] == [
        (NOW - 20_000 + 5 * n, (3.7, 3.71), n) for n in range(3000)
    ]
    assert result.report.samples == 3000


@pytest.mark.parametrize(
    ("key", "per_s", "fields"),
    [("uptime_s", 1, []), ("ms", 1000, [{"role": "uptime_s", "path": "ms", "unit": "ms"}])],
)
def test_an_envelope_is_dated_by_its_timer_once(key, per_s, fields):
    message = {key: 900 * per_s, "samples": [item(n, **{key: (100 + n) * per_s}) for n in range(3)]}
    result = intake(*fields).send(message, topic=TOPIC).send(message, 500, topic=TOPIC)
    assert result.stored == [(-800, 0), (-799, 1), (-798, 2)]


def test_items_share_no_reading_with_each_other_or_with_live_samples():
    result = intake().send(item(1, ntc=20), topic=TOPIC)
    result.send([item(2, t=NOW - 90, ntc=50), item(3, t=NOW - 80)], 1, topic=TOPIC).send(
        item(4), 2, topic=TOPIC
    )
    assert [sample.temps for sample in result.samples] == [(20,), (50,), (), (20,)]


def test_a_bad_item_costs_only_itself():
    items = [item(1, t=NOW - 9), 7, {"bms": "{oops"}, {"ntc": 20}, item(2, t=NOW - 8)]
    result = intake().send(items, topic=TOPIC)
    assert result.stored == [(-9, 1), (-8, 2)]
    assert [reason[:16] for reason in result.rejects] == [
        "sample 2: no cel",
        "sample 3: not JS",
        "sample 4: no cel",
    ]


def test_a_retained_batch_is_no_sample():
    assert intake().send([item(1), item(2)], topic=TOPIC, retained=True).stored == []


def test_a_list_that_the_paths_look_into_is_one_sample():
    source = SourceSettings(format="custom", topic="site/{pack}", fields=[{"role": "cell", "path": "{n}.v"}])
    assert [s.cells for s in Intake(source).send([{"v": 3.7}, {"v": 3.6}], topic=TOPIC).samples] == [
        (3.7, 3.6)
    ]
