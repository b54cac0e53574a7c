"""Packs that the payload names, and that move between tools."""

import pytest
from pydantic import ValidationError

from services.intake.sources import SourceSettings
from tests.support.intake import Intake, dated, envelope, reading, run

WILL = {"role": "online", "topic": "lwt"}
FIELDS = [{"role": "cell", "path": "cells"}, {"role": "current", "path": "current"}, WILL]
FORMATS = {"native": {}, "custom": {"format": "custom", "fields": FIELDS}}
every_format = pytest.mark.parametrize("keys", FORMATS.values(), ids=FORMATS)


def tools(topic="tools/+", **keys):
    return SourceSettings(topic=topic, pack_from="battery.id", **keys)


def of(name, document):
    return document | {"battery": {"id": name}}


def packs(intake):
    return [sample.pack for sample in intake.wait().samples]


@every_format
@pytest.mark.parametrize("topic", ["tools/+", "tools/{pack}"])
def test_a_pack_keeps_its_name_in_any_tool(keys, topic):
    intake = Intake(tools(topic, **keys))
    for at, (tool, name) in enumerate([("drill", "A"), ("saw", 17), ("saw", "A"), ("drill", " 17 ")]):
        intake.send(of(name, reading(at)), at, f"tools/{tool}")
    assert packs(intake) == ["A", "17", "A", "17"]


@every_format
def test_the_name_may_be_on_the_envelope_or_on_each_sample(keys):
    first, second = run(100, 200), run(300, 400, tag=100)
    message = of("A", envelope(500, first + [of("B", sample) for sample in second]))
    intake = Intake(tools(**keys)).send(message, topic="tools/drill")
    assert intake.stored == dated(first + second, -500)
    assert packs(intake) == ["A"] * 21 + ["B"] * 21


@every_format
def test_one_tools_timer_is_not_taken_for_anothers(keys):
    first, second = run(100, 9000, 100), run(5000, 5050, tag=100)
    intake = Intake(tools(**keys)).send(of("A", envelope(9000, first)), topic="tools/drill")
    intake.send(of("A", envelope(5050, second)), 100, "tools/saw")
    assert intake.stored == dated(first, -9000) + dated(second, 100 - 5050)


@every_format
@pytest.mark.parametrize("name", [None, "", "a/b", 1.5, True], ids=repr)
def test_a_sample_with_no_usable_name_never_goes_to_the_last_pack(keys, name):
    def sent(topic):
        intake = Intake(tools(topic, **keys)).send(of("A", reading(1)), topic="tools/drill")
        return intake.send(of(name, reading(2)), 5, "tools/drill")

    assert (packs(named := sent("tools/{pack}")), len(named.doubts)) == (["A", "drill"], 1)
    assert (packs(unnamed := sent("tools/+")), len(unnamed.rejects)) == (["A"], 1)
    assert "name" in unnamed.rejects[0]


@pytest.mark.parametrize("crashes", [False, True])
def test_a_tools_last_will_reaches_the_pack_that_is_in_it(crashes):
    intake = Intake(tools(**FORMATS["custom"]), tools("docks/+"))
    places = [("tools/drill", "A"), ("tools/drill", "B"), ("tools/saw", "C"), ("tools/fan", "D")]
    for at, (topic, name) in enumerate([*places, ("tools/lamp", "C"), ("docks/1", "D")]):
        intake.send(of(name, reading(at)), at, topic)
    if crashes:
        intake.crash()
    for tool in ("drill", "saw", "fan", "unheard", "lamp"):
        intake.send("offline", 10, f"tools/{tool}/lwt")
    assert (intake.offline, intake.rejects) == (["B", "C"], [])


def test_a_name_on_its_own_topic_lasts_and_a_swap_carries_no_reading_over():
    fields = [
        {"role": role, "topic": topic}
        for role, topic in [("cell", "v{n}"), ("temp", "t"), ("pack", "serial")]
    ]
    intake = Intake(SourceSettings(format="custom", topic="tools/+", fields=fields))
    intake.send("A", 0, "tools/drill/serial", retained=True)
    polls = [
        {"v1": "3.7", "v2": "3.6", "t": "40"},
        {"v1": "3.5"},
        {"v1": "4.1", "serial": "B"},
        {"v1": "4.0"},
    ]
    for number, poll in enumerate(polls):
        for topic, payload in poll.items():
            intake.send(payload, 5 * number, f"tools/drill/{topic}")
    assert [(sample.pack, sample.cells, sample.temps) for sample in intake.wait().samples] == [
        ("A", (3.7, 3.6), (40,)), ("A", (3.5, 3.6), (40,)), ("B", (4.1,), ()), ("B", (4.0,), ()),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"pack_from": "a..b"}, "joined by dots"), ({"format": "batmon", "pack_from": "id"}, "needs JSON")],
)
def test_a_path_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        SourceSettings(topic="tools/+", **keys)
