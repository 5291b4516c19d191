"""An inner product x'LL'y on coordinates, which is how a grid's quadrature looks in them."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from .._typing import Floats
from .covariance import Covariance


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
        """See `Metric`."""
        return rows * (shrinkage * self.factor)

    def covariance(self, covariance: Covariance, shrinkage: Floats) -> Covariance:
        """See `Metric`."""
        return covariance.scaled(shrinkage * self.factor)

    def coordinates(self, vectors: Floats) -> Floats:
        """See `Metric`."""
        return vectors / self.factor


class TriangularMetric(NamedTuple):
    """L is a lower triangle."""

    L: Floats

    def rows(self, rows: Floats, shrinkage: Floats | float = 1.0) -> Floats:
        """See `Metric`."""
        return rows * shrinkage @ self.L

    def covariance(self, covariance: Covariance, shrinkage: Floats) -> Covariance:
        """See `Metric`."""
        return covariance.transformed(shrinkage[:, None] * self.L)

    def coordinates(self, vectors: Floats) -> Floats:
        """See `Metric`."""
        if not vectors.size:
            return vectors
        return np.asarray(scipy.linalg.solve_triangular(self.L, vectors, lower=True, trans="T"))
