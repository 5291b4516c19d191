"""FACE for curves that each have their own times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.options import MAX_ITER, TOL
from .._results.fpca import FPCA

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
    raise NotImplementedError
