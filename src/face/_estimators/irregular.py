"""FACE for curves that each have their own times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.estimate import Estimate
from .._fitting.gaps import Observed, complete
from .._inputs.arrays import as_grid
from .._inputs.options import MAX_ITER, TOL, Options, check_integer
from .._kernels.bspline import MAX_DEGREE
from .._kernels.threads import threads
from .._model.mean import Mean
from .._results.fpca import FPCA
from .._splines.basis import DEFAULT_KNOTS, Basis, as_period, make_basis
from .._splines.design import Design, to_band
from .._splines.space import Space
from .._summaries.ragged import Ragged, as_ragged, score_ragged
from .._summaries.reading import check_enough_curves
from .._typing import Floats

_FEWEST_POINTS = 101  # of the default grid
_FEWEST_KNOTS = 6  # by default, however short the curves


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
    """FACE for densely sampled curves that do not share a grid.

    Each curve is summarised once, and the EM loop of `fit` completes it to the average sampling design.
    `FPCA.transform_irregular` scores new curves.

    Parameters
    ----------
    values, times : sequence of 1-D arrays
        One array per curve in each. Times may be unsorted or repeated, and NaN values are left out.
    t : array, optional
        The grid of the result, on which the eigenfunctions are orthonormal. By default it is even, spans
        all the times, and is as long as the longest curve (at least 101 points).
    ids : array, optional
        If given, `values`, `times` and `ids` are the columns of a long table. The rows of `scores` follow
        the sorted distinct ids.
    knots : int or array, optional
        By default half the median curve's length, between 6 and 100.
    period : float or timedelta, optional
        As in `fit`, but `times` may span several periods.
    n_components, pve, degree, penalty_order, smoothing, gcv_alpha, center, max_iter, tol, n_threads, progress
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
    curves = as_ragged(values, times, ids)
    n_present = int(np.count_nonzero(curves.counts))
    check_enough_curves(n_present)
    with threads(n_threads):
        distinct = np.unique(curves.times)
        grid, basis = _grid_and_basis(curves, distinct, t, knots, degree, as_period(period))
        observed = Design(basis, curves.times, name="times")
        gram = observed.gram / n_present
        # The completed curves are a device, so they may be given enough points to leave a residual.
        n_points = max(len(curves.times) / n_present, min(1.5 * basis.n_free, len(distinct)))
        space = Space(Design(basis, grid), basis.difference_penalty(penalty_order), gram, n_points)
        state = _estimate(space, curves, observed, gram, options, progress).smoothed(options)
        return FPCA(state, score_ragged(state, curves, observed))


def _grid_and_basis(
    curves: Ragged, distinct: Floats, t: ArrayLike | None, knots: Any, degree: int, period: float | None
) -> tuple[Floats, Basis]:
    start, stop = float(distinct[0]), float(distinct[-1])
    if t is None:
        wraps = period is not None and stop - start >= period
        length = max(int(curves.counts.max()), _FEWEST_POINTS)
        grid = np.linspace(start, start + period if period and wraps else stop, length, endpoint=not wraps)
    else:
        grid = as_grid(t).copy()
    start, stop = min(start, grid.min()), max(stop, grid.max())
    if knots is None:
        typical = int(np.median(curves.counts[curves.counts > 0]))
        most = len(distinct) - 1 - check_integer("degree", degree, 0, MAX_DEGREE)
        knots = min(max(typical // 2, _FEWEST_KNOTS), DEFAULT_KNOTS, most) if most > 0 else None
    stop = stop if period is None else min(stop, start + period)
    return grid, make_basis(float(start), float(stop), len(distinct), knots, degree, period)


def _estimate(
    space: Space, curves: Ragged, observed: Design, gram: Floats, options: Options, progress: bool
) -> Estimate:
    """Run the EM loop about a pooled least-squares mean, which keeps an offset from costing digits."""
    A, y, n_present = space.transform, curves.values, np.count_nonzero(curves.counts)
    level, pooled = 0.0, np.zeros(len(space.s))
    if options.center:
        level = float(y[0] + np.mean(y - y[0]))
        pooled = observed.project(y - level) @ A / n_present
        y = y - level - observed.expand(A @ pooled)
    data = Observed(
        observed.project_ragged(y, curves.starts),
        to_band(gram, observed.order) - curves.grams(observed),
        curves.counts,
        float(y @ y),
        len(pooled) * options.center,
    )
    result = complete(space, data, options, progress)
    mean = Mean.zero(space.design)
    if options.center:
        residual = result.prior.noise * space.spare_points / n_present
        mean = Mean(A @ space.smooth(pooled + result.mean, residual)[0] + level)
    return Estimate.of_loop(space, result, mean)
