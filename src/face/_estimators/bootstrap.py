"""A fit with the uncertainty of its mean and components."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_integer
from .._fitting.curves import estimate
from .._fitting.finish import finish
from .._fitting.reading import first_space, read_curves
from .._fitting.resampling import resample
from .._inputs.labels import encode_rows
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options, as_generator
from .._inputs.times import curves_and_grid
from .._inputs.weights import as_weights
from .._results.bootstrap import Bootstrap
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._typing import Curves


def bootstrap(
    Y: Curves,
    t: ArrayLike | None = None,
    *,
    n_resamples: int = 500,
    groups: Any = None,
    seed: "int | np.random.Generator | None" = None,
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
) -> Bootstrap:
    """`fit`, with confidence intervals for the mean, the eigenvalues and the eigenfunctions.

    The curves' projections are resampled, so `Y` is read no more often than by `fit`. The noise, the
    model that fills gaps and a robust fit's verdicts stay those of the fit. Each resample's components are
    matched to the fit's own in order and sign; it warns if two eigenvalues are too close to tell apart.

    Parameters
    ----------
    Y, t
        As in `fit`.
    n_resamples : int
        At least 2.
    groups : array of shape (I,), optional
        The subject of each curve. Whole subjects are resampled, which is needed if their curves are alike.
    seed : int or Generator, optional
        The same seed gives the same resamples on any number of threads.
    sample_weight : array of shape (I,), optional
        As in `fit`. Without `groups`, whole numbers are resampled as so many repeated rows.
    n_components, pve, knots, degree, penalty_order, period, smoothing, gcv_alpha, center, adaptive, \
correlated_noise, robust, max_iter, tol, n_threads, progress
        As in `fit`. For intervals that cover the true eigenvalues, pass ``adaptive=True``.

    Returns
    -------
    Bootstrap

    Notes
    -----
    Eigenfunctions whose eigenvalues are too close mean something only as a pair. Later components of real
    curves are usually so, and telling apart two that differ by a factor of two takes about 150 curves.

    With narrow peaks, pointwise bands are too wide between the peaks, and simultaneous ones often miss a
    peak's feet, where smoothing is biased. Where no curve is observed, the intervals do not allow for the
    extrapolation.

    Examples
    --------
    >>> import face
    >>> Y = face.simulate.curves(1, n_curves=500, n_points=1000, seed=0).Y
    >>> lower, upper = face.bootstrap(Y, adaptive=True, n_components=3, seed=0).interval("eigenfunctions")
    >>> lower.shape
    (3, 1000)
    """
    options = Options(
        n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust, correlated_noise
    )
    n_resamples = check_integer("n_resamples", n_resamples, 2)
    rng = as_generator(seed)
    curves, grid = curves_and_grid(Y, t, period)
    weights = as_weights(Y, sample_weight, curves.shape[0])
    subjects = None if groups is None else encode_rows(Y, groups, "groups", curves.shape[0])[1]
    recipe = Recipe(knots, degree, penalty_order, period)
    with threads(n_threads, progress=progress):
        reading = read_curves(curves, first_space(grid, recipe, options), recipe, weights, options)
        fit = finish(estimate(reading, options), reading.report)
        replicates = resample(
            fit, reading.space, reading.summary, subjects, options.n_means, n_resamples, rng
        )
        return Bootstrap(FPCA(*fit, Names.of(Y, t)), replicates)
