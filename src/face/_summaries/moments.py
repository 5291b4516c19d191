"""Second moments of curves, in the coordinates of a space."""

from dataclasses import dataclass

import numpy as np

from .._kernels.sums import add_all
from .._linalg.covariance import Covariance, Dense, Rooted, is_root_cheaper
from .._linalg.products import crossproduct
from .._splines.space import Space
from .._typing import Floats
from .summary import Summary

_SMALLEST_SUM = 1e-280


@dataclass(frozen=True)
class SecondMoments:
    """A covariance, and what it rests on.

    Attributes
    ----------
    covariance
        The paper's Ỹ'Ỹ / I, where the divisor I is the curves' total weight.
    dof
        How many independent curves it is worth, once the means are removed.
    correction
        The factor that undoes the bias of having removed them: the total weight over what they leave.
    """

    covariance: Covariance
    dof: float
    correction: float

    @property
    def variances(self) -> Floats:
        """The variance of each coordinate."""
        return self.covariance.diagonal


@dataclass(frozen=True)
class Moments(SecondMoments):
    """Second moments in the coordinates of `space`, and the mean sum of squares that lies outside it."""

    space: Space
    residual: float

    @classmethod
    def of_total(
        cls, space: Space, covariance: Covariance, total: float, weight: float, n_means: int
    ) -> "Moments":
        """Given the sum of y'y over curves of this total weight."""
        residual = max(total / weight - add_all(covariance.diagonal), 0.0)
        return cls(covariance, weight - n_means, weight / (weight - n_means), space, residual)

    @classmethod
    def of_scatter(
        cls, space: Space, scatter: Floats, total: float, weight: float, n_means: int
    ) -> "Moments":
        """Given the sum of B'y y'B too."""
        matrix = to_coordinates(space, scatter)
        matrix /= weight
        return cls.of_total(space, Dense(matrix), total, weight, n_means)

    @classmethod
    def of_summary(cls, space: Space, summary: Summary, n_means: int) -> "Moments":
        """The moments of complete curves, from their summary."""
        Z = summary.projections
        if summary.weights is not None:
            Z = Z * np.sqrt(summary.weights)[:, None]
        return cls.of_projections(space, Z, summary.total, summary.total_weight, n_means)

    @classmethod
    def of_projections(cls, space: Space, Z: Floats, total: float, weight: float, n_means: int) -> "Moments":
        """Given each curve's B'y too, times the root of its weight."""
        if not is_root_cheaper(len(Z), len(space.s)):
            return cls.of_scatter(space, crossproduct(Z), total, weight, n_means)
        root = crossproduct(Z.T, space.transform)
        root /= weight**0.5
        return cls.of_total(space, Rooted(root), total, weight, n_means)

    @property
    def total(self) -> float:
        """The mean sum of squares of a curve."""
        return add_all(self.variances) + self.residual


def to_coordinates(space: Space, scatter: Floats) -> Floats:
    """A sum of outer products of projections, as the same sum of coordinates."""
    return crossproduct(space.transform, crossproduct(scatter, space.transform), symmetric=True)


def varies(sum_of_squares: float) -> bool:
    """Whether curves have any covariance."""
    return sum_of_squares > _SMALLEST_SUM


def check_varies(sum_of_squares: float) -> None:
    """Refuse curves that have no covariance."""
    if not varies(sum_of_squares):
        raise ValueError(
            "the curves in Y do not vary: they are identical, or too small to square in float64 "
            "(under about 1e-135), so there is no covariance to estimate"
        )
