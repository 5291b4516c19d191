"""The variance σ² of the noise.

Noise is the sum of squares that a fit leaves, over its degrees of freedom. `residual_noise` applies that rule
to the splines. The loops for gaps and for sparse curves apply it to their posterior means, and the adaptive
fit to its components, point by point. The three other estimates here each serve where that one cannot.
"""

import numpy as np

from .._kernels.sums import add_all, are_equal
from .._linalg.decompose import ROUNDING
from .._splines.space import Space
from .._summaries.moments import Moments
from .._typing import Floats

ERRORS = 4  # standard errors, beyond which a test takes an excess not to be chance
SECOND_DIFFERENCE = 6  # its variance, over that of white noise
_MUCH = 0.1  # of the curves' variance in the splines
_SHORT_GRID = 30  # points beyond the number of splines; with fewer, signal may well be as rough as noise
_BY_CHANCE = 0.01


def residual_noise(moments: Moments) -> float:
    """σ² from what lies outside the splines."""
    return moments.residual / max(moments.space.spare_points, 1) * moments.correction


def paper_noise(moments: Moments, smoothing: float) -> float:
    """The paper's σ², which a plain fit reports. It also counts the variance that smoothing removes."""
    removed = moments.space.scan.lost(moments.variances, smoothing)
    return max(moments.residual + removed, 0.0) / moments.space.n_points * moments.correction


def roughest_variance(moments: Moments) -> float:
    """The mean variance of the roughest quarter of the coordinates. It needs no spare grid points."""
    roughest = moments.variances[-max(len(moments.variances) // 4, 1) :]
    return add_all(roughest) / len(roughest)


def is_short(space: Space) -> bool:
    """Whether too little lies outside the splines to tell the noise by."""
    return space.spare_points < _SHORT_GRID


def noise_bound(moments: Moments) -> float:
    """An upper confidence limit for σ², for short curves whose signal may be rough.

    Noise fills every direction, so it shows in the smaller half of the eigenvalues. Their sum is close to a
    χ² over a factor, which simulation puts at 1 + 1.7 √(aspect ratio) or less.
    """
    from scipy.special import chdtri  # slow to import

    size = len(moments.variances)
    values = np.linalg.eigvalsh(moments.covariance.matrix)[::-1] * moments.correction
    values = values[values > ROUNDING * values[0]]  # repeated curves lower the rank, whatever the noise
    n_curves = moments.dof if len(values) == size else len(values)
    count = len(values) // 2
    if not count:
        return np.inf
    longer = max(n_curves, size)
    squares = n_curves * values[-count:].sum() * (1 + 1.7 * np.sqrt(len(values) / longer))
    return float(squares / chdtri(count * (longer - len(values) + count), 1 - _BY_CHANCE))


def limited_by_noise(moments: Moments, smoothing: float, alpha: float) -> float:
    """PGCV's λ for uncentred curves, or a smaller one if it implies more noise than they can have.

    PGCV takes whatever is rough for noise. On a few points the mean may well be rough, and most of each curve
    would be smoothed away.
    """
    space = moments.space
    variances = moments.variances
    if not is_short(space) or space.scan.lost(variances, smoothing) < _MUCH * variances.sum():
        return smoothing
    noise = alpha * noise_bound(moments)
    if noise > paper_noise(moments, smoothing):
        return smoothing
    return min(smoothing, float(space.choose_for_noise(variances[None], np.array([noise]))[0]))


def is_even(variances: Floats) -> bool:
    """Whether they are all equal. Estimates that differ only by chance have been made so."""
    return are_equal(variances)
