import subprocess
import sys

import numba
import pytest

from tests.support.paths import ROOT
from twin.cells.kernels import Kernel, helper


@helper
def _doubled(number):
    return 2 * number


def _tripled(number):
    return _doubled(number) + number


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_a_kernel_compiles_with_nowhere_to_cache_it(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert Kernel(_tripled).run(2.0) == 6.0


def test_a_changed_helper_is_not_taken_from_the_cache(monkeypatch):
    assert Kernel(_tripled).run(2.0) == 6.0
    monkeypatch.setattr(_doubled, "__code__", (lambda number: 5 * number).__code__)
    assert Kernel(_tripled).run(2.0) == 12.0


def test_importing_the_twin_does_not_import_numba():
    subprocess.run(
        [sys.executable, "-c", "import sys, twin; assert 'numba' not in sys.modules"], cwd=ROOT, check=True
    )
