"""FACE for a covariance of the form Y'HY (the paper's section 4.1)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import Doubt
from .._fitting.checks import Columns, Remedies, doubt_about, one_curve, uneven
from .._fitting.face import choose_smoothing, principal_components
from .._fitting.finish import finish, of_one_read
from .._fitting.noise import paper_noise
from .._fitting.reading import read_complete
from .._inputs.arrays import as_floats
from .._inputs.names import Names
from .._inputs.options import Options
from .._inputs.times import curves_and_grid
from .._linalg.covariance import Dense
from .._linalg.decompose import definite_shift
from .._model.model import Model
from .._results.fpca import FPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.space import get_space
from .._summaries.moments import Moments, check_varies, to_coordinates
from .._summaries.products import quadratic_trace
from .._summaries.summary import Summary
from .._typing import Curves, Floats

_REMEDIES = Remedies.without_robust("use face.fit or face.fit_multilevel with adaptive=True")
_SPARSE = 1 / 20  # with a smaller share of entries, products are quicker in sparse form


def fit_structured(
    Y: Curves,
    H: Any,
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
    """Principal components of the smoothed covariance S Y'HY S.

    The signed matrix is smoothed, and its negative eigenvalues are then dropped. λ and σ² come from
    H + δI, with the least δ that makes it positive semi-definite. They need tr(Y'HY), which takes a second
    read of `Y` and J operations for each non-zero of `H`.

    Parameters
    ----------
    Y : array of shape (I, J)
        Complete curves, taken as centred.
    H : array or SciPy sparse matrix of shape (I, I)
        Symmetric, possibly indefinite, and including any divisor: ``eye(I) / I`` gives the covariance.
    t, n_components, pve, knots, degree, penalty_order, period, smoothing, gcv_alpha, n_threads, progress
        As in `fit`.

    Returns
    -------
    FPCA
        Its `scores` take each curve alone. `fit_multilevel` predicts the levels of a design jointly.

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

    Examples
    --------
    The covariance that matched pairs share, with cases in the first 50 rows and controls in the rest:

    >>> import face, numpy as np
    >>> shared = face.simulate.curves(1, 50, seed=0).signal
    >>> Y = np.vstack([shared, shared]) + face.simulate.curves(2, 100, seed=1).Y
    >>> H = np.kron([[0, 1], [1, 0]], np.eye(50)) / 100
    >>> face.fit_structured(Y, H, n_components=3).eigenfunctions.shape
    (3, 3000)
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center=False)
    with threads(n_threads, progress=progress):
        curves, grid = curves_and_grid(Y, t, period)
        n_curves = curves.shape[0]
        H = _as_symmetric(H, n_curves)
        space = get_space(grid, Recipe(knots, degree, penalty_order, period))
        estimate = read_complete(curves, space, options, "fit_structured")
        summary, marginal = estimate.summary, estimate.moments

        Z = summary.projections
        signed = to_coordinates(space, Z.T @ (H @ Z))
        lift = definite_shift(H)
        weight = float(H.diagonal().sum()) + n_curves * lift
        if not weight > 1e-9 * n_curves * lift:
            raise ValueError("H has no positive eigenvalue, so Y'HY is not a covariance")
        trace = quadratic_trace(curves, H)
        total = (trace + lift * summary.total) / weight
        check_varies(total)
        matrix = (signed + lift * n_curves * marginal.covariance.matrix) / weight
        positive = Moments.of_total(space, Dense(matrix), total * n_curves, n_curves, 0)

        chosen = choose_smoothing(positive, options)
        components = principal_components(
            replace(positive, covariance=Dense(signed, is_signed=True)), chosen, options
        )
        if not len(components.values):
            raise ValueError("Y'HY has no positive eigenvalue, so there is no component; check the sign of H")
        model = estimate.model(components, paper_noise(positive, chosen), chosen)
        check = partial(_doubt, model, positive, summary, options)
        return FPCA(*finish(of_one_read(model, summary, marginal, check)), Names.of(Y, t))


def _doubt(
    model: Model, positive: Moments, summary: Summary, options: Options, scores: Floats
) -> Doubt | None:
    """The checks of `face.fit`. H may well remove the mean, so the columns are checked without it."""
    centred = summary.centred()
    return (
        uneven(Moments.of_summary(positive.space, centred, 1), Columns.of(centred), _REMEDIES)
        or doubt_about(model, positive, Columns(None, summary.n_curves), options, _REMEDIES)
        or one_curve(model.components, scores, None, _REMEDIES)
    )


def _as_symmetric(H: Any, size: int) -> Any:
    """`H` checked, as a dense array or, where that is quicker, a sparse one."""
    from scipy import sparse

    if hasattr(H, "tocsr"):
        H = sparse.csr_array(H.tocsr(copy=True))
        H.data = entries = as_floats(H.data, "H")
    else:
        H = entries = as_floats(H, "H")
    if H.shape != (size, size):
        raise ValueError(
            f"H has the wrong size: Y has {size} curves, so its shape must be {size, size}, not {H.shape}"
        )
    if not np.isfinite(entries).all():
        raise ValueError("H must be finite, but holds NaN or infinity")
    if np.count_nonzero(entries) < _SPARSE * size**2:
        H = sparse.csr_array(H)
    skew = abs(H - H.T)
    if skew.max() > 1e-7 * abs(H).max():
        row, column = divmod(int(skew.argmax()), size)
        raise ValueError(f"H must be symmetric, but H[{row}, {column}] differs from H[{column}, {row}]")
    return (H + H.T) / 2
