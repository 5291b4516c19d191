"""SSVD: diagonalise, then smooth each vector (the paper's section 5)."""

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.smoothing import RANK_TOLERANCE, Components, count_components, to_coefficients
from .._inputs.options import Options
from .._kernels.linalg import Eigensystem
from .._kernels.threads import threads
from .._results.fpca import FPCA
from .._splines.space import smoothing_spline_space
from .._summaries.blocks import batches, column_blocks, read, with_progress
from .._summaries.reading import summarise
from .._typing import Curves, Floats, Sliceable
from .fit import curves_and_grid, read_complete, with_scores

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

    Examples
    --------
    >>> import face
    >>> face.ssvd(face.simulate.curves(seed=0).Y).n_components
    3
    """
    options = Options(n_components, 1.0, smoothing, gcv_alpha, center)
    with threads(n_threads):
        curves, grid = curves_and_grid(Y, t)
        if min(curves.shape) > MAX_GRAM_SIZE:
            raise ValueError(
                f"ssvd is limited to {MAX_GRAM_SIZE:,} curves or points; face.fit has no such limit"
            )
        space = smoothing_spline_space(grid, knots)
        summary, found = read_complete(space, curves, options, progress, "ssvd")

        svd = _Decomposition(curves, summary.shift, space.design.weights, progress)
        values = svd.system.values[: found.moments.dof] / summary.n_curves
        positive = values[values > RANK_TOLERANCE * values[0]][: len(space.s)]
        signal = positive[: max(_count_above_noise(values, max(found.moments.dof, len(grid))), 1)]
        count = count_components(signal if n_components is None else positive, options)

        raw = summarise(svd.functions(count), space.design, np.zeros(len(grid)))
        coordinates, chosen = space.smooth_each(raw.projections, raw.squares, options)
        orthonormal = np.asarray(np.linalg.qr(np.dot(coordinates, space.metric).T)[0], float)
        total = float(positive[: max(count, len(signal))].sum())
        components = Components(positive[:count], to_coefficients(space, orthonormal), total)
        return with_scores(found.state(components, found.pooled_noise(), float(np.median(chosen))), summary)


def _count_above_noise(values: Floats, longer_side: int) -> int:
    """Gavish and Donoho's (2014) rule for unknown noise, applied to squared singular values."""
    aspect = len(values) / longer_side
    factor = 0.56 * aspect**3 - 0.95 * aspect**2 + 1.82 * aspect + 1.43
    return int(np.count_nonzero(values > factor**2 * np.median(values)))


class _Decomposition:
    """The SVD of (Y - means) diag(√weights), from the smaller Gram matrix and without a copy of Y."""

    def __init__(self, Y: Sliceable, means: Floats, weights: Floats, progress: bool) -> None:
        n_curves, n_points = Y.shape
        self._Y, self._means, self._root, self._wide = Y, means, np.sqrt(weights), n_curves <= n_points
        if self._wide:
            self._places = [(slice(0, n_curves), columns) for columns in column_blocks(Y)]
        else:
            self._places = [(rows, slice(0, n_points)) for rows in batches(n_curves, 1024)]
        gram = np.zeros((min(Y.shape),) * 2)
        for rows, columns in with_progress(self._places, progress, "multiplying"):
            block = self._centred(rows, columns)
            block *= self._root[columns]
            gram += block @ block.T if self._wide else block.T @ block
        self.system = Eigensystem(gram)

    def _centred(self, rows: slice, columns: slice) -> Floats:
        return np.subtract(read(self._Y, rows, columns), self._means[columns], dtype=float)

    def functions(self, count: int) -> Floats:
        """The first right singular vectors on the grid, as rows in any scale."""
        vectors = self.system.vectors(count).T
        if not self._wide:
            return vectors / self._root
        return np.hstack([vectors @ self._centred(*place) for place in self._places])
