"""Principal components of curves that each have their own times."""

from typing import Any

from numpy.typing import ArrayLike

from .._fitting.finish import finish
from .._fitting.sparse.fit import estimate_sparse
from .._fitting.sparse.layout import lay_out
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.ragged import as_ragged
from .._inputs.times import as_grid
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._summaries.fill_values import warn_of_copied_values, warn_of_fill_value_among


def fit_irregular(
    values: Any,
    times: Any,
    *,
    t: ArrayLike | None = None,
    ids: Any = None,
    n_components: int | None = None,
    pve: float = 0.99,
    knots: int | ArrayLike | None = None,
    degree: int = 3,
    penalty_order: int = 2,
    period: object = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> FPCA:
    """Principal components of curves with their own times, from one or two values each to thousands.

    A Gaussian mixed model on splines. Its covariance is shrunk to a Matérn kernel, by as much as predicts
    held-out curves best, and far from the data it and the mean level off. `FPCA.transform_irregular` scores
    new curves, and `FPCA.bands_irregular` gives their uncertainty.

    Parameters
    ----------
    values, times : sequence of 1-D arrays
        One array per curve in each. Times may be unsorted or repeated, and NaN values are left out. A value
        that is given twice at one time of a curve counts once, with a warning.
    t : array, optional
        The grid of the result, on which the eigenfunctions are orthonormal. By default it is even, is as
        long as the longest curve (at least 101 points), and spans the times but for a few far strays.
    ids : array, optional
        If given, `values`, `times` and `ids` are the columns of a long table. The rows of `scores` follow
        the sorted distinct ids.
    knots : int or array, optional
        By default at quantiles of the pooled times: 12 intervals, or up to 160 if the curves show finer
        features. The mean has any finer detail that the pooled values show. Otherwise as in `fit`, but of
        over 100 intervals only every second, fourth, ... is used if that fits the curves as well.
    period : float or timedelta, optional
        As in `fit`, but `times` may span several periods.
    smoothing, penalty_order
        If `smoothing` is given, the covariance is also smoothed with that λ, as `fit` would on the
        grid `t`. The result's `smoothing` is otherwise 0.
    gcv_alpha : float
        Multiplies the shrinkage to the kernel; above 1 it smooths more.
    n_components, pve, degree, center, max_iter, tol, n_threads, progress
        As in `fit`.

    Returns
    -------
    FPCA

    Examples
    --------
    >>> import face, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> times = [rng.random(200 + i) for i in range(40)]
    >>> values = [rng.normal() * np.sin(6 * t) + rng.normal(0, 0.1, len(t)) for t in times]
    >>> face.fit_irregular(values, times).scores.shape
    (40, 1)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center, max_iter, tol)
    curves, names = as_ragged(values, times, ids)
    warn_of_fill_value_among(curves.values)
    warn_of_copied_values(curves)
    grid = None if t is None else as_grid(t).copy()
    with threads(n_threads, progress=progress):
        layout = lay_out(curves, grid, Recipe(knots, degree, penalty_order, period))
        return FPCA(*finish(estimate_sparse(curves, layout, options)), names)
