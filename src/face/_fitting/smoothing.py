"""FACE in c dimensions: from second moments to smoothed principal components (the paper's steps 4 to 7)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._errors import warn
from .._inputs.options import Options
from .._kernels.bspline import orient
from .._kernels.linalg import Eigensystem, crossproduct
from .._splines.space import Space
from .._typing import Floats

RANK_TOLERANCE = 1e-13  # eigenvalues below this share of the largest are rounding error


@dataclass(frozen=True)
class Moments:
    """Second moments of curves, per curve.

    Attributes
    ----------
    matrix
        Ỹ'Ỹ / I, in the coordinates of a `Space`.
    residual
        The mean sum of squares that lies outside the space.
    n_curves, dof
        I, and I less the number of means that were removed.
    root
        Ỹ / √I, kept if it has fewer rows than columns and so gives the smaller eigenproblem.
    """

    matrix: Floats
    residual: float
    n_curves: int
    dof: int
    root: Floats | None = None

    @classmethod
    def of_projections(cls, space: Space, Z: Floats, total: float, dof: int) -> "Moments":
        """From the rows B'y, and the total sum of squares."""
        if len(Z) >= len(space.s):
            return cls.of_scatter(space, crossproduct(Z), total, len(Z), dof)
        return cls.of_coordinates(Z @ space.transform, total, dof)

    @classmethod
    def of_coordinates(cls, X: Floats, total: float, dof: int) -> "Moments":
        """From the rows of Ỹ, and the total sum of squares."""
        root = X / np.sqrt(len(X))
        matrix = crossproduct(root)
        residual = max(total / len(X) - float(matrix.trace()), 0.0)
        return cls(matrix, residual, len(X), dof, root if len(X) < len(matrix) else None)

    @classmethod
    def of_scatter(cls, space: Space, scatter: Floats, total: float, n_curves: int, dof: int) -> "Moments":
        """From the sum of B'y y'B, and the total sum of squares."""
        matrix = crossproduct(space.transform, crossproduct(scatter, space.transform), symmetric=True)
        matrix /= n_curves
        return cls(matrix, max(total / n_curves - float(matrix.trace()), 0.0), n_curves, dof)

    def choose_smoothing(self, space: Space, options: Options) -> float:
        """The given λ, or that of PGCV."""
        if options.smoothing is not None:
            return float(options.smoothing)
        return float(space.choose_smoothing(self.matrix.diagonal(), self.residual, options.gcv_alpha)[0])

    def noise_variance(self, space: Space, smoothing: float) -> float:
        """The paper's equation for σ², corrected for the means."""
        removed = float(self.matrix.diagonal() @ (1 - space.shrinkage(smoothing) ** 2))
        return max(self.residual + removed, 0.0) / space.n_points * self.n_curves / self.dof

    def residual_variance(self, space: Space) -> float:
        """σ² from what lies outside the space alone, which smoothing bias does not inflate."""
        return self.residual / max(space.spare_points, 1) * self.n_curves / self.dof


@dataclass(frozen=True)
class Components:
    """Eigenvalues, spline coefficients of the eigenfunctions (rows), and the sum of all eigenvalues."""

    values: Floats
    coefficients: Floats
    total: float


def check_varies(sum_of_squares: float) -> None:
    """Refuse curves that have no covariance."""
    if not sum_of_squares > 1e-280:
        raise ValueError(
            "the curves in Y do not vary: they are identical, or too small to square in float64 "
            "(under about 1e-135), so there is no covariance to estimate"
        )


def count_components(values: Floats, options: Options) -> int:
    """How many of the positive, falling eigenvalues to keep."""
    rank = len(values)
    if options.n_components is None:
        if options.pve == 1 or rank == 0:
            return rank
        explained = values.cumsum()
        return min(int(explained.searchsorted(options.pve * explained[-1])) + 1, rank)
    if options.n_components > rank:
        warn(f"n_components = {options.n_components} exceeds the rank of the covariance; keeping {rank}")
    return min(int(options.n_components), rank)


def principal_components(space: Space, moments: Moments, shrinkage: Floats, options: Options) -> Components:
    """Eigenpairs of the sandwich S K S under the grid's quadrature. Negative ones are dropped."""
    metric = space.metric
    if moments.root is not None:
        root = (
            moments.root * (shrinkage * metric)
            if isinstance(metric, float)
            else moments.root * shrinkage @ metric
        )
        system = Eigensystem(root @ root.T)
    elif isinstance(metric, float):
        system = Eigensystem(moments.matrix * np.outer(shrinkage * metric**2, shrinkage))
    else:
        sandwich = shrinkage[:, None] * metric
        system = Eigensystem(crossproduct(sandwich, crossproduct(moments.matrix, sandwich), symmetric=True))

    floor = RANK_TOLERANCE * max(system.values[0], -system.values[-1])
    positive = system.values[: min(np.count_nonzero(system.values > floor), len(space.design.t))]
    count = count_components(positive, options)
    values, vectors = positive[:count].copy(), system.vectors(count)
    if moments.root is not None:
        vectors = root.T @ (vectors / np.sqrt(values))
        if count and values[-1] < 1e-5 * values[0]:  # dividing by small values costs orthogonality
            vectors = np.asarray(np.linalg.qr(vectors)[0], float)
    return Components(values, to_coefficients(space, vectors), float(positive.sum()))


def to_coefficients(space: Space, vectors: Floats) -> Floats:
    """Spline coefficients (rows) of functions that are the columns of `vectors` under the metric."""
    if isinstance(space.metric, float):
        vectors = vectors / space.metric
    elif vectors.size:
        vectors = scipy.linalg.solve_triangular(space.metric, vectors, lower=True, trans="T")
    coefficients = vectors.T @ space.transform.T
    orient(space.probe.expand(coefficients), coefficients)
    return coefficients
