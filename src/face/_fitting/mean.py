"""The reported mean: a spline with its own GCV, plus whatever finer detail stands out from the noise."""

import numpy as np

from .._kernels.detail import significant
from .._model.mean import Mean
from .._splines.space import Space
from .._summaries.moments import Moments
from .._typing import Floats
from .noise import residual_noise

# Weights within this factor gain at most an eighth, and are not worth a space of their own.
_EVEN_ENOUGH = 0.5


def smooth_mean(space: Space, means: Floats, variance: float, shares: Floats | None = None) -> Mean:
    """Smooth column means whose noise has `variance` over the precision of the space's points.

    With gaps, each is also only as precise as the share of the curves that observe it.
    """
    precision = space.design.precision
    if shares is not None:
        seen = shares[space.design.point_weights > 0]
        precision = shares * space.design.point_weights
        if seen.min() < _EVEN_ENOUGH * seen.max():
            space = space.weighted(precision)

    spline, residual = space.smooth_curve(means)
    detail = find_detail(residual, variance, precision)
    if detail is not None:  # a peak inflates the GCV residual and makes the spline ring, so fit without it
        spline, residual = space.smooth_curve(means, left_out=detail)
        detail = find_detail(residual, variance, precision)
    return Mean(spline, detail, space.design.t)


def mean_of_complete(moments: Moments, column_means: Floats | None, weight: float) -> Mean:
    """That of complete curves of this total weight; without `column_means` they are taken as centred."""
    if column_means is None:
        return Mean.zero(moments.space.design)
    return smooth_mean(moments.space, column_means, residual_noise(moments) / weight)


def find_detail(residual: Floats, variance: float, precision: Floats | None) -> Floats | None:
    """What stands out in `residual` from noise of `variance` over `precision`; None if nothing does."""
    if precision is None:
        return significant(residual, variance)
    root = np.sqrt(precision)
    found = significant(residual * root, variance)
    return None if found is None else found / np.where(root > 0, root, np.inf)
