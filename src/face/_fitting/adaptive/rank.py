"""The one rule for the rank: a component counts if noise alone would seldom give one as large."""

import numpy as np

from ..._kernels.edge import noise_edge, profile
from ..._kernels.eigen import falling_pairs
from ..._typing import Floats

Profile = tuple[float, float, float]

REFITTED = 1.2  # times the edge; a span that was fitted to the same curves holds a little more of their noise


def edge(curves: Profile, points: Floats | float) -> float:
    """The limit for noise with these variances at the points, or with variance 1 at so many points."""
    return noise_edge(curves, profile(points) if isinstance(points, np.ndarray) else (points, points, 1.0))


def split(gram: Floats, limit: float, among: Floats | None = None) -> tuple[Floats, Floats]:
    """The eigenvectors above the limit, and the others, as rows; within the span of any `among`."""
    values, vectors = falling_pairs(gram if among is None else among @ gram @ among.T)
    turned = vectors if among is None else vectors @ among
    count = int(np.count_nonzero(values > limit))
    return turned[:count], turned[count:]
