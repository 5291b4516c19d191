"""Dense products and symmetric eigenproblems, with no more work than a fit needs."""

import numpy as np
from scipy.linalg import eigh

from .._typing import Floats
from . import dense
from .eigen import Tridiagonal
from .threads import team

_WIDE = 192  # columns; a narrower product has too few panels to share


def crossproduct(A: Floats, B: Floats | None = None, *, symmetric: bool = False) -> Floats:
    """A'B, or A'A."""
    if B is None:
        B, symmetric = A, True
    if A.shape[1] < _WIDE or (n_threads := team(A.size * B.shape[1] // 64)) == 1:
        return A.T @ B
    return dense.crossproduct(np.ascontiguousarray(A), np.ascontiguousarray(B), symmetric, n_threads)


def solve_pencil(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """All solutions of A v = λ B v, with λ rising and v'Bv = 1.

    On an even grid both matrices read the same backwards, so each v is even or odd. That gives two
    problems of half the size, and a quarter of the work.
    """
    if len(A) < 2 or any(np.abs(M - M[::-1, ::-1]).max() > 1e-12 * M.max() for M in (A, B)):
        return eigh(A, B, check_finite=False)
    size, values, vectors = len(A), [], []
    for sign, half in (1, (size + 1) // 2), (-1, size // 2):
        rows = [M[:half] + sign * M[::-1][:half] for M in (A, B)]
        found, top = eigh(*(M[:, :half] + sign * M[:, ::-1][:, :half] for M in rows), check_finite=False)
        whole = np.zeros((size, half))
        whole[:half] = top
        values.append(found)
        vectors.append(whole + sign * whole[::-1])
    order = np.concatenate(values).argsort()
    return np.concatenate(values)[order], np.hstack(vectors)[:, order]


class Eigensystem:
    """All the eigenvalues at once, falling, and vectors on demand from the same tridiagonal form.

    The vectors are most of the cost of a full solve, and a fit keeps few of them.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._reduced = matrix, Tridiagonal(matrix)
        self.values = self._reduced.values

    def vectors(self, count: int) -> Floats:
        """The first `count` eigenvectors, as columns."""
        if 0 < count <= len(self.values) // 4 and (few := self._reduced.vectors(count)) is not None:
            return few
        return np.asarray(np.linalg.eigh(self._matrix)[1][:, ::-1][:, :count], float)
