"""What docs/firmware.md tells firmware to send."""

import json
import re

import msgspec

from services.intake.readings import PROTECTIONS
from tests.support.gateways import NOW
from tests.support.intake import Intake
from tests.support.paths import ROOT

PAGE = (ROOT / "docs/firmware.md").read_text()


def test_each_example_gives_the_samples_that_it_shows():
    least, uptime, cut, named = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    for example, settings, pack in [
        (least, {}, "vac"),
        (cut, {}, "vac"),
        (named, {"pack_from": "battery"}, "B-0042"),
    ]:
        intake, sent = Intake(**settings).send(example, 10), json.loads(example)
        sent.pop("battery", None)
        assert json.loads(msgspec.json.encode(intake.samples)) == [sent | {"pack": pack}]
        assert (intake.rejects, intake.doubts) == ([], [])
    assert [sample.ts for sample in Intake().send(uptime).samples] == [NOW - 1690, NOW - 1685]


def test_it_lists_every_fault():
    table = PAGE.partition("| Of | `fault` |")[2].partition("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(PROTECTIONS)
