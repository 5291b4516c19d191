"""The reported mean: a spline with its own GCV, plus whatever finer detail stands out from the noise."""

import numpy as np

from .._kernels.detail import significant
from .._model.mean import Mean
from .._splines.space import Space
from .._typing import Floats

_EVEN_ENOUGH = (
    0.5  # weights within this factor gain at most an eighth, and are not worth a space of their own
)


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
    design = space.design
    level = float(means.sum()) / len(means)
    centred = means - level

    def spline_of(y: Floats) -> Floats:
        squares = y * y if design.precision is None else y * y * design.precision
        return space.transform @ space.smooth_each(design.project(y), float(squares.sum()))[0]

    spline = spline_of(centred)
    detail = find_detail(centred - design.expand(spline), variance, precision)
    if detail is not None:  # a peak inflates the GCV residual and makes the spline ring, so fit without it
        spline = spline_of(centred - detail)
        detail = find_detail(centred - design.expand(spline), variance, precision)
    return Mean(spline + level, detail, design.t)


def find_detail(residual: Floats, variance: float, precision: Floats | None) -> Floats | None:
    """What stands out in `residual` from noise of `variance` over `precision`; None if nothing does."""
    if precision is None:
        return significant(residual, variance)
    root = np.sqrt(precision)
    found = significant(residual * root, variance)
    return None if found is None else found / np.where(root > 0, root, np.inf)
