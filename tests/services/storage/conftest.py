import pytest

from tests.support.history import Database


@pytest.fixture
def database(influxdb):
    return Database(influxdb.url)
