"""FACE for curves on a common grid."""

from numpy.typing import ArrayLike

from .._fitting.estimate import Estimate, estimate
from .._inputs.arrays import as_curves, as_grid, default_grid
from .._inputs.options import MAX_ITER, TOL, Options
from .._kernels.threads import threads
from .._model.components import Projected
from .._model.model import State
from .._results.fpca import FPCA
from .._splines.space import Space, get_space
from .._summaries.reading import check_enough_curves, refuse_gaps, summarise_for_fit
from .._summaries.summary import Summary
from .._typing import Curves, Floats, Sliceable


def fit(
    Y: Curves,
    t: ArrayLike | None = None,
    *,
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
    """Functional principal components by fast covariance estimation (FACE).

    The sample covariance K is smoothed to S K S, where S = B (B'B + λ D'D)⁻¹ B' is a P-spline smoother.
    `Y` is read once, and neither it nor anything J x J is copied or formed.

    Parameters
    ----------
    Y : array of shape (I, J)
        A curve in each row; NaN or a mask marks missing values. NumPy, pandas, polars, xarray, Dask, or
        anything sliceable such as a memory map, h5py or Zarr.
    t : array of shape (J,), optional
        The grid, strictly rising or falling; ``(arange(J) + 0.5) / J`` by default. Datetimes and
        timedeltas count in seconds.
    n_components : int, optional
        How many components to keep; overrides `pve`.
    pve : float
        Keep the fewest components that explain this share of the smoothed variance; 1 keeps all.
    knots : int or array, optional
        The number of equal intervals (at most 5,000), or breakpoints that cover the grid.
        ``min(100, J // 2)`` by default, lowered so that there are fewer basis functions than points.
    degree : int
        The degree of the B-splines, at most 15.
    penalty_order : int
        The order of the differences D, at most 8.
    period : float or timedelta, optional
        Make the splines periodic with this period, which `t` must not exceed.
    smoothing : float, optional
        λ. By default it minimises pooled generalised cross-validation (PGCV).
    gcv_alpha : float
        Multiplies tr(S) in PGCV; above 1 it smooths more.
    center : bool
        Whether to remove the column means. If not, the mean is zero.
    max_iter, tol
        With gaps, the EM loop stops once the completed curves change by less than the share `tol`, or
        warns after `max_iter` iterations.
    n_threads : int, optional
        At most this many threads. By default, what OMP_NUM_THREADS, threadpoolctl and CPU affinity allow.
    progress : bool
        Show a tqdm bar.

    Returns
    -------
    FPCA

    Examples
    --------
    >>> import face
    >>> data = face.simulate.curves(1, n_curves=200, n_points=3000, seed=0)
    >>> face.fit(data.Y, data.t).eigenfunctions.shape
    (3, 3000)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center, max_iter, tol)
    with threads(n_threads):
        curves, grid = curves_and_grid(Y, t)
        return fit_in_space(get_space(grid, knots, degree, penalty_order, period), curves, options, progress)


def curves_and_grid(Y: Curves, t: ArrayLike | None) -> tuple[Sliceable, Floats]:
    """The two arguments that every estimator on a common grid starts with, checked against each other."""
    grid = None if t is None else as_grid(t)
    curves = as_curves(Y, None if grid is None else len(grid))
    check_enough_curves(curves.shape[0])
    return curves, default_grid(curves.shape[1]) if grid is None else grid


def fit_in_space(space: Space, curves: Sliceable, options: Options, progress: bool) -> FPCA:
    """`fit`, once the basis is prepared."""
    summary = summarise_for_fit(curves, space.design, options.center, progress)
    deficits = summary.deficits()
    found = estimate(space, summary, deficits, options, progress)
    return with_scores(found.smoothed(options), summary, deficits)


def read_complete(
    space: Space, curves: Sliceable, options: Options, progress: bool, caller: str
) -> tuple[Summary, Estimate]:
    """The summary and the estimate, for an estimator `caller` that refuses gaps."""
    summary = summarise_for_fit(curves, space.design, options.center, progress)
    refuse_gaps(summary, caller)
    return summary, estimate(space, summary, None, options, progress)


def with_scores(state: State, summary: Summary, deficits: Floats | None = None) -> FPCA:
    """The result, with the scores of the summarised curves."""
    mean = state.mean.at(state.design, state.design.t)
    if deficits is not None:
        return FPCA(state, state.completed(about_mean(summary, mean, deficits)) @ state.blup, mean)
    scores = summary.projections @ state.blup  # moving the scores is cheaper than moving the summary
    scores += state.design.project(summary.shift - mean) @ state.blup
    return FPCA(state, scores, mean)


def about_mean(summary: Summary, mean: Floats, deficits: Floats | None) -> Projected:
    """Move the summary to the reported mean, as if the curves had been read about it."""
    summary.move(mean - summary.shift)
    curves = Projected(summary.projections, deficits, summary.counts()[0])
    curves.projections[curves.counts == 0] = 0  # exactly, not to rounding
    curves.warn_if_empty()
    return curves
