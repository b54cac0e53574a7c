"""`packtwin simulate`, as a user runs it."""

import asyncio
import json
import time
import tomllib

import aiomqtt
import pytest

from services.simulator.designs import profiles
from tests.support.cli import packtwin
from tests.support.servers import Mosquitto


def test_the_printed_profiles_are_the_designs():
    assert tomllib.loads(packtwin("simulate", "--profiles").stdout) == {"profiles": profiles()}


def test_a_file_gets_json_lines_that_end_now(tmp_path):
    result = packtwin("simulate", "--output", tmp_path / "f.jsonl", "--packs", 3, "--duration", 600)
    samples = [json.loads(line) for line in (tmp_path / "f.jsonl").read_text().splitlines()]
    assert result.returncode == 0
    assert len(samples) == 3 * 300
    assert {sample["pack"] for sample in samples} == {"vacuum-01", "radio-01", "vacuum-02"}
    assert time.time() - 120 < samples[-1]["ts"] < time.time()


async def test_it_publishes_to_the_configured_broker(mosquitto, tmp_path):
    (tmp_path / "c.toml").write_text(f'[mqtt]\nurl = "{mosquitto.url}"\n')
    arguments = ["--config", tmp_path / "c.toml", "--topic", "simulate/{pack}", "--packs", 1, "--duration", 1]
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe("simulate/#", qos=1)
        result = await asyncio.to_thread(packtwin, "simulate", *arguments)
        assert result.returncode == 0, result.stderr
        message = await anext(client.messages)
    assert str(message.topic) == "simulate/vacuum-01"
    assert len(json.loads(message.payload)["cells"]) == 5


def test_a_refusal_by_the_broker_is_one_line(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        result = packtwin("simulate", "--broker", broker.url, "--packs", 1)
    assert result.returncode == 1
    assert "cannot publish to the MQTT broker" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--output", "-"], "needs --duration"),
        (["--output", "absent/f.jsonl", "--duration", 1], "cannot write absent/f.jsonl"),
        (["--output", "-", "--duration", 1, "--topic", "packs/#"], "{pack}"),
        (["--output", "-", "--duration", 1, "--field"], "--field needs a broker"),
    ],
)
def test_mistakes_are_named(arguments, complaint, tmp_path):
    result = packtwin("simulate", *arguments, cwd=tmp_path)
    assert result.returncode != 0
    assert complaint in result.stderr
    assert "Traceback" not in result.stderr
