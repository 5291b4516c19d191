"""S-Smooth: smooth each curve, then diagonalise (the paper's section 5)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.face import pooled_noise, principal_components
from .._fitting.finish import finish, of_one_read
from .._fitting.reading import read_complete
from .._inputs.names import Names
from .._inputs.options import Options
from .._inputs.times import curves_and_grid
from .._linalg.covariance import Rooted
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.space import smoothing_spline_space
from .._summaries.reading import summarise
from .._typing import Curves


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

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

    Examples
    --------
    >>> import face
    >>> face.ssmooth(face.simulate.curves(seed=0).Y, n_components=3).scores.shape
    (50, 3)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center)
    with threads(n_threads, progress=progress):
        curves, grid = curves_and_grid(Y, t)
        space = smoothing_spline_space(grid, knots)
        estimate = read_complete(curves, space, options, "ssmooth")
        summary, moments = estimate.summary, estimate.moments

        # GCV needs each curve's own sum of squares about the means, which were not known on the first read.
        squares = summarise(curves, space.design, summary.shift, row_squares=True).squares_by_row()
        coordinates, chosen = space.smooth_each(summary.projections, squares, options)
        smoothed = replace(moments, covariance=Rooted(coordinates / np.sqrt(len(coordinates))))
        noise = pooled_noise(moments)
        model = estimate.model(principal_components(smoothed, 0.0, options), noise, float(np.median(chosen)))
        return FPCA(*finish(of_one_read(model, summary, moments)), Names.of(Y, t))
