"""The eigenpairs of a covariance, by the solver that suits its form and how much is wanted.

Two other problems are not its own. A small matrix whose every pair is needed goes straight to NumPy or,
where the time would count, to `falling_pairs`. The paper's step 1 is a pencil, in `mirror.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels import eigen
from .._kernels.eigen import Tridiagonal, falling_pairs
from .._kernels.lanczos import leading_pairs
from .._kernels.sums import add_all
from .._runtime.tasks import Result, interruptibly
from .._runtime.threads import threads
from .._typing import Floats
from .covariance import Covariance, Rooted, Spanned
from .products import crossproduct, orthonormaliser, product

ROUNDING = 1e-12  # of a sum of squares; less than this share of it is rounding error
ROUNDED_SIZE = ROUNDING**0.5  # the same, for a norm or any other size
RANK_TOLERANCE = 1e-13  # eigenvalues below this share of the largest are rounding error
ALIKE = 1e-7  # smoothing may leave functions so alike that telling them apart would cost digits
_STILL_ORTHOGONAL = 1e-5  # of the largest eigenvalue; dividing by a smaller one costs orthogonality
_DENSE_EIGENPROBLEM = 500  # rows of a sparse matrix; above it, iterating is quicker


class Pairs(NamedTuple):
    """Positive eigenvalues, falling. Their vectors are most of the cost, and so are found on demand.

    Attributes
    ----------
    vectors
        Gives the first so many, as columns.
    total
        The sum of all the positive eigenvalues.
    is_whole
        Whether `values` has them all, and not just those that were wanted.
    """

    values: Floats
    vectors: Callable[[int], Floats]
    total: float
    is_whole: bool = True


def decompose(
    covariance: Covariance, most: int, count: int | None = None, share: float = 1.0, limit: float = 0.0
) -> Pairs:
    """The eigenpairs of a covariance whose rank is at `most` so large.

    If only the first `count` are wanted, or else those that make up a `share` of the trace, the Lanczos
    iteration is tried first. It declines unless it is both quick and certain. With a `limit`, only
    the eigenvalues above it are found, and `total` is their sum.
    """
    if isinstance(covariance, Spanned):
        span = np.asarray(np.linalg.qr(covariance.span.T)[0], float)
        inner = _of_matrix(covariance.within(span), most, limit)
        return inner._replace(vectors=lambda first: span @ inner.vectors(first))

    rows = covariance.root if isinstance(covariance, Rooted) else np.ascontiguousarray(covariance.matrix)
    is_root = isinstance(covariance, Rooted)
    if not len(rows):
        return Pairs(np.empty(0), lambda _: rows.T, 0.0)
    if (count or share < 1) and not covariance.is_signed:
        leading = leading_pairs(rows, is_root, share, min(count or 0, rows.shape[1]))
        if leading is not None:
            values, vectors, trace = leading
            return Pairs(values, lambda first: vectors[:first].T, trace, is_whole=False)
    return (
        _of_root(rows, most, limit)
        if is_root and len(rows) <= rows.shape[1]
        else _of_matrix(covariance.matrix, most, limit)
    )


def pairs_above(matrix: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """A covariance's eigenvalues and, as rows, eigenvectors, up to the first that is not above its limit."""
    return _by_lapack(lambda: falling_pairs(matrix, limits, RANK_TOLERANCE), len(matrix))


def _by_lapack(solve: Callable[[], Result], size: int) -> Result:
    """Solve a dense eigenproblem, with BLAS held to one thread even in a small fit.

    SciPy's pool of threads would otherwise wait for NumPy's, for several times as long as such a fit takes.
    """
    with threads(work=size**3):
        return interruptibly(solve, size**3 // 4)


def _of_matrix(matrix: Floats, most: int, limit: float) -> Pairs:
    if limit:
        values, rows = pairs_above(matrix, np.full(most, limit))
        return Pairs(values, lambda count: rows[:count].T, add_all(values), is_whole=False)
    reduced = _by_lapack(lambda: Tridiagonal(matrix), len(matrix))
    floor = RANK_TOLERANCE * max(reduced.values[0], -reduced.values[-1])
    values = reduced.values[: min(np.count_nonzero(reduced.values > floor), most)]

    def vectors(count: int) -> Floats:
        return (
            _by_lapack(lambda: reduced.vectors(count), len(matrix)) if count else np.empty((len(matrix), 0))
        )

    return Pairs(values, vectors, float(values.sum()))


def _of_root(root: Floats, most: int, limit: float) -> Pairs:
    """By way of root root', which is the smaller matrix."""
    left = _of_matrix(crossproduct(root.T), most, limit)
    values = left.values

    def vectors(count: int) -> Floats:
        right = root.T @ (left.vectors(count) / np.sqrt(values[:count]))
        if count and values[count - 1] < _STILL_ORTHOGONAL * values[0]:
            return np.asarray(np.linalg.qr(right)[0], float)
        return np.asarray(right)

    return left._replace(vectors=vectors)


def principal_combinations(inner: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of R'R, and the combinations of R's rows that are its eigenvectors, given R R'."""
    # Going by way of orthonormal rows keeps the digits of small components.
    to_unit = orthonormaliser(inner, ALIKE)
    factor = product(to_unit, inner)
    values, rotation = falling_pairs(product(factor, factor.T), np.zeros(len(factor)), RANK_TOLERANCE)
    return values, product(rotation, to_unit)


def symmetric_power(matrix: Floats, exponent: float) -> Floats:
    """A power of a small covariance matrix. Eigenvalues that are rounding error are first raised to that."""
    return eigen.symmetric_power(matrix, exponent, 1e-15)


def definite_shift(H: Any) -> float:
    """The least δ >= 0 that makes H + δI positive semi-definite, for a dense or a SciPy sparse H."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    sums = abs(H).sum(axis=1)
    size = H.shape[0]
    bound = float((sums - abs(H.diagonal()) - H.diagonal()).max())  # Gershgorin's
    if bound <= 1e-12 * sums.max():
        return 0.0
    if size <= _DENSE_EIGENPROBLEM:
        return max(-float(np.linalg.eigvalsh(H @ np.eye(size))[0]), 0.0)
    flipped = LinearOperator(H.shape, lambda x: x - H @ x / sums.max(), dtype=float)
    try:
        start = np.random.default_rng(0).standard_normal(size)
        top = eigsh(flipped, 1, which="LA", v0=start, tol=1e-6, maxiter=100, return_eigenvectors=False)
    except ArpackError:  # a larger δ serves too
        return bound
    return max(float((top[0] - 1) * sums.max()), 0.0)
