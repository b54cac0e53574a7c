"""The broker that packtwin runs when it is given none: `nats-server`, speaking MQTT 3.1.1."""

import asyncio
import ctypes
import json
import signal
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

from services.addresses import is_loopback, split_listen
from services.errors import UserError
from services.intake.broker import MqttSettings
from services.intake.nats_server import nats_server_path

log = structlog.get_logger()

_START_TIMEOUT_S = 60
_PR_SET_PDEATHSIG = 1


@asynccontextmanager
async def embedded_broker(settings: MqttSettings, folder: Path) -> AsyncIterator[None]:
    """Run the broker with its queue in `folder`, and start it again if it dies."""
    broker = _Broker(settings, folder.resolve())
    try:
        await broker.start()
        keeper = asyncio.create_task(broker.keep_alive())
        try:
            yield
        finally:
            keeper.cancel()
    finally:
        await broker.stop()


class _Broker:
    def __init__(self, settings: MqttSettings, folder: Path) -> None:
        self._settings, self._folder = settings, folder
        self._process: asyncio.subprocess.Process | None = None
        if not is_loopback(split_listen(settings.listen)[0]) and not settings.password:
            raise UserError(
                f"mqtt.listen {settings.listen} would let other machines publish and read: "
                "set mqtt.username and mqtt.password, or listen on 127.0.0.1"
            )

    async def start(self) -> None:
        self._check_port()
        self._folder.mkdir(mode=0o700, exist_ok=True)
        config_path, log_path = self._folder / "nats.conf", self._folder / "nats.log"
        config_path.write_text(json.dumps(self._config(log_path), indent=2, ensure_ascii=False))
        program = await asyncio.to_thread(nats_server_path)
        log.info("starting the embedded broker", program=str(program))
        self._process = process = await asyncio.create_subprocess_exec(
            *(program, "--config", config_path),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C reaches packtwin alone, which stops things in order
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        for _ in range(_START_TIMEOUT_S * 20):
            if process.returncode is not None:
                break
            with suppress(OSError):
                _, writer = await asyncio.open_connection(*self._settings.address)
                return writer.close()
            await asyncio.sleep(0.05)
        raise UserError(f"the embedded broker did not start; see {log_path}")

    async def keep_alive(self) -> None:
        while self._process:
            log.warning("the embedded broker stopped; restarting it", status=await self._process.wait())
            await asyncio.sleep(1)
            try:
                await self.start()
            except (UserError, OSError) as error:
                log.error("cannot restart the embedded broker", cause=str(error))

    async def stop(self) -> None:
        if (process := self._process) and process.returncode is None:
            process.terminate()
            try:
                await asyncio.wait_for(process.wait(), 10)
            except TimeoutError:
                process.kill()
                await process.wait()

    def _check_port(self) -> None:
        host, port = split_listen(self._settings.listen)
        try:
            socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            ).close()
        except OSError as error:
            cause = str(error.strerror).split(" (")[0].lower()
            raise UserError(
                f"cannot run a broker on {self._settings.listen}: {cause}. "
                f'To use one that is there, set mqtt.url = "{self._settings.broker_url}"; '
                "or pick another port with mqtt.listen"
            ) from error

    def _config(self, log_path: Path) -> dict[str, Any]:
        settings = self._settings
        config = {
            "server_name": "packtwin",
            "host": "127.0.0.1",
            "port": -1,  # NATS's own protocol cannot be switched off; any free port will do
            "log_file": str(log_path),
            "logfile_size_limit": 1_000_000,
            "logfile_max_num": 2,
            "max_payload": 8 * 1024 * 1024,  # over the decoder's limit, so that the reject is counted there
            "jetstream": {"store_dir": str(self._folder), "sync_interval": "5s"},
            "mqtt": {"listen": settings.listen, "ack_wait": "5s"},
        }
        if settings.password:
            config["authorization"] = {
                "user": settings.username,
                "password": settings.password_text,
            }
        return config


def _end_with_parent() -> None:
    """Have the kernel stop the broker even if packtwin is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
