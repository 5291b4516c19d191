"""FACE for curves on a common grid."""

from numpy.typing import ArrayLike

from .._fitting.curves import fit_curves
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import curves_and_grid
from .._inputs.weights import as_weights
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.basis import DEFAULT_KNOTS, Recipe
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
    adaptive: bool = False,
    correlated_noise: bool = False,
    robust: bool = False,
    sample_weight: ArrayLike | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> FPCA:
    """Functional principal components by fast covariance estimation (FACE).

    The sample covariance K is smoothed to S K S, where S = B (B'B + λ D'D)⁻¹ B' is a P-spline smoother.
    `Y` is read once, and neither it nor anything J x J is copied or formed. That assumes even, white noise
    and features wider than the knots; the fit warns if they are not, and `adaptive` assumes neither.
    Sparse or thinly observed curves, and fragments that hardly overlap, are fitted as by `fit_irregular`.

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
        Keep the fewest components that explain this share of the smoothed variance; 1 keeps all. On an uneven
        grid, an adaptive fit also keeps enough to explain that share of the variance summed over the points.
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
    adaptive : bool
        Let the curves decide the noise of each point and curve, each component's smoothing (down to none),
        and how many components stand above the noise; `pve` then applies to those. The eigenvalues are free
        of noise and of shrinkage. A given `knots` limits the resolution, and `smoothing` or `n_components`
        overrides its part. It reads large smooth curves three times, most others five to twelve times, and
        5 to 40 more times with gaps.
    correlated_noise : bool
        Take variation that dies out within a few points for noise, as it is after filtering or interpolation,
        and as a rule in data from wearables. The rank, the smoothing, the eigenvalues, the bands and the
        fills then allow for the correlation. It implies `adaptive`. Rough signal cannot be told from such
        noise, so the fit never chooses this by itself.
    robust : bool
        Treat spikes of up to five values as missing, here and in new curves, and give outlying curves no
        weight. Those still get scores. The result's `n_spikes` and `left_out` say what was done.
    sample_weight : array of shape (I,), optional
        The weight of each curve. Whole numbers equal repeated rows; the scale of others does not matter.
    max_iter, tol
        With gaps, the EM loop stops once the completed curves change by less than the share `tol`, or
        warns after `max_iter` iterations. With `adaptive` it also stops once they change by little beside
        their own uncertainty.
    n_threads : int, optional
        At most this many threads. By default, what OMP_NUM_THREADS, threadpoolctl and CPU affinity allow.
    progress : bool
        Show a tqdm bar.

    Returns
    -------
    FPCA

    Notes
    -----
    A `FaceWarning` says that the result is in doubt, and names a remedy. A plain fit warns of uneven noise,
    of structure finer than the knots, of eigenvalues that smoothing has shrunk, and of spikes or a curve that
    make a component. Any fit warns of runs of a far value such as -999, and of a result that rests on
    extrapolation.

    The plain fit's σ² includes the signal that smoothing removes and lacks the noise that it keeps, so on
    short curves it is biased by several percent or more.

    Without `correlated_noise`, correlated noise shows as many small components. An adaptive fit warns if it
    would account for most of those that are kept. With it, the correlation is the same at every point, counts
    in steps of the grid whatever `t` is, and must die out within 64 points and a tenth of the grid.

    A curve with no values gets a warning, zero scores, and the mean as its prediction. A long stretch that no
    curve observes is a hole in the grid, where results are extrapolations. An adaptive fit follows at most
    six components beyond a given `n_components`, so leave that out if it is to impute.

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

    Examples
    --------
    >>> import face
    >>> data = face.simulate.curves(1, n_curves=200, n_points=3000, seed=0)
    >>> face.fit(data.Y, data.t).eigenfunctions.shape
    (3, 3000)
    """
    options = Options(
        n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust, correlated_noise
    )
    curves, grid = curves_and_grid(Y, t, period)
    weights = as_weights(Y, sample_weight, curves.shape[0])
    recipe = Recipe(knots, degree, penalty_order, period)
    # A small fit of complete curves has no use for threads, and setting them up would be a tenth of its time.
    has_few_knots = knots is None or (isinstance(knots, int) and knots <= DEFAULT_KNOTS)
    work = curves.shape[0] * len(grid) if has_few_knots and not (options.adaptive or robust) else None
    with threads(n_threads, work, progress=progress):
        return FPCA(*fit_curves(curves, grid, recipe, weights, options), Names.of(Y, t))
