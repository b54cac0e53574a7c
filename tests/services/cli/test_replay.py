"""`packtwin replay`, run as a user runs it."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.cli import COMMAND, environment, packtwin
from tests.support.learning import Undisturbed, first_discharge, life, write_log
from tests.support.logs import discharge_csv
from tests.support.paths import SHARED, needs_shared

FLAGS = ("--part", "generic,uv_v=2.8", "--chemistry", "NMC", "--capacity", "0.7")
CONFIG = """
[profiles.bench]
packs = ["bench-*"]
cells = 2
chemistry = "nmc"
capacity_ah = 0.7
protector = { part = "generic", uv_v = 2.8 }
"""


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "bench-1.csv"
    path.write_text(discharge_csv())
    return path


def objects(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_json_has_only_events_and_states_and_the_flags_stand_in_for_a_config(log, tmp_path):
    (tmp_path / "packtwin.toml").write_text(CONFIG)
    done = packtwin("replay", log, "--json", "--states", cwd=tmp_path)
    lines = objects(done)
    assert sum(line["type"] == "state" for line in lines) == 120
    trip = next(line for line in lines if line.get("kind") == "trip")
    assert (trip["pack"], trip["profile"], trip["protection"], trip["cell"]) == (
        "bench-1",
        "bench",
        "under_voltage",
        2,
    )
    assert "Read 120 samples" in done.stderr

    by_flags = objects(packtwin("replay", log, "--json", *FLAGS))
    assert [event["id"] for event in by_flags] == [line["id"] for line in lines if line["type"] == "event"]


def test_the_timeline_tells_the_reading_then_forecasts_then_the_trip_then_a_summary(log, tmp_path):
    done = packtwin("replay", log, *FLAGS, "--plot", tmp_path / "run.png")
    told = [
        "'cell1', 'cell2' in V",
        "forecast       under voltage: cell 2 trips in",
        "  trip  ",
        "1 × under voltage trip",
    ]
    places = [done.stdout.index(text) for text in told]
    assert places == sorted(places)
    assert done.stderr == ""
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_packs_teach_a_later_one_and_the_summary_has_their_lives_and_what_they_taught(tmp_path):
    messages = life("tracker-1") + life("tracker-2") + first_discharge("tracker-3")
    log, taught = write_log(tmp_path, messages), Undisturbed(messages)
    assert taught.states["tracker-3"] != Undisturbed(messages, learn=False).states["tracker-3"]

    lines = objects(packtwin("replay", log, "--json", "--summary", cwd=tmp_path))
    *states, learnt = (line for line in lines if line["type"] != "event")
    assert states == [state.model_dump(mode="json") for state in taught.states.values()]
    assert (learnt["type"], learnt["profile"], learnt["measured_packs"]) == ("learnt", "tracker", 2)

    text, first = packtwin("replay", log, cwd=tmp_path).stdout, taught.states["tracker-1"]
    (cell,) = first.life.cells
    assert f"  life      {first.soh:.0%} health, {first.life.cycles:.1f} cycles" in text
    assert f"  each cell {cell.capacity_ah:.2f} Ah; {cell.resistance_mohm:.1f} mΩ" in text
    assert f"  treated   discharges {first.life.treatment.depth_of_discharge:.0%} deep, peak load 1.2" in text
    assert "\nLearnt from 2 packs of tracker (IP3102AK, lco, 1.2 Ah)\n  cells     1." in text
    assert "Learnt" not in packtwin("replay", log, "--pack", "tracker-1", cwd=tmp_path).stdout


@needs_shared
def test_a_measured_discharge_is_forecast_and_then_trips(tmp_path):
    run = SHARED / "runs" / "trips" / "samsung30q-2C"
    profile = json.loads(run.with_suffix(".json").read_text())["profile"]
    (tmp_path / "run.toml").write_text(f'[profiles.run]\npacks = ["*"]\n{profile}')
    timeline = packtwin("replay", run.with_suffix(".csv"), "--config", tmp_path / "run.toml").stdout
    assert timeline.index("forecast       under voltage") < timeline.index("20:54:49  trip  ")


def test_standard_input_is_read_and_json_is_utf8_in_any_locale():
    ascii_only = environment(LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    line = '{"pack": "Küche", "ts": 1780000000, "cells": [3.7]}'.encode()
    done = subprocess.run(
        [*COMMAND, "replay", "-", "--json", "--states"], input=line, capture_output=True, env=ascii_only
    )
    assert objects(done)[0]["pack"] == "Küche"


def test_a_closed_pipe_is_no_traceback(log):
    log.write_text(discharge_csv(3000))
    command = [*COMMAND, "replay", log, "--json", "--states"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment()
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"Error" not in process.stderr.read()


def test_a_long_run_shows_progress_on_a_terminal_and_keeps_it_out_of_the_json(log):
    impatient = (
        "import services.cli.log_input as m; m._QUIET_S = 0; from services.cli.main import main; main()"
    )
    terminal, stderr = pty.openpty()
    command = [sys.executable, "-c", impatient, "replay", log, "--json", "--states"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, env=environment(TERM="xterm"))
    os.close(stderr)
    shown = b""
    with suppress(OSError), os.fdopen(terminal, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    assert b"Replaying" in shown
    assert sum(line["type"] == "state" for line in objects(done)) == 120


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (("--part", "HTL6305AA"), "HTL6305AAA"),
        (("--timezone", "Europe/Berln"), "Europe/Berlin"),
        (("--encoding", "hex"), "no text encoding"),
        (("--plot", "run.csv"), "should end in .png"),
    ],
)
def test_a_mistake_gets_one_line(log, flags, complaint):
    done = packtwin("replay", log, *flags)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert complaint in done.stderr
