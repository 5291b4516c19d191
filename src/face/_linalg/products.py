"""Dense products on the call's threads, since BLAS is held to one."""

import numpy as np

from .._kernels import dense, eigen, rows
from .._runtime.tasks import interruptibly
from .._runtime.threads import threads_for
from .._typing import Floats

_DEPENDENT = 1e-12  # of a row's squared norm; with less that is its own, it is rounding error
# A product with fewer multiplications goes to our own loops. BLAS would use AVX-512, which lowers the clock
# of many Xeons for longer than a small fit takes.
_SMALL_PRODUCT = 2**17
_THREADED = 2**19  # multiplications; from here on OpenBLAS wakes its pool
_QUICK_PRODUCT = 2**22  # a product with fewer takes about as long as that waking
_WIDE = 192  # columns; a narrower product has too few panels to share


def crossproduct(A: Floats, B: Floats | None = None, *, symmetric: bool = False) -> Floats:
    """A'B, or A'A."""
    if B is None:
        B = A
        symmetric = True
    steps = A.size * B.shape[1]
    if steps < _SMALL_PRODUCT and not symmetric:
        return product(A.T, B)
    if _THREADED <= steps < _QUICK_PRODUCT and not symmetric:
        return _in_serial_panels(A, B)
    n_threads = threads_for(steps // 64)
    if n_threads > 1 and A.shape[1] < _WIDE and B is A and A.flags.c_contiguous:
        return dense.tall_gram(A, min(n_threads, len(A)))
    if n_threads == 1 or A.shape[1] < _WIDE:
        return A.T @ B
    left = np.ascontiguousarray(A)
    operands = left, left if B is A else np.ascontiguousarray(B)
    return interruptibly(lambda: dense.crossproduct(*operands, symmetric, n_threads), steps // 16)


def product(A: Floats, B: Floats) -> Floats:
    """The matrix product AB."""
    if A.size * B.shape[1] < _SMALL_PRODUCT:
        return rows.combine(A, B, 1)
    if (n_threads := threads_for(A.size // 4)) > 1 and A.flags.c_contiguous:
        return dense.tall_product(A, np.ascontiguousarray(B), n_threads)
    return np.asarray(A.dot(B))


def _in_serial_panels(A: Floats, B: Floats) -> Floats:
    """A small fit does not hold BLAS to one thread, and fits in several threads would queue for its pool."""
    product = np.empty((A.shape[1], B.shape[1]))
    height = max((_THREADED - 1) // B.size, 1)
    for top in range(0, len(product), height):
        np.matmul(A.T[top : top + height], B, out=product[top : top + height])
    return product


def quadratic_forms(S: Floats, X: Floats) -> Floats:
    """The diagonal of X'SX for a symmetric S, in a third of the work that the whole takes."""
    work = S.size * X.shape[1] // 32
    operands = np.ascontiguousarray(S), np.ascontiguousarray(X)
    n_threads = threads_for(work // 4)
    return interruptibly(lambda: dense.quadratic_forms(*operands, n_threads), work)


def gram(X: Floats, weights: Floats) -> Floats:
    """The inner products of a few long rows under the weights."""
    return rows.gram(X, weights, threads_for(X.size * len(X) // 16))


def combine(mixing: Floats, X: Floats) -> Floats:
    """The matrix product of a small `mixing` and the few long rows X."""
    return rows.combine(mixing, X, threads_for(X.size * len(mixing) // 16))


def orthonormaliser(inner: Floats, dependent: float = _DEPENDENT) -> Floats:
    """Orthonormal combinations of rows with these inner products, which span all but the dependent."""
    return eigen.orthonormaliser(inner, dependent)


def forms(rotation: Floats, matrix: Floats) -> Floats:
    """The form x'Mx for each row x of a small `rotation`."""
    return np.asarray((rotation @ matrix * rotation).sum(axis=1))
