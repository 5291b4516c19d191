"""FACE for curves on a common grid."""

from numpy.typing import ArrayLike

from .._fitting.curves import fit_curves
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import curves_and_grid
from .._kernels.threads import threads
from .._results.fpca import FPCA
from .._splines.basis import Recipe
from .._splines.space import get_space
from .._typing import Curves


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
    with threads(n_threads, progress=progress):
        curves, grid = curves_and_grid(Y, t)
        recipe = Recipe(knots, degree, penalty_order, period)
        return FPCA(*fit_curves(get_space(grid, recipe), recipe, curves, options, progress))
