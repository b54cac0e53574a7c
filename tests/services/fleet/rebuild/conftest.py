import pytest

from services.fleet import snapshots
from tests.support.commit_loop import SqliteStores
from tests.support.history import new_bucket
from tests.support.rebuilds import bench_on


@pytest.fixture(autouse=True)
def close_snapshots(monkeypatch):
    monkeypatch.setattr(snapshots, "MOST_SAMPLES_APART", 40)


@pytest.fixture
def one_machine(mosquitto, tmp_path):
    """A factory, since a bench's tasks must begin and end in the test's own."""
    return lambda: bench_on(SqliteStores(mosquitto, tmp_path), tmp_path)


@pytest.fixture
def either(stores, tmp_path, influxdb):
    """One machine on SQLite, and JetStream on InfluxDB."""
    settings = {} if isinstance(stores, SqliteStores) else {"url": influxdb.url, "bucket": new_bucket()}
    return lambda: bench_on(stores, tmp_path, **settings)
