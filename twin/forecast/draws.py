"""The ensemble's random numbers: one fixed table, so that a forecast depends on nothing but the pack."""

from statistics import NormalDist

import numpy as np

from twin.cells.futures import NORMALS
from twin.cells.kernels import Floats

MEMBERS = 32

# The columns: those of the use and the chips, then those that draw the pack.
LOAD_SIZE, LOAD_KIND, THRESHOLD, PACK = range(4)
_ROUNDS = 10


def _normal_table() -> Floats:
    """Mirrored pairs of members. Every column holds the normal quantiles, and near ones hardly correlate."""
    pairs = MEMBERS // 2
    sizes = np.array([NormalDist().inv_cdf(0.5 + (rank + 0.5) / MEMBERS) for rank in range(pairs)])
    stream = np.random.RandomState(0)  # one that NumPy never changes
    squares = []
    for _ in range(0, PACK + NORMALS, pairs):
        square = stream.standard_normal((pairs, pairs))
        for _ in range(_ROUNDS):
            left, _, right = np.linalg.svd(square)
            square = left @ right
            square = np.sign(square) * sizes[np.abs(square).argsort(axis=0).argsort(axis=0)]
        squares.append(square)
    half = np.hstack(squares)
    return np.vstack([half, -half])


NORMAL = _normal_table()
UNIFORM = (NORMAL.argsort(axis=0).argsort(axis=0) + 0.5) / MEMBERS
