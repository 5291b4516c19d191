"""FACE for a covariance matrix that is given."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.face import choose_smoothing, principal_components
from .._fitting.noise import paper_noise, roughest_variance
from .._fitting.rank import keep
from .._inputs.names import Names, column_labels
from .._inputs.options import Options
from .._inputs.times import Axis, as_grid, check_period_of_default_grid, default_grid
from .._linalg.covariance import Dense, Rooted
from .._linalg.decompose import decompose
from .._model.limits import Limits, Report
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR, Prior
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.space import get_space
from .._summaries.matrix import as_square, project_matrix
from .._summaries.moments import Moments, to_coordinates

_EXACT_CURVES = 10**9  # what an exact covariance is worth


def fit_covariance(
    K: Any,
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
    n_threads: int | None = None,
    progress: bool = False,
) -> FPCA:
    """Principal components of S K S, the sandwich smoother of a covariance matrix.

    For the sample covariance with divisor I they are those of `fit`. An indefinite matrix is smoothed as
    it is, and negative eigenvalues are then dropped. `K` is read once and not copied. Unlike `fit`, this
    does not check that the noise is even or that the knots are enough.

    Parameters
    ----------
    K : array of shape (J, J)
        Symmetric and finite, in any form that `fit` reads, such as a memory map.
    t, n_components, pve, knots, degree, penalty_order, period, smoothing, gcv_alpha, n_threads, progress
        As in `fit`.

    Returns
    -------
    FPCA
        Its mean is zero, it has no `scores`, and `n_curves` is 0. `noise_variance` is what smoothing takes
        from the diagonal, on average. Bands and filled gaps take the smoothed covariance as exact. Give its
        `transform` centred curves.

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

    Examples
    --------
    >>> import face, numpy as np
    >>> K = np.cov(face.simulate.curves(1, 100, 500, seed=0).Y, rowvar=False)
    >>> face.fit_covariance(K, n_components=3).covariance().shape
    (500, 500)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha)
    matrix = as_square(K)
    size = matrix.shape[0]
    if t is None:
        check_period_of_default_grid(period)
    grid = default_grid(size) if t is None else as_grid(t)
    if len(grid) != size:
        raise ValueError(f"K is {size} x {size}, but the grid t has length {len(grid)}")
    with threads(n_threads, progress=progress):
        space = get_space(grid, Recipe(knots, degree, penalty_order, period))
        projected, trace = project_matrix(matrix, space.design)
        covariance = Dense(to_coordinates(space, projected), is_signed=True)
        moments = Moments(covariance, np.inf, 1.0, space, trace - covariance.diagonal.sum())

        chosen = choose_smoothing(_absolute(moments), options)
        all_components = principal_components(moments, chosen, Options(pve=1))
        if not len(all_components.values):
            raise ValueError("the smoothed K has no positive eigenvalue, so there is no component")
        components = keep(all_components, options)
        noise = paper_noise(moments, chosen)
        prior = Prior(
            all_components.loadings,
            max(noise, NOISE_FLOOR * float(np.vdot(all_components.loadings, all_components.loadings))),
        )
        model = Model(
            space.design, space.weights, Mean.zero(space.design), components, noise, chosen, 0, prior
        )
        limits = Limits.gaussian(len(components.values), _EXACT_CURVES, model.dropped_variance)
        return FPCA(model, None, Report(limits), Names(Axis.of(t), column_labels(K)))


def _absolute(moments: Moments) -> Moments:
    """The moments of K with its negative eigenvalues made positive, since PGCV needs sums of squares.

    Outside the splines only the trace is known, in which errors of both signs cancel. So as much is put back
    there as the roughest coordinates had lost.
    """
    matrix = moments.covariance.matrix
    pairs = decompose(Dense(-matrix, is_signed=True), len(matrix))
    twice_negative = Rooted((pairs.vectors(len(pairs.values)) * np.sqrt(2 * pairs.values)).T)
    cancelled = roughest_variance(replace(moments, covariance=twice_negative)) * moments.space.spare_points
    covariance = Dense(matrix + twice_negative.matrix)
    return replace(moments, covariance=covariance, residual=abs(moments.residual) + cancelled)
