import os
import sys
import sysconfig

import pytest
from structlog.testing import capture_logs

from services.errors import UserError
from services.intake import nats_server
from services.intake.nats_server import nats_server_path
from tests.support.servers import eventually
from tests.support.service import Service


def script(folder, text):
    folder.mkdir(exist_ok=True)
    (path := folder / "nats-server").write_text(text)
    path.chmod(0o755)
    return path


def of_version(folder, version):
    return script(folder, f"#!/bin/sh\necho nats-server: v{version}\n")


@pytest.fixture
def packaged(tmp_path, monkeypatch):
    """In an activated environment, with two more folders on PATH."""
    path = of_version(tmp_path / "venv", "2.15.1")
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(path.parent))
    monkeypatch.setattr(sys, "argv", [str(path.with_name("packtwin"))])
    monkeypatch.setenv("PATH", os.pathsep.join(str(tmp_path / name) for name in ("venv", "first", "second")))
    return path


@pytest.mark.parametrize("version", ["2.14.0", "2.15.0-RC.1", "2.100.3", "3.0.0"])
def test_a_new_enough_one_on_path_is_preferred(tmp_path, packaged, version):
    own = of_version(tmp_path / "first", version)
    assert nats_server_path() == own


def test_the_packaged_one_is_known_through_a_linked_folder(tmp_path, packaged):
    (tmp_path / "first").symlink_to(packaged.parent)
    own = of_version(tmp_path / "second", "2.14.0")
    assert nats_server_path() == own


def test_the_packaged_one_need_not_be_on_path(packaged, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with capture_logs() as logged:
        assert nats_server_path() == packaged
    assert logged == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#!/bin/sh\necho nats-server: v2.9.10\n", "it is version 2.9.10, older than 2.14"),
        ("#!/bin/sh\necho nats-server: v2.12.8\n", "it is version 2.12.8, older than 2.14"),
        ("#!/bin/sh\nprintf '\\377'; exit 1\n", "it does not tell its version"),
        ("#!/bin/sh\nexec /bin/sleep 30\n", "it does not tell its version"),
        ("for another machine", "it cannot be run (Exec format error)"),
    ],
)
def test_an_unfit_one_is_passed_over_with_its_cause(tmp_path, packaged, monkeypatch, text, cause):
    monkeypatch.setattr(nats_server, "_ANSWER_TIMEOUT_S", 1)
    unfit = script(tmp_path / "first", text)
    with capture_logs() as logged:
        assert nats_server_path() == packaged
    assert [(line["path"], line["cause"]) for line in logged] == [(str(unfit), cause)]


def test_with_no_fit_one_the_error_says_what_was_found(tmp_path, packaged):
    packaged.unlink()
    with pytest.raises(UserError, match=r"needs nats-server 2\.14 or later, and there is none.*mqtt\.url"):
        nats_server_path()
    of_version(tmp_path / "first", "2.9.10")
    with pytest.raises(UserError, match=r"first/nats-server is version 2\.9\.10"):
        nats_server_path()


async def test_the_service_runs_the_one_on_path_and_names_it(tmp_path):
    own = script(tmp_path / "bin", f'#!/bin/sh\necho "$1" >> "$0.calls"\nexec "{nats_server_path()}" "$@"\n')
    service = Service(tmp_path / "service")
    service.environment["PATH"] = f"{sysconfig.get_path('scripts')}{os.pathsep}{own.parent}"
    with service:
        await service.send("my-pack", [{"cells": [3.7]}])
        await eventually(lambda: service.get("packs/my-pack"))
    assert own.with_suffix(".calls").read_text().split() == ["--version", "--config"]
    assert str(own) in service.log
