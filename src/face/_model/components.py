"""Principal components, and their scores (the paper's Theorems 1 and 2)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Floats


@dataclass(frozen=True)
class Components:
    """Eigenvalues, spline coefficients of the eigenfunctions (rows), and the sum of all eigenvalues."""

    values: Floats
    coefficients: Floats
    total: float

    @classmethod
    def none(cls, size: int) -> "Components":
        """No components, for a basis of this size."""
        return cls(np.empty(0), np.empty((0, size)), 0.0)

    @property
    def loadings(self) -> Floats:
        """A column for each component, whose outer products sum to the coefficients' covariance."""
        return self.coefficients.T * np.sqrt(self.values)

    def blup_map(self, gram: Floats, noise: float) -> Floats:
        """The matrix that takes a complete curve's B'y to its BLUP scores, (Ψ'Ψ + σ² Λ⁻¹)⁻¹ Ψ'y.

        On an even grid Ψ'Ψ is diagonal and this is Theorem 2.
        """
        if not len(self.values):
            return self.coefficients.T
        precision = self.coefficients @ gram @ self.coefficients.T
        precision.flat[:: len(precision) + 1] += noise / self.values
        return solve_scores(precision, self.coefficients)


def solve_scores(precision: Floats, coefficients: Floats) -> Floats:
    """The map from projections to scores, given the scores' posterior precision."""
    *_, solution, failed = lapack.dgesv(precision, coefficients)  # NumPy's checks would cost more
    if failed:
        raise np.linalg.LinAlgError(
            "the scores are not determined: the model has no noise, and its components are not "
            "independent on the grid"
        )
    return np.asarray(solution.T)
