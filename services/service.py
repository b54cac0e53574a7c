"""The whole service, from start to a clean stop on Ctrl-C or SIGTERM."""

import asyncio
import gc
import signal
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from typing import Any

import structlog

from services.api.server import serving
from services.config import Config
from services.errors import UserError
from services.logging_setup import configure_logging
from services.ports import Backend
from services.standalone.node import run_standalone
from services.tasks import background
from twin.chips.review import design_warnings
from twin.forecast.warmup import warm_up

log = structlog.get_logger()

Companion = Callable[[str, Backend], Coroutine[Any, Any, None]]


def run_service(config: Config, companion: Companion) -> None:
    """Serve until told to stop. `companion` runs alongside, given the API's URL and the backend."""
    config.api.check_exposure()
    configure_logging(config.log)
    for name, profile in config.profiles.items():
        for warning in design_warnings(profile):
            log.warning("a profile may not work as meant", profile=name, warning=warning)
    if any(profile.capacity_ah for profile in config.profiles.values()):
        log.info("loading the cell model; the first start after an install compiles it, in under a minute")
        warm_up()
    gc.set_threshold(50_000, 20, 100)  # batches make many short-lived objects, and next to no cycles
    try:
        asyncio.run(_serve(config, companion))
    except ExceptionGroup as group:
        mistakes, faults = group.split(UserError)
        if mistakes is None or faults is not None:
            raise
        raise _first_of(mistakes) from None


def _first_of(error: BaseException) -> BaseException:
    return _first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def _run_backend(config: Config, tasks: asyncio.TaskGroup) -> AbstractAsyncContextManager[Backend]:
    if config.cluster is None:
        return run_standalone(config, tasks)
    from services.cluster.node import run_cluster  # one machine need not load the NATS client

    return run_cluster(config, tasks)


async def _serve(config: Config, companion: Companion) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with (
        asyncio.TaskGroup() as tasks,
        _run_backend(config, tasks) as backend,
        serving(config.api, backend) as url,
        background(tasks, companion(url, backend)),
    ):
        await stop.wait()
        log.info("stopping")
