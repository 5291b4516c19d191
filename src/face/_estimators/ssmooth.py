"""S-Smooth: smooth each curve, then diagonalise (the paper's section 5)."""

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.smoothing import Moments, principal_components
from .._inputs.options import Options
from .._kernels.threads import threads
from .._results.fpca import FPCA
from .._splines.space import smoothing_spline_space
from .._summaries.reading import summarise
from .._typing import Curves
from .fit import curves_and_grid, read_complete, with_scores


def ssmooth(
    Y: Curves,
    t: ArrayLike | None = None,
    *,
    n_components: int | None = None,
    pve: float = 0.99,
    knots: int | ArrayLike | None = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    n_threads: int | None = None,
    progress: bool = False,
) -> FPCA:
    """Principal components of curves that are each smoothed by a cubic smoothing spline.

    Each centred curve becomes the f that minimises Σ (y - f)² + λ ∫ f''(t)² dt, with its own λ by GCV.

    Parameters
    ----------
    Y : array of shape (I, J)
        Complete curves; `fit` handles gaps.
    knots : int or array, optional
        The number of intervals, each with equally many grid points, or breakpoints. ``min(200, J - 1)`` by
        default, so up to 201 points this is the exact smoothing spline.
    smoothing : float, optional
        One λ for all curves. Otherwise the result's `smoothing` is the median of theirs.
    t, n_components, pve, gcv_alpha, center, n_threads, progress
        As in `fit`.

    Returns
    -------
    FPCA

    Examples
    --------
    >>> import face
    >>> face.ssmooth(face.simulate.curves(seed=0).Y, n_components=3).scores.shape
    (50, 3)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center)
    with threads(n_threads):
        curves, grid = curves_and_grid(Y, t)
        space = smoothing_spline_space(grid, knots)
        summary, found = read_complete(space, curves, options, progress, "ssmooth")

        # GCV needs each curve's own sum of squares about the means, which were not known on the first read.
        squares = (
            summarise(curves, space.design, summary.shift, progress).squares if center else summary.squares
        )
        coordinates, chosen = space.smooth_each(summary.projections, squares, options)
        smoothed = Moments.of_coordinates(coordinates, 0.0, found.moments.dof)
        components = principal_components(space, smoothed, np.ones(len(space.s)), options)
        return with_scores(found.state(components, found.pooled_noise(), float(np.median(chosen))), summary)
