"""`packtwin packs`, `events`, `alerts` and `learnt`, against a service that each test starts."""

import asyncio
import csv
import json
import subprocess

import pytest

from services.api.server import serving
from services.cli import alerts, events, learnt, packs
from services.errors import UserError
from services.notify.book import AlertBook
from tests.support.api import READ_TOKEN, T0, answer_with, summary, trip
from tests.support.cli import COMMAND, environment, packtwin
from tests.support.ports import firing
from twin.state import FleetReport


async def test_packs_prints_those_that_need_attention_first(backend, run):
    fleet = [
        summary("vac-1", profile="vacuum", soc=0.5, current=-9.8, spread_mv=12.0, next_trip_ts=T0 + 600),
        summary("vac-2", soc=0.0, tripped=("under_voltage",), alerts=(("trip", "warning"),)),
    ]
    answer_with(backend.fleet, "summaries", fleet)
    assert await run(packs) == [
        "Pack   Profile  Charge  Health  Current A  Spread mV  Trip in  Last sample (UTC)    Status",
        "vac-2  -            0%       -          -          -        -  2023-11-14 22:13:20  tripped: under_voltage, trip",  # noqa: E501
        "vac-1  vacuum      50%       -      -9.80         12   10 min  2023-11-14 22:13:20  ok",
    ]
    assert [json.loads(line)["pack"] for line in await run(packs, "C-1", "--json")] == ["vac-1"]
    assert await run(packs, "--status", "offline") == ["No packs match."]


async def test_a_limit_spans_pages_and_says_when_it_cut_the_list(backend, run):
    answer_with(backend.fleet, "summaries", [summary(f"vac-{n}") for n in range(1200)])
    assert len(await run(packs, "--limit", "0", "--json")) == 1200
    _, *rows, remark = await run(packs, "--limit", "1100", "--sort", "-soc")
    assert (len(rows), remark) == (1100, "These are the first 1100 packs; --limit 0 shows all.")


async def test_names_reach_the_terminal_as_text(backend, run):
    answer_with(backend.fleet, "summaries", [summary("[red]\x1b]0;x\x07\n\u202e電池")])
    _, row = await run(packs)
    assert row.startswith(r"[red]\x1b]0;x\x07\n\u202e電池 ")


async def test_events_are_listed_counted_and_exported(backend, run):
    await backend.history.write([], [trip(cell=3), trip("vac-2", T0 + 1), trip("vac-2", T0 + 2)])
    _, row = await run(events, "--pack", "vac-1", "--end", "-7d")
    assert (
        " ".join(row.split()) == "2023-11-14 22:13:20 vac-1 trip under_voltage 3 - Cell 3 fell under 2.70 V"
    )
    assert await run(events, "--by", "pack") == ["Pack   Events", "vac-2       2", "vac-1       1"]
    assert [row["pack"] for row in csv.DictReader(await run(events, "--csv"))] == ["vac-2", "vac-2", "vac-1"]


async def test_superseded_events_are_listed_on_request(backend, run):
    await backend.history.write([], [trip()])
    await backend.history.supersede("vac-1", None, None)
    assert await run(events, "--by", "pack", "--superseded") == ["Pack   Events", "vac-1       1"]
    header, row = await run(events, "--superseded")
    assert row[header.index("Superseded") :].startswith("yes")
    assert len(await run(events, "--csv")) == 1


async def test_alerts_are_listed_acknowledged_and_silenced(backend, run):
    alert = firing()
    await AlertBook(backend.registry).fold([alert])
    _, row = await run(alerts)
    assert row.startswith(alert.id) and row.endswith("firing  Cells are 120 mV apart")
    assert "acknowledged" in (await run(alerts, "--acknowledge", alert.id))[1]
    await run(alerts, "--silence", alert.id, "--until", "2150-01-01")
    assert "silenced until 2150-01-01 00:00:00" in (await run(alerts, "--status", "all"))[1]


async def test_each_mistake_is_one_line_with_its_cause(run, config, settings):
    for module, arguments, cause in [
        (events, ["--kind", "trp"], "did you mean 'trip'"),
        (events, ["--csv", "--by", "day"], "--by and --csv do not go together"),
        (alerts, ["--silence", "x"], "--silence and --until need each other"),
        (alerts, ["--acknowledge", "x", "--token", READ_TOKEN], "This token can only read"),
        (packs, ["--token", "wrong"], "The token is neither"),
        (packs, ["--url", "mqtt://127.0.0.1"], "--url: should look like"),
        (packs, ["--url", f"{settings.listen}/elsewhere"], "There is nothing at"),
    ]:
        with pytest.raises(UserError, match=cause):
            await run(module, *arguments)
    config.write_text(f'[api]\nlisten = "{settings.listen}"\n')
    with pytest.raises(UserError, match="needs a token: give --token"):
        await run(packs)


async def test_a_stopped_service_is_named_without_a_traceback(backend, settings, config):
    async with serving(settings, backend) as url:
        pass
    result = packtwin("packs", "--config", config)
    assert result.returncode == 1
    assert result.stderr.startswith(f"packtwin: cannot reach {url} ") and result.stderr.count("\n") == 1


async def test_following_misses_nothing_across_a_restart(backend, settings, config):
    waiting, read = asyncio.Event(), backend.feed.read
    backend.feed.read = lambda after, limit: waiting.set() or read(after, limit)
    async with serving(settings, backend):
        follower = await asyncio.create_subprocess_exec(
            *COMMAND, "events", "--follow", "--config", config, stdout=subprocess.PIPE, env=environment()
        )
        await waiting.wait()
        backend.feed.add(trip("before"))
        first = await follower.stdout.readline()
    try:
        backend.feed.add(trip("mean\u2028while"))
        async with serving(settings, backend):
            second = await follower.stdout.readline()
    finally:
        follower.terminate()
        await follower.wait()
    assert [first.split()[2], second.split()[2]] == [b"before", rb"mean\u2028while"]


async def test_learnt_has_a_row_for_each_profile_and_says_who_is_left_out(backend, run):
    assert [line.split()[:4] for line in (await run(learnt))[1:]] == [
        ["vacuum", "0", "0", "-"],
        ["drill", "0", "0", "-"],
    ]
    report = FleetReport(
        packs=5,
        measured_packs=4,
        left_out={"vac-\x1b9": "it seems to be lfp"},
        capacity_ah={"p10": 2.3, "p50": 2.41, "p90": 2.5},
        ageing={"packs": 2, "life_cycles": {"p10": 400, "p50": 512, "p90": 640}, "soh": []},
        interval_scale={},
    )
    answer_with(backend.fleet, "learnt", report)
    _, row, remark = await run(learnt, "vacuum")
    assert " ".join(row.split()) == "vacuum 5 4 2.41 (2.30 to 2.50) - 512 (400 to 640) - 1"
    assert remark == "vac-\\x1b9 is left out of vacuum: it seems to be lfp."
    (line,) = await run(learnt, "vacuum", "--json")
    assert json.loads(line) == {"profile": "vacuum"} | report.model_dump(mode="json")
    with pytest.raises(UserError, match="no profile 'a/b'"):
        await run(learnt, "a/b")
