"""Keeps the history within its retention."""

import asyncio
import time

from services.storage.history import History, HistoryUnavailable

_EXPIRE_PERIOD_S = 3600.0


async def expire_regularly(history: History) -> None:
    while True:
        try:
            await history.expire(time.time())
        except HistoryUnavailable:
            await asyncio.sleep(60)
        else:
            await asyncio.sleep(_EXPIRE_PERIOD_S)
