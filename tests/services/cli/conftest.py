import asyncio

import pytest
from click.testing import CliRunner

from services.api.server import serving
from services.api.settings import ApiSettings
from tests.support.api import ADMIN_TOKEN, TOKENS, backend_in
from tests.support.servers import free_port


@pytest.fixture
async def backend(tmp_path):
    async with backend_in(tmp_path) as backend:
        yield backend


@pytest.fixture
def settings():
    return ApiSettings(listen=f"127.0.0.1:{free_port()}", **TOKENS)


@pytest.fixture
def config(tmp_path, settings):
    path = tmp_path / "packtwin.toml"
    path.write_text(f'[api]\nlisten = "{settings.listen}"\nadmin_token = "{ADMIN_TOKEN}"\n')
    return path


@pytest.fixture
async def run(backend, settings, config):
    """Runs a command that finds the service through its configuration. Returns the lines printed."""

    async def run(module, *arguments):
        arguments = ["--config", str(config), *arguments]
        result = await asyncio.to_thread(
            CliRunner().invoke, module.command, arguments, catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.output.splitlines()

    async with serving(settings, backend):
        yield run
