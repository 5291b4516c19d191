"""The banded design matrix B of a basis at given times; `_kernels/bspline.pyx` states the layout."""

from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.arrays import as_int64
from .._kernels import bspline, projection
from .._runtime.threads import threads_for
from .._typing import Bits, Block, Floats, Integers
from .band import band_product, to_dense
from .basis import Basis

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
    kernel
        The compiled products with B, without P.
    """

    def __init__(
        self, basis: Basis, t: Floats, derivative: int = 0, name: str = "t", margin: float = 0.0
    ) -> None:
        self.basis = basis
        self.t = t
        self.derivative = derivative
        self.order = basis.degree + 1
        self.width = max(self.order, _LEAST_WIDTH)
        self.precision: Floats | None = None
        self.bands = projection.aligned_zeros(-(-self.order // 4) * 4, len(t))  # in fours, for the pass
        self.first, self.run = np.empty((2, len(t)), np.int32)
        self._arguments = basis, t, derivative, name, margin

        x = basis.position(t, name, margin)
        inside = x.clip(0, 1) if margin else x
        bspline.evaluate(inside, basis.knots, basis.degree, derivative, self.bands, self.first, self.run)
        if margin and len(outside := np.flatnonzero(x != inside)):
            self._continue_straight(outside, inside[outside], x[outside], derivative)
        if derivative:
            self.bands *= (basis.stop - basis.start) ** -float(min(derivative, self.order))
        self.kernel = bspline.Bands(self.bands, self.first, self.run, self.order, basis.size)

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
        return np.asarray(self.gram_bands(np.array([0, len(self.t)]))[0])

    @cached_property
    def gram(self) -> Floats:
        """B'PB, dense."""
        return to_dense(self.gram_band)

    def gram_bands(self, starts: Integers) -> Floats:
        """B'PB for each stretch of points from starts[i] to starts[i + 1]."""
        n_threads = max(min(threads_for(self.bands.size), len(starts) - 1), 1)
        return self.kernel.grams(self.point_weights, as_int64(starts), self.width, n_threads)

    def project_ragged(self, y: Floats, starts: Integers) -> Floats:
        """B'Py for each stretch of points from starts[i] to starts[i + 1]."""
        weighted = y if self.precision is None else y * self.precision
        return self.kernel.project_ragged(weighted, as_int64(starts), threads_for(len(y)))

    def project(self, y: Floats) -> Floats:
        """B'Py for one curve."""
        return self.kernel.project(y if self.precision is None else y * self.precision)

    def project_rows(self, rows: Floats) -> Floats:
        """B'Py for each of a few rows."""
        n_threads = min(threads_for(4 * rows.size), len(rows) or 1)
        return self.kernel.project_rows(np.ascontiguousarray(rows), self.precision, n_threads)

    def times_gram(self, coefficients: Floats) -> Floats:
        """Each row times B'PB."""
        return band_product(self.gram_band, coefficients)

    def project_block(
        self, block: Block, shift: Floats, columns: slice, weights: Floats | None, gaps: Bits | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The pass of `_kernels/projection.h` over some columns. It uses the precision only with weights."""
        precision = None if weights is None else self.point_weights[columns]
        start = columns.start or 0
        return projection.project(
            block, shift, weights, precision, gaps, self.kernel, start, threads_for(block.size)
        )

    def expand(self, coefficients: Floats) -> Floats:
        """The spline with these coefficients, or that of each row, at `t`."""
        if coefficients.ndim == 1:
            spline: Floats = self.kernel.expand(np.ascontiguousarray(coefficients)[None], 1)[0]
            return spline
        n_threads = min(threads_for(len(coefficients) * len(self.t)), len(coefficients) or 1)
        return self.kernel.expand(np.ascontiguousarray(coefficients), n_threads)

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
        return self.kernel.variance(np.ascontiguousarray(covariance_band))
