"""The banded design matrix B of a basis at given times; `_kernels/bspline.pyx` states the layout."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels import bspline, projection
from .._kernels.threads import team, use_avx2
from .._typing import Block, Floats, Integers
from .band import to_dense
from .basis import Basis

_WORTH_ALIGNING = 1024  # values
_LEAST_WIDTH = 4  # of band matrices, so that third differences fit whatever the degree


class Design:
    """B, or its derivative, at the times `t`, which may be in any order.

    Times may leave the domain by the share `margin`, and there the splines go on as straight lines.

    Attributes
    ----------
    precision
        A weight P for each point, or None for ones. Projections are B'Py and the Gram matrix is B'PB.
    order, width
        How many splines are not zero at a point, and how many diagonals a band matrix stores.
    """

    def __init__(
        self, basis: Basis, t: Floats, derivative: int = 0, name: str = "t", margin: float = 0.0
    ) -> None:
        self.basis = basis
        self.t = t
        self.order = basis.degree + 1
        self.width = max(self.order, _LEAST_WIDTH)
        self.precision: Floats | None = None
        self.bands = aligned_zeros(-(-self.order // 4) * 4, len(t))  # the pass takes four bands at a time
        self.first, self.run = np.empty((2, len(t)), np.int32)
        self._arguments = basis, t, derivative, name, margin
        self._whole = np.array([0, len(t)], np.int64)  # all the points as one stretch

        x = basis.position(t, name, margin)
        inside = x.clip(0, 1) if margin else x
        bspline.evaluate(inside, basis.knots, basis.degree, derivative, self.bands, self.first, self.run)
        if margin and len(outside := np.flatnonzero(x != inside)):
            self._continue_straight(outside, inside[outside], x[outside], derivative)
        if derivative:
            self.bands *= (basis.stop - basis.start) ** -float(min(derivative, self.order))

    def _continue_straight(self, points: Integers, ends: Floats, x: Floats, derivative: int) -> None:
        if derivative > 1:
            self.bands[:, points] = 0
        elif derivative == 0:
            slopes = np.zeros((len(self.bands), len(x)))
            first, run = np.empty((2, len(x)), np.int32)
            bspline.evaluate(ends, self.basis.knots, self.basis.degree, 1, slopes, first, run)
            self.bands[:, points] += slopes * (x - ends)

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, self._arguments, {"precision": self.precision}

    def weighted(self, precision: Floats | None) -> "Design":
        """The same B with another precision."""
        twin = Design.__new__(Design)
        twin.__dict__ = self.__dict__ | {
            "precision": None if precision is None else np.ascontiguousarray(precision)
        }
        for derived in "gram", "gram_band", "point_weights":
            twin.__dict__.pop(derived, None)
        return twin

    def stretch(self, columns: slice | Integers) -> "Design":
        """The design at some of the points."""
        part = Design(self.basis, self.t[columns], *self._arguments[2:])
        return part if self.precision is None else part.weighted(self.precision[columns])

    @cached_property
    def point_weights(self) -> Floats:
        """`precision`, as an array in any case."""
        return np.ones(len(self.t)) if self.precision is None else self.precision

    @cached_property
    def gram_band(self) -> Floats:
        """B'PB, as a band."""
        return np.asarray(self.gram_bands(self._whole)[0])

    @cached_property
    def gram(self) -> Floats:
        """B'PB, dense."""
        return to_dense(self.gram_band)

    def gram_bands(self, starts: Integers) -> Floats:
        """B'PB for each stretch of points from starts[i] to starts[i + 1]."""
        grams = np.zeros((len(starts) - 1, self.basis.size, self.width))
        n_threads = max(min(team(self.bands.size), len(grams)), 1)
        bspline.gram(self.bands, self.first, self.point_weights, starts, grams, self.order, n_threads)
        return grams

    def project_ragged(self, y: Floats, starts: Integers) -> Floats:
        """B'Py for each stretch of points from starts[i] to starts[i + 1]."""
        Z = np.zeros((len(starts) - 1, self.basis.size))
        weighted = y if self.precision is None else y * self.precision
        bspline.adjoint(self.bands, self.first, self.run, weighted, starts, Z, self.order, team(len(y)))
        return Z

    def project(self, y: Floats) -> Floats:
        """B'Py for one curve."""
        z = np.zeros((1, self.basis.size))
        weighted = y if self.precision is None else y * self.precision
        bspline.adjoint(self.bands, self.first, self.run, weighted, self._whole, z, self.order, 1)
        return z.ravel()

    def project_block(
        self, block: Block, shift: Floats, columns: slice, weights: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """The pass of `_kernels/projection.h` over some columns; its lean form if `weights` is None."""
        size = self.basis.size
        Z, row_squares, column_sums = projection.project(
            block,
            shift,
            weights,
            None if weights is None else self.point_weights[columns],
            self.bands[:, columns],
            self.first[columns],
            self.run[columns],
            size + len(self.bands) - self.order,
            team(block.size),
            use_avx2(),
        )
        return Z if Z.shape[1] == size else Z[:, :size].copy(), row_squares, column_sums

    def expand(self, coefficients: Floats) -> Floats:
        """The splines with these coefficients (along the last axis), at `t`."""
        rows = np.ascontiguousarray(coefficients).reshape(-1, self.basis.size)
        out = np.empty((len(rows), len(self.t)))
        if out.size:
            n_threads = min(team(out.size), len(out))
            bspline.expand(self.bands, self.first, self.run, rows, out, self.order, n_threads)
        return out.reshape(*coefficients.shape[:-1], len(self.t))

    def expand_ragged(self, coefficients: Floats, owners: Integers) -> Floats:
        """At each time, the spline in the row of `coefficients` that `owners` names."""
        first = owners * self.basis.size + self.first
        return np.asarray(sum(self.bands[k] * coefficients.ravel()[first + k] for k in range(self.order)))

    def interpolate(self, times: Floats, values: Floats) -> Floats:
        """At `t`, the broken line through `values` at the rising or falling `times`."""
        if times is self.t:
            return values
        rising = slice(None, None, 1 if times[0] < times[-1] else -1)
        known, wanted = (self.basis.position(x, margin=np.inf) for x in (times[rising], self.t))
        return np.asarray(np.interp(wanted, known, values[rising], period=1 if self.basis.periodic else None))

    def variance(self, covariance_band: Floats) -> Floats:
        """The variance at `t` of a spline whose coefficients have this covariance."""
        out = np.empty(len(self.t))
        if len(out):
            band = np.ascontiguousarray(covariance_band)
            bspline.quadratic(self.bands, self.first, self.run, band, out, self.order)
        return out


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that fewer vector loads straddle two."""
    if (size := math.prod(shape)) < _WORTH_ALIGNING:
        return np.zeros(shape)
    buffer = np.zeros(size + 8)
    start = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[start : start - 8].reshape(shape)
