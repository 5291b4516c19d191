"""A covariance matrix M in whichever form is cheapest, and the inner products for decomposing it.

Only `decompose` needs to know the form. An inner product x'LL'y is how a grid's quadrature looks in
coordinates.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from .._kernels.sums import column_squares
from .._runtime.cached import cached_property
from .._typing import Floats
from .products import crossproduct

_ROOT_ROWS = 2  # for each column; up to here a root is cheaper to work with than the matrix


def is_root_cheaper(n_rows: int, size: int) -> bool:
    """Whether the covariance of so many rows is best held as those rows."""
    return n_rows < _ROOT_ROWS * size


class Covariance(ABC):
    """What every form offers.

    Attributes
    ----------
    is_signed
        Whether M is a difference of covariances, and so may have negative eigenvalues.
    """

    is_signed = False

    @staticmethod
    def of_rows(rows: Floats) -> "Covariance":
        """M = rows'rows."""
        return Rooted(rows) if is_root_cheaper(*rows.shape) else Dense(crossproduct(rows))

    @property
    @abstractmethod
    def matrix(self) -> Floats:
        """M itself."""

    @cached_property
    def diagonal(self) -> Floats:
        """The diagonal of M."""
        return self.matrix.diagonal().copy()

    def rows(self, find: Callable[[], Floats]) -> Floats:
        """The rows that gave M. A form that has not kept them calls `find`."""
        return find()

    def within(self, X: Floats) -> Floats:
        """X'MX, for a few columns X."""
        return X.T @ (self.matrix @ X)

    def scaled(self, scale: Floats) -> "Covariance":
        """D M D, where D = diag(scale)."""
        scaled = self.matrix * scale
        scaled *= scale[:, None]
        return Dense(scaled, self.is_signed)

    def updated(self, factor: float, rows: Floats) -> "Covariance":
        """Factor M + rows'rows."""
        return Dense(factor * self.matrix + crossproduct(rows), self.is_signed)

    def transformed(self, X: Floats) -> "Covariance":
        """X'MX, for a square X."""
        return Dense(crossproduct(X, crossproduct(self.matrix, X), symmetric=True), self.is_signed)

    def factors(self, A: Floats) -> tuple[Floats, Floats]:
        """Two matrices with left right' = A M A'."""
        return A, crossproduct(A.T, self.matrix)


class Dense(Covariance):
    """M as a matrix."""

    def __init__(self, matrix: Floats, is_signed: bool = False) -> None:
        self._matrix = matrix
        self.is_signed = is_signed

    @property
    def matrix(self) -> Floats:
        """M itself."""
        return self._matrix


class Rooted(Covariance):
    """M = root'root, for few curves."""

    def __init__(self, root: Floats) -> None:
        self.root = np.ascontiguousarray(root)

    @cached_property
    def diagonal(self) -> Floats:
        """The diagonal of M, which is the sum of squares in each column of its root."""
        return column_squares(self.root)

    @cached_property
    def matrix(self) -> Floats:
        """M itself."""
        return crossproduct(self.root)

    def rows(self, find: Callable[[], Floats]) -> Floats:
        """The root."""
        return self.root

    def within(self, X: Floats) -> Floats:
        """X'MX."""
        rows = self.root @ X
        return rows.T @ rows

    def scaled(self, scale: Floats) -> Covariance:
        """D M D."""
        return Rooted(self.root * scale)

    def updated(self, factor: float, rows: Floats) -> Covariance:
        """Factor M + rows'rows."""
        return Rooted(np.concatenate([factor**0.5 * self.root, rows]))

    def transformed(self, X: Floats) -> Covariance:
        """X'MX."""
        return Rooted(self.root @ X)

    def factors(self, A: Floats) -> tuple[Floats, Floats]:
        """Both are A root'."""
        left = crossproduct(A.T, self.root.T)
        return left, left


class Spanned(Covariance):
    """M = T'ST as an operator, whose leading eigenvectors lie in the span of a few rows.

    With many splines, forming the product would take most of an iteration of the loop that fills gaps.
    """

    def __init__(
        self, S: Floats, T: Floats, diagonal: Floats, span: Floats, scale: Floats | float = 1.0
    ) -> None:
        self._S = S
        self._T = T
        self._scale = np.broadcast_to(scale, len(diagonal))  # of T's columns
        self.diagonal = diagonal
        self.span = span

    @cached_property
    def matrix(self) -> Floats:
        """M itself."""
        return Dense(self._S).transformed(self._T * self._scale).matrix

    def within(self, X: Floats) -> Floats:
        """X'MX."""
        columns = self._T @ (X * self._scale[:, None])
        return np.asarray(columns.T @ crossproduct(self._S, columns))

    def scaled(self, scale: Floats) -> Covariance:
        """D M D."""
        return Spanned(self._S, self._T, self.diagonal * scale**2, self.span * scale, self._scale * scale)


class Metric(Protocol):
    """Multiplying rows by L makes the inner product the ordinary one."""

    def rows(self, rows: Floats, shrinkage: Floats | float = 1.0) -> Floats:
        """Rows of coordinates, times diag(shrinkage) L."""

    def covariance(self, covariance: Covariance, shrinkage: Floats) -> Covariance:
        """The covariance of such rows, given that of the coordinates."""

    def coordinates(self, vectors: Floats) -> Floats:
        """The way back: columns x with L'x = vectors."""


class EvenMetric(NamedTuple):
    """L is a multiple of the identity, as on an even grid."""

    factor: float

    def rows(self, rows: Floats, shrinkage: Floats | float = 1.0) -> Floats:
        """Each row of coordinates, times the shrinkage and then L, which here is a number."""
        return rows * (shrinkage * self.factor)

    def covariance(self, covariance: Covariance, shrinkage: Floats) -> Covariance:
        """The covariance of coordinates that have been multiplied by the shrinkage and then L."""
        return covariance.scaled(shrinkage * self.factor)

    def coordinates(self, vectors: Floats) -> Floats:
        """The coordinates x for which L'x is each column of `vectors`."""
        return vectors / self.factor


class TriangularMetric(NamedTuple):
    """L is a lower triangle."""

    L: Floats

    def rows(self, rows: Floats, shrinkage: Floats | float = 1.0) -> Floats:
        """Each row of coordinates, times the shrinkage and then the triangle L."""
        return rows * shrinkage @ self.L

    def covariance(self, covariance: Covariance, shrinkage: Floats) -> Covariance:
        """The covariance of coordinates that have been multiplied by the shrinkage and then L."""
        return covariance.transformed(shrinkage[:, None] * self.L)

    def coordinates(self, vectors: Floats) -> Floats:
        """The coordinates x for which L'x is each column of `vectors`."""
        if not vectors.size:
            return vectors
        return np.asarray(scipy.linalg.solve_triangular(self.L, vectors, lower=True, trans="T"))
