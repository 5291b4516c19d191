"""The banded design matrix B of a basis at given times; `_kernels/bspline.pyx` states the layout."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.arrays import as_int64
from .._kernels import bspline, projection
from .._runtime.cached import cached_property
from .._runtime.threads import threads_for
from .._typing import Bits, Block, Flags, Floats, Indices, Integers
from .band import band_product, to_dense
from .basis import Basis

_LEAST_WIDTH = 4  # of band matrices, so that third differences fit whatever the degree
_PATH_POINTS = 4  # in each knot interval: enough to follow any spline


class Line(NamedTuple):
    """One of the lines that a design lays end to end: its slices of the whole, and its own design."""

    points: slice
    coefficients: slice
    design: "Design"


class Design:
    """B, or its derivative, at the times `t`, which may be in any order.

    Times may leave the domain by the share `margin`, and there the splines go on as straight lines.

    Attributes
    ----------
    n_points, size
        The numbers of rows and of columns of B.
    precision
        A weight P for each point, or None for ones. Projections are B'Py and the Gram matrix is B'PB.
    order, width
        How many splines are not zero at a point, and how many diagonals a band matrix stores.
    kernel
        The compiled products with B, without P.
    """

    _unweighted: "Design | None" = None

    def __init__(
        self, basis: Basis, t: Floats, derivative: int = 0, name: str = "t", margin: float = 0.0
    ) -> None:
        self.basis = basis
        self.t = t
        self.n_points, self.size = len(t), basis.size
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
        if self._unweighted is None:
            return Design, self._arguments
        return Design.weighted, (self._unweighted, self.precision)  # Twins in one pickle share their B.

    def weighted(self, precision: Floats | None) -> "Design":
        """A design with the same B, and this precision at its points."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__ | {
            "precision": None if precision is None else np.ascontiguousarray(precision),
            "_unweighted": self._unweighted or self,
        }
        for derived in "gram", "gram_band", "point_weights":
            twin.__dict__.pop(derived, None)
        return twin

    def stretch(self, columns: slice | Integers) -> "Design":
        """The design at some of the points."""
        if isinstance(columns, slice) and columns == slice(0, self.n_points):
            return self
        part = Design(self.basis, self.t[columns], *self._arguments[2:])
        return part if self.precision is None else part.weighted(self.precision[columns])

    @property
    def lines(self) -> Sequence[Line]:
        """The lines that the points lie on."""
        return [Line(slice(0, self.n_points), slice(0, self.size), self)]

    def has_next(self) -> Flags:
        """Whether each point but the last is the neighbour of the following point."""
        return np.isin(np.arange(1, self.n_points), [line.points.start for line in self.lines], invert=True)

    def path(self) -> "Design | None":
        """The design at a few of its times in each knot interval, in order; None if there is no order."""
        steps = np.diff(self.t)
        design = self if (steps > 0).all() or (steps < 0).all() else self.stretch(np.argsort(self.t))
        starts = np.flatnonzero(np.diff(design.first, prepend=-1))
        offsets = design.run[starts, None].astype(np.int64) * np.arange(_PATH_POINTS) // _PATH_POINTS
        return design.stretch(np.unique(np.append(starts[:, None] + offsets, design.n_points - 1)))

    def relative_noise(self, wanted: "Design | None" = None) -> Floats:
        """1 / `precision`, interpolated where that is zero; at the points, or at those of `wanted`."""
        wanted = wanted or self
        if self.precision is None:
            return np.ones(wanted.n_points)
        seen = self.precision > 0
        return wanted.interpolate(self.t if seen.all() else self.t[seen], 1 / self.precision[seen])

    @cached_property
    def point_weights(self) -> Floats:
        """`precision`, as an array in any case."""
        return np.ones(self.n_points) if self.precision is None else self.precision

    @cached_property
    def gram_band(self) -> Floats:
        """B'PB, as a band."""
        return np.asarray(self.gram_bands(np.array([0, self.n_points]))[0])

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
        n_threads = min(threads_for(len(coefficients) * self.n_points), len(coefficients) or 1)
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
        """The variance at each point of a spline whose coefficients have this covariance."""
        return np.asarray(self.variances(covariance_band[None])[0])

    def variance_curve(self, coefficients: Floats) -> Floats:
        """The variance at each point, given the coefficients of a spline that follows it."""
        return self.expand(coefficients)

    def variances(self, covariance_bands: Floats) -> Floats:
        """`variance` for each of a stack of covariances."""
        n_threads = min(threads_for(4 * len(covariance_bands) * self.n_points), len(covariance_bands) or 1)
        return self.kernel.variances(np.ascontiguousarray(covariance_bands), n_threads)


class EndToEnd(Design):
    """The designs of several lines as one, whose B is block diagonal. It has no `basis` and no `t`.

    Each line's splines are multiplied by its unit, and its precision is divided by the square of that. So the
    coefficients have no unit. A line whose unit is 0 has no coefficients. The arrays that are as long as all
    the lines are built on first use, since the paper's estimator needs none of them.
    """

    def __init__(self, designs: Sequence[Design], units: Sequence[float]) -> None:
        self.units = units
        self.order, self.width, self.derivative = designs[0].order, designs[0].width, 0
        self.n_points = self.size = 0
        self._lines = []
        for design, unit in zip(designs, units, strict=True):
            points = slice(self.n_points, self.n_points + design.n_points)
            coefficients = slice(self.size, self.size + (design.size if unit else 0))
            self._lines.append(Line(points, coefficients, design))
            self.n_points, self.size = points.stop, coefficients.stop

    def __reduce__(self) -> tuple[Any, ...]:
        return EndToEnd, ([line.design for line in self._lines], self.units)

    @property
    def lines(self) -> Sequence[Line]:
        """The lines, in order."""
        return self._lines

    def _lines_with_units(self) -> list[tuple[Line, float]]:
        return [(line, unit) for line, unit in zip(self._lines, self.units, strict=True) if unit]

    def weighted(self, precision: Floats | None) -> "EndToEnd":
        """A design with the same B, and this precision at its points."""
        precision = np.ones(self.n_points) if precision is None else precision
        lines = zip(self._lines, self.units, strict=True)
        return EndToEnd(
            [line.design.weighted(precision[line.points] * unit**2) for line, unit in lines], self.units
        )

    def relative_noise(self, wanted: Design | None = None) -> Floats:
        """1 / `precision` at the points, which is taken as 0 on a line without coefficients."""
        lines = zip(self._lines, self.units, strict=True)
        return np.concatenate([unit**2 * line.design.relative_noise() for line, unit in lines])

    def variance_curve(self, coefficients: Floats) -> Floats:
        """The variance at each point, which goes with the square of its line's unit."""
        return self.expand(coefficients) * self.point_units()

    def point_units(self) -> Floats:
        """The unit of each point's line."""
        return np.repeat(self.units, [line.design.n_points for line in self._lines])

    @cached_property
    def precision(self) -> Floats | None:  # type: ignore[override]
        """The weight of each point, or None for ones."""
        precision = np.zeros(self.n_points)
        for line, unit in self._lines_with_units():
            precision[line.points] = line.design.point_weights / unit**2
        return None if (precision == 1).all() else precision

    @cached_property
    def gram_band(self) -> Floats:
        """B'PB, as a band."""
        return np.vstack([line.design.gram_band for line, _ in self._lines_with_units()])

    @cached_property
    def bands(self) -> Floats:  # type: ignore[override]
        """The entries of B."""
        bands = projection.aligned_zeros(len(self._lines[0].design.bands), self.n_points)
        for line, unit in self._lines_with_units():
            np.multiply(line.design.bands, unit, out=bands[:, line.points])
        return bands

    @cached_property
    def first(self) -> Indices:  # type: ignore[override]
        """The first spline that is not zero at each point."""
        first = np.zeros(self.n_points, np.int32)
        for line, _ in self._lines_with_units():
            first[line.points] = line.design.first + line.coefficients.start
        return first

    @cached_property
    def run(self) -> Indices:  # type: ignore[override]
        """How many points from each one on share its first spline."""
        return np.concatenate([line.design.run for line in self._lines])

    @cached_property
    def kernel(self) -> bspline.Bands:  # type: ignore[override]
        """The compiled products with B."""
        return bspline.Bands(self.bands, self.first, self.run, self.order, self.size)


def end_to_end(arrays: Sequence[Floats], axis: int = -1) -> Floats:
    """The arrays of consecutive lines, joined along the axis of their points. One alone is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
