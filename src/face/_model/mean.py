"""The reported mean: a spline with its own GCV, plus whatever finer detail stands out from the noise."""

from dataclasses import dataclass

import numpy as np

from .._kernels.detail import significant
from .._splines.design import Design
from .._splines.space import Space
from .._typing import Floats


@dataclass(frozen=True)
class Mean:
    """Spline coefficients, and detail on the grid that is linear in between; None if there is none."""

    coefficients: Floats
    detail: Floats | None = None

    @classmethod
    def zero(cls, design: Design) -> "Mean":
        """The mean of curves that are taken as centred."""
        return cls(np.zeros(design.basis.size))

    def at(self, design: Design, grid: Floats) -> Floats:
        """The mean at the times of `design`; `grid` is where the detail lies."""
        values = design.expand(self.coefficients)
        if self.detail is None:
            return values
        if design.t is grid:
            return values + self.detail
        basis = design.basis
        rising = slice(None, None, 1 if grid[0] < grid[-1] else -1)
        known, wanted = basis.position(grid[rising]), basis.position(design.t)
        return values + np.interp(wanted, known, self.detail[rising], period=1 if basis.periodic else None)


def smooth_mean(space: Space, means: Floats, variance: float, weights: Floats | None = None) -> Mean:
    """Smooth column means whose noise has `variance`, or `variance / weights` if `space` is so weighted."""
    design, level = space.design, float(means.sum()) / len(means)
    root = 1.0 if weights is None else np.sqrt(weights)
    centred = means - level

    def spline_of(y: Floats) -> Floats:
        weighted = y if weights is None else y * weights
        return space.transform @ space.smooth_each(design.project(weighted), float(y @ weighted))[0]

    def detail_beside(spline: Floats) -> Floats | None:
        residual = centred - design.expand(spline)
        found = significant(residual if weights is None else residual * root, variance)
        return found if weights is None or found is None else found / np.where(weights > 0, root, np.inf)

    spline = spline_of(centred)
    detail = detail_beside(spline)
    if detail is not None:  # a peak inflates the GCV residual and makes the spline ring, so fit without it
        spline = spline_of(centred - detail)
        detail = detail_beside(spline)
    return Mean(spline + level, detail)
