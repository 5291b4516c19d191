"""Second moments of curves, in the coordinates of a space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.sums import add_all, column_squares
from .._linalg.products import crossproduct
from .._splines.band import outer_band
from .._splines.space import Space
from .._typing import Floats
from .summary import Summary

_SMALLEST_SUM = 1e-280
_ROOT_ROWS = 2  # for each column; up to here the root is cheaper to find than the matrix


@dataclass(frozen=True)
class SecondMoments:
    """The paper's Ỹ'Ỹ / I, where the divisor I is the curves' total weight.

    Attributes
    ----------
    variances
        Its diagonal.
    dof
        How many independent curves it is worth, once the means are removed.
    correction
        The factor that undoes the bias of having removed them: the total weight over what they leave.
    root, full
        Ỹ / √I, kept if the curves are few, and the matrix itself. One may be None. Where both are given,
        `root` need only span the leading components.
    """

    variances: Floats
    dof: float
    correction: float
    root: Floats | None
    full: Floats | None

    @cached_property
    def matrix(self) -> Floats:
        """The whole c x c matrix."""
        if self.full is not None:
            return self.full
        assert self.root is not None
        return crossproduct(self.root)

    def times(self, columns: Floats) -> Floats:
        """The matrix times these columns."""
        if self.full is None and self.root is not None:
            return self.root.T @ (self.root @ columns)
        return self.matrix @ columns

    def within(self, columns: Floats) -> Floats:
        """The moments of the curves' products with these columns."""
        return columns.T @ self.times(columns)


@dataclass(frozen=True)
class Moments(SecondMoments):
    """Second moments in the coordinates of `space`, and the mean sum of squares that lies outside it.

    They are `signed` if they are a difference, and so may have negative eigenvalues.
    """

    space: Space
    residual: float
    signed: bool = False

    @classmethod
    def of_matrix(
        cls,
        space: Space,
        matrix: Floats,
        residual: float,
        dof: float,
        correction: float = 1.0,
        *,
        signed: bool = False,
    ) -> "Moments":
        """From the matrix itself."""
        return cls(matrix.diagonal().copy(), dof, correction, None, matrix, space, residual, signed)

    @classmethod
    def of_root(cls, space: Space, root: Floats, total: float, dof: float, correction: float) -> "Moments":
        """From Ỹ / √I, and the mean sum of squares of a curve."""
        variances = column_squares(root)
        residual = max(total - add_all(variances), 0.0)
        if len(root) < _ROOT_ROWS * len(variances):
            return cls(variances, dof, correction, root, None, space, residual)
        return cls.of_matrix(space, crossproduct(root), residual, dof, correction)

    @classmethod
    def of_scatter(
        cls, space: Space, scatter: Floats, total: float, weight: float, n_means: int
    ) -> "Moments":
        """From the sums of B'y y'B and of y'y, over curves of this total weight."""
        matrix = to_coordinates(space, scatter)
        matrix /= weight
        residual = max(total / weight - float(matrix.trace()), 0.0)
        return cls.of_matrix(space, matrix, residual, weight - n_means, weight / (weight - n_means))

    @classmethod
    def of_summary(cls, space: Space, summary: Summary, n_means: int) -> "Moments":
        """From the summary of complete curves."""
        weight = summary.total_weight
        Z = summary.projections
        if summary.weights is not None:
            Z = Z * np.sqrt(summary.weights)[:, None]
        if len(Z) >= _ROOT_ROWS * len(space.s):
            return cls.of_scatter(space, crossproduct(Z), summary.total, weight, n_means)
        root = crossproduct(Z.T, space.transform)
        root /= weight**0.5
        return cls.of_root(space, root, summary.total / weight, weight - n_means, weight / (weight - n_means))

    def coefficient_band(self) -> Floats:
        """A band of the same moments, of the curves' least-squares coefficients."""
        A = self.space.transform
        if self.full is None and self.root is not None:
            coefficients = crossproduct(A.T, self.root.T)
            return outer_band(coefficients, coefficients, self.space.design.width)
        return outer_band(A, crossproduct(A.T, self.matrix), self.space.design.width)

    @property
    def total(self) -> float:
        """The mean sum of squares of a curve."""
        return add_all(self.variances) + self.residual

    def noise_variance(self, smoothing: float) -> float:
        """The paper's equation for σ², corrected for the means."""
        removed = self.space.scan.lost(self.variances, smoothing)
        return max(self.residual + removed, 0.0) / self.space.n_points * self.correction

    def residual_variance(self) -> float:
        """σ² from what lies outside the space alone, which smoothing bias does not inflate."""
        return self.residual / max(self.space.spare_points, 1) * self.correction


@dataclass(frozen=True, kw_only=True)
class SpannedMoments(Moments):
    """Moments whose `root` spans few directions, so that their whole matrix is not needed.

    They stay in projections, as `scatter`: with many knots, turning them takes most of an iteration.
    """

    scatter: Floats

    @classmethod
    def of(cls, space: Space, scatter: Floats, root: Floats, dof: float, correction: float) -> Moments:
        """From the mean outer product of the projections."""
        variances = space.forms.of(scatter)
        return cls(variances, dof, correction, root, None, space, 0.0, scatter=scatter)

    @cached_property
    def matrix(self) -> Floats:
        """The whole c x c matrix."""
        return to_coordinates(self.space, self.scatter)

    def times(self, columns: Floats) -> Floats:
        """The matrix times these columns."""
        return self.matrix @ columns

    def within(self, columns: Floats) -> Floats:
        """The moments of the curves' products with these columns."""
        coefficients = self.space.transform @ columns
        return coefficients.T @ crossproduct(self.scatter, coefficients)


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
