"""What every store must do: SQLite, InfluxDB, and mocks of InfluxDB's later versions."""

from contextlib import AsyncExitStack, nullcontext

import pytest

from services.storage.backends import open_history
from services.storage.influx.store import InfluxHistory
from services.storage.settings import RetentionSettings
from tests.support.history import (
    bucket_on_any_server,
)
from tests.support.influx_mocks import MockInflux2, MockInflux3

STORES = {
    "sqlite": lambda _: nullcontext(),
    "influxdb": bucket_on_any_server,
    "mock-2": lambda request: MockInflux2(request.getfixturevalue("influxdb").url).running(),
    "mock-3": lambda request: MockInflux3(request.getfixturevalue("influxdb").url).running(),
}


@pytest.fixture(params=STORES)
async def open_store(request, tmp_path):
    """Opens the test's one store, as often as it likes."""
    async with STORES[request.param](request) as influxdb, AsyncExitStack() as stack:

        def open_store(**retention):
            store = open_history(tmp_path / "data", influxdb, RetentionSettings(**retention))
            stack.push_async_callback(store.close)
            return store

        yield open_store


@pytest.fixture
async def can_expire(history):
    if isinstance(history, InfluxHistory) and not await history.can_expire():
        pytest.skip("InfluxDB 3 cannot delete points")


@pytest.fixture
def history(open_store):
    return open_store()
