import shutil
from importlib.metadata import PackageNotFoundError, PathDistribution, distribution

import pytest

from services.web import uplot
from tests.support.api import backend_in, client_of, refusal

ROUTES = {uplot.SCRIPT: "/static/uplot/uplot.js", uplot.STYLES: "/static/uplot/uplot.min.css"}
each_file = pytest.mark.parametrize("name", ROUTES)


@pytest.fixture
async def client(tmp_path):
    async with backend_in(tmp_path) as backend, client_of(backend) as client:
        yield client


@pytest.fixture
def vendor(tmp_path, monkeypatch):
    """A copy of the installed files, which is served in their place."""
    installed = distribution("youplot").locate_file("youplot/vendor")
    monkeypatch.setattr(uplot, "distribution", lambda _: PathDistribution(tmp_path / "youplot.dist-info"))
    return shutil.copytree(installed, tmp_path / "youplot" / "vendor")


@each_file
async def test_a_file_is_served_only_while_it_is_the_releases(client, vendor, name):
    released = (vendor / name).read_bytes()
    assert (await client.get(ROUTES[name])).content.startswith(released)
    (vendor / name).write_bytes(released + b" ")
    status, detail = refusal(await client.get(ROUTES[name]))
    assert status == 500 and f"{name} differs from uPlot {uplot.VERSION}'s" in detail


@each_file
async def test_a_missing_file_is_named(client, vendor, name):
    (vendor / name).unlink()
    status, detail = refusal(await client.get(ROUTES[name]))
    assert status == 500 and f"{name}, which cannot be read" in detail


async def test_without_the_package_the_rest_is_served(client, monkeypatch):
    def missing(name):
        raise PackageNotFoundError(name)

    monkeypatch.setattr(uplot, "distribution", missing)
    assert "pip install" in refusal(await client.get(ROUTES[uplot.SCRIPT]))[1]
    assert (await client.get("/")).status_code == 200
