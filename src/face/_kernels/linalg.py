"""Dense products and symmetric eigenproblems, with no more work than a fit needs."""

import numpy as np

from .._typing import Floats
from . import dense
from .eigen import Tridiagonal
from .threads import patiently, team

_WIDE = 192  # columns; a narrower product has too few panels to share


def crossproduct(A: Floats, B: Floats | None = None, *, symmetric: bool = False) -> Floats:
    """A'B, or A'A."""
    if B is None:
        B = A
        symmetric = True
    if A.shape[1] < _WIDE or (n_threads := team(A.size * B.shape[1] // 64)) == 1:
        return A.T @ B
    left = np.ascontiguousarray(A)
    operands = left, left if B is A else np.ascontiguousarray(B)
    return patiently(lambda: dense.crossproduct(*operands, symmetric, n_threads), A.size * B.shape[1] // 16)


def quadratic_forms(S: Floats, X: Floats) -> Floats:
    """The diagonal of X'SX for a symmetric S, in a third of the work that the whole takes."""
    work = S.size * X.shape[1] // 32
    operands = np.ascontiguousarray(S), np.ascontiguousarray(X)
    n_threads = team(work // 4)
    return patiently(lambda: dense.quadratic_forms(*operands, n_threads), work)


class Eigensystem:
    """All the eigenvalues at once, falling, and vectors on demand from the same tridiagonal form.

    The vectors are most of the cost of a full solve, and a fit keeps few of them.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self._reduced = patiently(lambda: Tridiagonal(matrix), len(matrix) ** 3 // 4)
        self.values = self._reduced.values

    def vectors(self, count: int) -> Floats:
        """The first `count` eigenvectors, as columns."""
        if count == 0:
            return np.empty((len(self.values), 0))
        if count <= len(self.values) // 4 and (few := self._reduced.vectors(count)) is not None:
            return few
        return np.asarray(np.linalg.eigh(self._matrix)[1][:, ::-1][:, :count], float)
