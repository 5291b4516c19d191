"""The leading eigenpairs of a symmetric matrix, when their number depends on the eigenvalues."""

import numpy as np
from scipy.linalg import lapack

from ._typing import Floats


class Eigensystem:
    """All the eigenvalues at once, falling, and vectors on demand from the same tridiagonal form.

    The vectors are most of the cost of a full solve, and a fit keeps few of them.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        scale = float(np.abs(matrix).max())
        if len(matrix) == 1 or scale == 0:
            self.values = matrix.diagonal()
            return
        self._reflectors, self._diagonal, self._offdiagonal, self._tau, _ = lapack.dsytrd(
            (matrix / scale).T, lower=1, lwork=32 * len(matrix), overwrite_a=1
        )
        self._rising, failed = lapack.dsterf(self._diagonal, self._offdiagonal)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues of the covariance did not converge")
        self.values = self._rising[::-1] * scale

    def vectors(self, count: int) -> Floats:
        """The first `count` eigenvectors, as columns."""
        size = len(self.values)
        if 0 < count <= size // 4:
            block, ends = np.ones(size, np.int32), np.full(size, size, np.int32)
            z, failed = lapack.dstein(self._diagonal, self._offdiagonal, self._rising[-count:], block, ends)
            if not failed:
                z[1:] = lapack.dormqr("L", "N", self._reflectors[1:, :-1], self._tau, z[1:], 32 * count)[0]
                return np.asarray(z[:, ::-1])
        return np.asarray(np.linalg.eigh(self._matrix)[1][:, ::-1][:, :count], float)
