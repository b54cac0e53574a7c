"""`packtwin rebuild` and `dry-run`, against a service that each test starts."""

import json

import pytest

from services.cli import dry_run, rebuild
from services.errors import UserError
from services.ports import Rebuild, Unavailable
from tests.support.api import T0, backend_in
from tests.support.dry_runs import FLAT, VACUUM, samples_of, store, vacuum


@pytest.fixture
async def backend(tmp_path, monkeypatch):
    monkeypatch.setattr(rebuild, "_POLL_S", 0.01)
    async with backend_in(tmp_path, profiles={"vacuum": VACUUM, "unused": VACUUM}) as backend:
        await store(backend, samples_of(vacuum(FLAT), 900))
        yield backend


def go_through(backend, *stages):
    """Make each request for progress get the next stage, and the last one from then on."""
    stages = list(stages)

    async def rebuilds(pack=None):
        stage = stages.pop(0) if len(stages) > 1 else stages[0]
        if isinstance(stage, Exception):
            raise stage
        return [Rebuild(pack="vacuum-1", profile="vacuum", reason="request", **stage)]

    backend.fleet.rebuilds = rebuilds


@pytest.mark.parametrize("target", [["vacuum-1"], ["--profile", "vacuum"]])
async def test_rebuild_waits_through_trouble_and_tells_what_changed(backend, run, target):
    held_up = {"state": "waiting", "cause": "the history is down"}
    done = {"state": "done", "progress": 1, "samples": 1200, "added": 2, "superseded": 5}
    go_through(backend, held_up, held_up, Unavailable("restarting"), {"state": "running"}, done)
    lines = await run(rebuild, *target, "--start", "2023-11-14T22:13:20Z")
    assert backend.fleet.rebuilt["vacuum-1"].start == T0
    assert [line for line in lines if "Waiting" in line] == [
        "Waiting: the history is down",
        "Waiting: restarting.",
    ]
    assert lines[-1].split() == ["vacuum-1", "request", "done", "100%", "1,200", "0", "2", "5", "-"]


async def test_a_failed_rebuild_fails_the_command(backend, run):
    go_through(backend, {"state": "failed", "cause": "no samples"})
    with pytest.raises(UserError, match="the rebuild failed"):
        await run(rebuild, "vacuum-1")


async def test_a_rebuild_is_queued_and_looked_at_later(run):
    assert await run(rebuild, "--status") == ["No rebuilds match."]
    await run(rebuild, "vacuum-1", "--no-wait")
    (line,) = await run(rebuild, "--status", "--json")
    assert json.loads(line)["state"] == "waiting"


async def test_dry_run_answers_with_a_table_and_its_doubts(run):
    lines = await run(dry_run, "vacuum-1", "--set", "protector.uv_v=2.5")
    assert lines[0].endswith("0 to 1 trips, against 1 at present.")
    assert lines[3].split() == ["under_voltage", "1", "1", "0", "to", "1"]
    assert lines[5].startswith("under_voltage: The pack was cut off at 2.70 V")


async def test_dry_run_takes_a_part_and_keys(run):
    keys = ["--set", "protector.bleed_ohm=", "--set", "chemistry=nca"]
    (line,) = await run(dry_run, "--profile", "vacuum", "--part", "HTL6305AAL,sense_mohm=2", *keys, "--json")
    trial = json.loads(line)["trial"]
    assert (trial["protector"], trial["chemistry"]) == ({"part": "HTL6305AAL", "sense_mohm": 2}, "nca")


@pytest.mark.parametrize(
    ("command", "arguments", "complaint"),
    [
        (rebuild, [], "either a pack's name or --profile"),
        (rebuild, ["vacuum-1", "--profile", "vacuum"], "either a pack's name or --profile"),
        (rebuild, ["--profile", "unused"], "no pack is under the profile 'unused'"),
        (rebuild, ["--status", "--start", "-1d"], "--status queues nothing"),
        (dry_run, ["vacuum-1", "--set", "uv_v"], "should look like"),
        (dry_run, ["vacuum-1", "--set", "capacity_ah=nan"], "changes.capacity_ah"),
        (dry_run, ["vacuum-1", "--set", "cells=5", "--set", "cells.x=1"], "already set"),
    ],
)
async def test_mistakes_are_named(run, command, arguments, complaint):
    with pytest.raises(UserError, match=complaint):
        await run(command, *arguments)
