import pytest

from tests.support.commit_loop import JetStreamStores, SqliteStores
from tests.support.nats import LoneNats, connected


@pytest.fixture(params=["sqlite", "jetstream"])
async def stores(request, tmp_path, mosquitto):
    """Every test that takes this is a contract, which each set of adapters must keep."""
    if request.param == "sqlite":
        yield SqliteStores(mosquitto, tmp_path)
    else:
        with LoneNats(tmp_path / "nats") as server:
            async with connected(server, partitions=1) as layout:
                yield JetStreamStores(server, layout)
