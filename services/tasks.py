"""The lifetimes of the service's long-running tasks."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

import structlog

log = structlog.get_logger()

_RESTART_S = 5.0


@asynccontextmanager
async def background(
    tasks: asyncio.TaskGroup, work: Coroutine[Any, Any, None]
) -> AsyncIterator[asyncio.Task[None]]:
    """Run `work` for the length of the block. If it fails, `tasks` ends the service."""
    task = tasks.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


async def keep_running(work: Callable[[], Awaitable[None]]) -> None:
    """For work that resumes from durable state, and whose failure should not stop intake."""
    while True:
        try:
            return await work()
        except Exception:
            log.exception("a background task failed; starting it again")
        await asyncio.sleep(_RESTART_S)
