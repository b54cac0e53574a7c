"""Gets the compiled kernels ready ahead of the first sample."""

from twin.cells.model import CellModel
from twin.chips.board import Board
from twin.forecast.forecaster import Forecaster
from twin.profile import Profile
from twin.sample import Sample


def warm_up() -> None:
    """Load the kernels from Numba's cache, or compile them on the first run after an install."""
    profile = Profile(chemistry="nmc", capacity_ah=1)
    cells, sample = CellModel(profile), Sample(ts=0.0, cells=(3.7,), current=-1.0)
    cells.update(sample, None)
    cells.project(1.0)
    cells.facts()
    Forecaster(profile).step(sample, cells, Board(profile), [])
