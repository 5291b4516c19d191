"""The most white noise that curves can have. Signal may be rough, but noise fills every direction."""

import numpy as np

from .._splines.space import Space
from .._summaries.moments import Moments

_SHORT = 30  # points beyond the number of splines; with fewer, signal may well be as rough as noise
_ROUNDING = 1e-12  # of the largest eigenvalue
_BY_CHANCE = 0.01


def is_short(space: Space) -> bool:
    """Whether too little lies outside the splines to tell the noise by."""
    return space.spare_points < _SHORT


def noise_bound(moments: Moments) -> float:
    """An upper confidence limit for σ², from the smaller half of the eigenvalues.

    Their sum is close to a χ² over a factor, which simulation puts at 1 + 1.7 √(aspect ratio) or less.
    """
    from scipy.special import chdtri  # slow to import

    size = len(moments.variances)
    values = np.linalg.eigvalsh(moments.matrix)[::-1] * moments.correction
    values = values[values > _ROUNDING * values[0]]  # repeated curves lower the rank, whatever the noise
    n_curves = moments.dof if len(values) == size else len(values)
    count = len(values) // 2
    if not count:
        return np.inf
    longer = max(n_curves, size)
    squares = n_curves * values[-count:].sum() * (1 + 1.7 * np.sqrt(len(values) / longer))
    return float(squares / chdtri(count * (longer - len(values) + count), 1 - _BY_CHANCE))
