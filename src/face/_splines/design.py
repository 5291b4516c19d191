"""The banded design matrix B of a basis at given times; `_kernels/bspline.pyx` states the layout."""

from functools import cached_property
from typing import Any

import numpy as np

from .._kernels import bspline, projection
from .._kernels import threads as _runtime
from .._kernels.threads import team
from .._typing import Block, Floats, Integers
from .basis import Basis


class Design:
    """B, or its derivative, at the times `t`, which may be in any order."""

    def __init__(self, basis: Basis, t: Floats, derivative: int = 0, name: str = "t") -> None:
        self.basis, self.t, self.order = basis, t, basis.degree + 1
        self.bands = _aligned_zeros(-(-self.order // 4) * 4, len(t))  # the pass takes four bands at a time
        self.first, self.run = np.empty((2, len(t)), np.int32)
        self._whole = np.array([0, len(t)], np.int64)  # all the points as one stretch
        x = basis.position(t, name)
        bspline.evaluate(x, basis.knots, basis.degree, derivative, self.bands, self.first, self.run)
        if derivative:
            self.bands *= (basis.stop - basis.start) ** -float(min(derivative, self.order))

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, (self.basis, self.t)

    @cached_property
    def weights(self) -> Floats:
        """Quadrature weights, if `t` is a grid."""
        return np.abs(np.gradient(self.t))

    @cached_property
    def gram(self) -> Floats:
        """B'B, dense."""
        return self.weighted_gram(np.ones(len(self.t)))

    def weighted(self) -> "Design":
        """The design diag(weights) B, whose projections are integrals."""
        twin = Design(self.basis, self.t)
        twin.bands *= self.weights
        return twin

    def weighted_gram(self, weights: Floats) -> Floats:
        """B' diag(weights) B, dense."""
        return to_dense(self.banded_grams(weights, self._whole)[0])

    def banded_grams(self, weights: Floats, starts: Integers) -> Floats:
        """B' diag(weights) B for each stretch of points from starts[i] to starts[i + 1]."""
        grams = np.zeros((len(starts) - 1, self.basis.size, self.order))
        bspline.gram(self.bands, self.first, weights, starts, grams, min(team(self.bands.size), len(grams)))
        return grams

    def project_ragged(self, y: Floats, starts: Integers) -> Floats:
        """B'y for each stretch of points from starts[i] to starts[i + 1]."""
        Z = np.zeros((len(starts) - 1, self.basis.size))
        n_threads = team(len(y)) if len(Z) > 1 else 1
        bspline.adjoint(self.bands, self.first, self.run, y, starts, Z, self.order, n_threads)
        return Z

    def project_block(
        self, block: Block, shift: Floats, columns: slice, skip_nan: bool
    ) -> tuple[Floats, Floats, Floats]:
        """With X = block - shift on some columns of the grid: X B, row sums of X², and column sums of X."""
        rows = self.bands[:, columns], self.first[columns], self.run[columns]
        return projection.project(
            block, shift, *rows, self.basis.size, skip_nan, team(block.size), _runtime.USE_AVX2
        )

    def project(self, y: Floats) -> Floats:
        """B'y for one curve."""
        return self.project_ragged(y, self._whole).ravel()

    def expand(self, coefficients: Floats) -> Floats:
        """The splines with these coefficients (along the last axis), at `t`."""
        rows = np.ascontiguousarray(coefficients).reshape(-1, self.basis.size)
        out = np.empty((len(rows), len(self.t)))
        if out.size:
            n_threads = min(team(out.size), len(out))
            bspline.expand(self.bands, self.first, self.run, rows, out, self.order, n_threads)
        return out.reshape(*coefficients.shape[:-1], len(self.t))

    def variance(self, covariance: Floats) -> Floats:
        """The variance at `t` of a spline whose coefficients have this covariance."""
        out = np.empty(len(self.t))
        bspline.quadratic(self.bands, self.first, np.ascontiguousarray(covariance), out, self.order)
        return np.maximum(out, 0)


def _aligned_zeros(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that fewer vector loads straddle two."""
    buffer = np.zeros(rows * columns + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + rows * columns].reshape(rows, columns)


def to_dense(band: Floats) -> Floats:
    """The symmetric matrix whose entry [a, a + k] is band[a, k]."""
    size, order = band.shape
    dense = np.zeros((size, size))
    for k in range(order):
        rows = np.arange(size - k)
        dense[rows, rows + k] = dense[rows + k, rows] = band[: size - k, k]
    return dense


def to_band(dense: Floats, order: int) -> Floats:
    """The inverse of `to_dense`."""
    return np.column_stack([np.pad(dense.diagonal(k), (0, k)) for k in range(order)])
