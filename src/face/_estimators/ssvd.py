"""SSVD: diagonalise, then smooth each vector (the paper's section 5)."""

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.face import pooled_noise
from .._fitting.finish import finish, of_one_read
from .._fitting.rank import count_components
from .._fitting.reading import read_complete
from .._inputs.names import Names
from .._inputs.options import Options
from .._inputs.times import curves_and_grid
from .._linalg.covariance import Dense
from .._linalg.decompose import decompose
from .._model.components import Components
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.space import smoothing_spline_space
from .._summaries.products import cross_products, left_product, outer_products
from .._summaries.reading import summarise
from .._typing import Curves, Floats

MAX_GRAM_SIZE = 2**14


def ssvd(
    Y: Curves,
    t: ArrayLike | None = None,
    *,
    n_components: int | None = None,
    knots: int | ArrayLike | None = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    n_threads: int | None = None,
    progress: bool = False,
) -> FPCA:
    """The SVD of the curves, with each kept vector smoothed by a cubic smoothing spline with its own GCV.

    The smoothed vectors are made orthonormal in order. The eigenvalues are those of the unsmoothed
    covariance, so they include some noise. The cost is O(IJ min(I, J)), and min(I, J) is at most 16,384.

    Parameters
    ----------
    Y : array of shape (I, J)
        Complete curves; `fit` handles gaps.
    n_components : int, optional
        By default, as many as pass the Gavish-Donoho threshold, and at least one.
    knots, smoothing
        As in `ssmooth`.
    t, gcv_alpha, center, n_threads, progress
        As in `fit`.

    Returns
    -------
    FPCA
        `explained_variance_ratio` is relative to the components that are kept or pass the threshold.

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

    Examples
    --------
    >>> import face
    >>> face.ssvd(face.simulate.curves(seed=0).Y).n_components
    3
    """
    options = Options(n_components, 1.0, smoothing, gcv_alpha, center)
    with threads(n_threads, progress=progress):
        curves, grid = curves_and_grid(Y, t)
        if min(curves.shape) > MAX_GRAM_SIZE:
            raise ValueError(
                f"ssvd is limited to {MAX_GRAM_SIZE:,} curves or points; face.fit has no such limit"
            )
        space = smoothing_spline_space(grid, knots)
        estimate = read_complete(curves, space, options, "ssvd")
        summary, moments = estimate.summary, estimate.moments

        # The SVD of (Y - means) diag(√weights), from the smaller of its two Gram matrices.
        root = np.sqrt(space.weights)
        wide = summary.n_curves <= len(grid)
        if wide:
            inner = outer_products(curves, summary.shift, root)
        else:
            inner = cross_products(curves, summary.shift, np.ones(summary.n_curves)) * root * root[:, None]
        rank = min(int(moments.dof), len(grid))
        pairs = decompose(Dense(inner), rank)
        values = pairs.values / summary.n_curves
        positive = values[: len(space.s)]
        n_clear = _count_above_noise(
            np.pad(values, (0, rank - len(values))), max(int(moments.dof), len(grid))
        )
        signal = positive[: max(n_clear, 1)]
        count = count_components(signal if n_components is None else positive, options)
        vectors = pairs.vectors(count).T
        functions = left_product(vectors, curves, summary.shift) if wide else vectors / root

        raw = summarise(functions, space.design, np.zeros(len(grid)), row_squares=True)
        coordinates, chosen = space.smooth_each(raw.projections, raw.squares_by_row(), options)
        coefficients = space.coefficients_of(
            np.asarray(np.linalg.qr(space.metric.rows(coordinates).T)[0], float)
        )
        coefficients *= space.signs(coefficients)
        total = float(positive[: max(count, len(signal))].sum())
        components = Components(positive[:count], coefficients, total, further=signal[count:])
        noise = pooled_noise(moments)
        model = estimate.model(components, noise, float(np.median(chosen)))
        return FPCA(*finish(of_one_read(model, summary, moments)), Names.of(Y, t))


def _count_above_noise(values: Floats, longer_side: int) -> int:
    """Gavish and Donoho's (2014) rule for unknown noise, applied to squared singular values.

    The tests of `_fitting/rank.py` need the noise's variance, and this one is what `ssvd` promises.
    """
    aspect = len(values) / longer_side
    factor = 0.56 * aspect**3 - 0.95 * aspect**2 + 1.82 * aspect + 1.43
    return int(np.count_nonzero(values > factor**2 * np.median(values)))
