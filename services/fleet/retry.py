"""Waits out a store's outage."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from services.ports import Unavailable

Result = TypeVar("Result")

RETRY_S = 0.25


async def insist(
    attempt: Callable[[], Awaitable[Result]], report: Callable[[str | None], None] = lambda _: None
) -> Result:
    """Try until the store is there. `report` hears the cause of each failure, and `None` on success."""
    while True:
        try:
            result = await attempt()
        except Unavailable as error:
            report(str(error))
            await asyncio.sleep(RETRY_S)
        else:
            report(None)
            return result
