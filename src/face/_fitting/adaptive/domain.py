"""All that the adaptive estimator must know of where its points lie.

A `Line` is the domain of curves, and `Lines` that of channels. The lattice of images is in `_fitting/images`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._kernels import autoregression
from ..._kernels.windows import bridge, moving_mean, pool
from ..._linalg.decompose import ROUNDING
from ..._model.posterior import NOISE_FLOOR
from ..._runtime.cached import cached_property
from ..._splines.design import Design
from ..._splines.quadrature import without_unseen
from ..._splines.space import Space
from ..._typing import Flags, Floats, Indices, Integers
from ..smoother import LoadingSmoother, Smoothed
from .field import MarkovField

OVERLAP = 70 / 36  # neighbouring second differences share values, so their mean varies this much more
POOLED_DOF = 200  # neighbours are pooled until an estimate has this many, and so an error of a tenth
_HALF_GAIN = 25  # the rank of the spline whose gain is half of the smoothest one's
_FEWEST_WINDOWS = 30  # runs of values from which an autoregression is fitted; with fewer, the field is white
_GOLDEN = (5**0.5 - 1) / 2


class Smoother(Protocol):
    """The methods are those of `LoadingSmoother`. The last axis of λ has the rows."""

    def choose(self, rows: Floats, precision: Floats, errors: Floats, are_loadings: bool) -> Floats: ...

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed: ...

    def apply_locally(
        self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats
    ) -> Smoothed: ...


class Differences(NamedTuple):
    """Second differences of points that are `lag` steps apart.

    Attributes
    ----------
    stencil
        Where each point's two neighbours are, as in `_kernels/thin.h`; None if they are consecutive.
    is_inner
        Which points have both neighbours.
    """

    lag: int
    stencil: Indices | None
    is_inner: Flags

    @classmethod
    def between(cls, lag: int, neighbours: Indices | Integers, is_inner: Flags) -> "Differences":
        """The differences, given a row of the points before each point and a row of those after."""
        points = np.arange(len(is_inner))
        offsets = (neighbours - points) * is_inner
        if is_inner[1:-1].all() and np.abs(offsets).max() <= 1:
            return cls(lag, None, is_inner)
        stops = np.append(np.flatnonzero(np.diff(offsets).any(axis=0)) + 1, len(points))
        runs = stops.repeat(np.diff(stops, prepend=0)) - points
        return cls(lag, np.vstack([offsets, runs]).astype(np.int32), is_inner)


def gains_on(space: Space) -> Floats:
    """The gain of each coordinate in the smoothed view. They fall from smooth splines to rough ones."""
    gains = 1 / (1 + ((space.ranks - 1) / _HALF_GAIN) ** 2)
    return np.asarray(gains / np.linalg.norm(gains))


@dataclass(frozen=True)
class SmoothedView:
    """The view of a curve in which faint smooth components show; `scatter.py` explains it.

    Attributes
    ----------
    design, transform, starts
        The splines of the first read; and the map from a line's projections to its coordinates times the
        roots of their gains. The lines' maps are one below another, each from one of `starts` to the next.
    frequencies, by_point
        The J directions of a curve are dealt out evenly to the points, so that each point stands for one.
        These are the frequency of each point's direction, as a share of the highest, and its gain.
    places
        Each point's place in an order that does not depend on how the points are stored.
    """

    design: Design
    transform: Floats
    starts: Integers
    frequencies: Floats
    by_point: Floats
    places: slice | Integers

    @classmethod
    def on(cls, space: Space, places: slice | Integers) -> "SmoothedView":
        """The view on the splines of one space."""
        gains = space.derived(gains_on)
        n_points = len(space.weights)
        step = next(k for k in range(round(_GOLDEN * n_points), 2 * n_points) if math.gcd(k, n_points) == 1)
        frequencies = (np.arange(n_points, dtype=np.int64) * pow(step, -1, n_points) % n_points)[places]
        by_point = np.append(gains, np.zeros(n_points - len(gains)))[frequencies]
        starts = np.array([0, space.design.size], np.int64)
        return cls(
            space.design, space.transform * np.sqrt(gains), starts, frequencies / n_points, by_point, places
        )

    @classmethod
    def end_to_end(cls, design: Design, views: Sequence["SmoothedView"]) -> "SmoothedView":
        """The view of several lines, whose gains together have the norm that one line's have."""
        share = len(views) ** -0.5
        widest = max(view.transform.shape[1] for view in views)
        blocks = [np.pad(view.transform, ((0, 0), (0, widest - view.transform.shape[1]))) for view in views]
        starts = np.cumsum([0, *map(len, blocks)], dtype=np.int64)
        frequencies = np.concatenate([view.frequencies for view in views])
        by_point = share * np.concatenate([view.by_point for view in views])
        return cls(design, share**0.5 * np.vstack(blocks), starts, frequencies, by_point, slice(None))

    @cached_property
    def matrix(self) -> Floats:
        """The view's inner product at the points, which only short curves can afford."""
        matrix = np.zeros((self.design.n_points,) * 2)
        for line in self.design.lines:
            splines = line.design.expand(self.transform[line.coefficients].T)
            matrix[line.points, line.points] = splines.T @ splines
        return matrix


class Domain(Protocol):
    """Which points are neighbours, and how to smooth over them.

    Attributes
    ----------
    has_lags
        Whether points can be a number of steps apart, as correlated noise needs.
    """

    smoother: Smoother
    view: SmoothedView
    has_lags: bool

    def differences(self, lag: int) -> Differences:
        """The second differences from which the noise is estimated."""

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over about so many neighbouring points, and the number in a whole window."""

    def pooled(self, variances: Floats, dof: float, least: float) -> Floats:
        """Smooth the points' variances, of `dof` degrees of freedom, by as much as chance scatters them."""

    def bridge(self, values: Floats, known: Flags) -> None:
        """Replace the values that are not known by those of their neighbours."""

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature of curves that have only these points."""

    def field(self, residuals: Floats, variances: Floats, least: float) -> MarkovField:
        """The field of these residuals, which have NaN in their gaps. The curves have these `variances`."""


class Line:
    """The `Domain` of curves, on a line or a circle."""

    has_lags = True

    def __init__(self, space: Space, penalty_order: int) -> None:
        self.smoother: Smoother = LoadingSmoother.of_curves(space, penalty_order)
        self.view = SmoothedView.on(space, slice(None))
        self._consecutive = _differences_along([space.design.n_points], 1)

    def differences(self, lag: int) -> Differences:
        """The second differences along the grid."""
        return self._consecutive if lag == 1 else _differences_along([self.view.design.n_points], lag)

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over equally many points on each side."""
        reach = reach_for(wanted, len(values))
        return moving_mean(values, reach), 2 * reach + 1

    def pooled(self, variances: Floats, dof: float, least: float) -> Floats:
        """The variances, pooled along the grid."""
        return pool_over(self, variances, dof, least, slice(None))

    def bridge(self, values: Floats, known: Flags) -> None:
        """Draw straight lines across gaps, and level ones past the ends."""
        bridge(values, known)

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature in which holes and unseen ends have no weight."""
        return without_unseen(quadrature, seen)

    def field(self, residuals: Floats, variances: Floats, least: float) -> MarkovField:
        """The residuals' autoregression. If they have few runs without a gap, its fit closes the gaps up."""
        weights = 1 / variances
        products, n_windows = autoregression.lag_products(residuals, weights, True)
        if not (only_whole := n_windows >= max(len(weights), _FEWEST_WINDOWS)):
            products, n_windows = autoregression.lag_products(residuals, weights, False)
        if not (n_windows >= _FEWEST_WINDOWS and products[0, 0] > 0):
            products = np.eye(len(products))
        filters = autoregression.filters(products, ROUNDING * products[0, 0])
        squares, counts = autoregression.innovations(residuals, filters[-1], only_whole)
        bridge(squares, counts > 0)
        pooled = self.pooled(squares, max(n_windows / len(counts), 1), least) if n_windows else variances
        return MarkovField(*autoregression.precision(filters, pooled, NOISE_FLOOR), self._neighbours, True)

    @cached_property
    def _neighbours(self) -> Indices:
        points = np.arange(self.view.design.n_points, dtype=np.int32)
        steps = np.arange(1, autoregression.REACH + 1, dtype=np.int32)
        neighbours = np.add.outer(np.column_stack([-steps, steps]), points)
        return np.where((neighbours < 0) | (neighbours >= len(points)), points, neighbours)


class Lines:
    """The `Domain` of lines that are laid end to end. It does on each line what that line does alone.

    It is its own `Smoother`, whose λ has a row for each line.
    """

    has_lags = True

    def __init__(self, lines: Sequence[Line], design: Design) -> None:
        self._lines = [(line, placed.points) for line, placed in zip(lines, design.lines, strict=True)]
        self.smoother: Smoother = self
        self.view = SmoothedView.end_to_end(design, [line.view for line in lines])

    def differences(self, lag: int) -> Differences:
        """The second differences along each line."""
        return _differences_along([points.stop - points.start for _, points in self._lines], lag)

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means along each line, and the least number in a whole window."""
        means, counts = zip(
            *(line.moving_mean(values[points], wanted) for line, points in self._lines), strict=True
        )
        return np.concatenate(means), min(counts)

    def pooled(self, variances: Floats, dof: float, least: float) -> Floats:
        """The variances, pooled along each line."""
        return np.concatenate([line.pooled(variances[points], dof, least) for line, points in self._lines])

    def bridge(self, values: Floats, known: Flags) -> None:
        """Bridge the gaps of each line."""
        for line, points in self._lines:
            line.bridge(values[points], known[points])

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature in which each line's holes and unseen ends have no weight."""
        return np.concatenate(
            [line.without_unseen(quadrature[points], seen[points]) for line, points in self._lines]
        )

    def field(self, residuals: Floats, variances: Floats, least: float) -> MarkovField:
        """The fields of the lines, which are independent."""
        return MarkovField.end_to_end(
            [line.field(residuals[:, points], variances[points], least) for line, points in self._lines]
        )

    def choose(self, rows: Floats, precision: Floats, errors: Floats, are_loadings: bool) -> Floats:
        """The λ of each row on each line."""
        return np.array(
            [
                line.smoother.choose(
                    np.ascontiguousarray(rows[:, points]), precision[points], errors, are_loadings
                )
                for line, points in self._lines
            ]
        )

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ."""
        return self._on_each(
            [line.smoother.apply for line, _ in self._lines], rows, precision, smoothing, errors
        )

    def apply_locally(self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ, but less at narrow peaks and more on flat stretches."""
        return self._on_each(
            [line.smoother.apply_locally for line, _ in self._lines], raw, precision, smoothing, errors
        )

    def _on_each(
        self,
        methods: Sequence[Callable[..., Smoothed]],
        rows: Floats,
        precision: Floats,
        smoothing: Floats,
        errors: Floats,
    ) -> Smoothed:
        by_line = np.broadcast_to(smoothing, (len(methods), len(rows)))
        lines = zip(methods, self._lines, by_line, strict=True)
        parts = [
            method(rows[:, points], precision[points], lambdas, errors)
            for method, (_, points), lambdas in lines
        ]
        fits, dofs, variances, _ = zip(*parts, strict=True)
        return Smoothed(np.hstack(fits), np.sum(dofs, axis=0), np.concatenate(variances), np.array(dofs))


def _differences_along(lengths: Sequence[int], lag: int) -> Differences:
    """The differences within consecutive lines of these lengths."""
    is_inner = np.concatenate(
        [(np.arange(length) >= lag) & (np.arange(length) < length - lag) for length in lengths]
    )
    return Differences.between(lag, np.add.outer([-lag, lag], np.arange(len(is_inner))), is_inner)


def pool_over(
    domain: Domain, variances: Floats, dof: float, least: float, sequence: slice | Integers
) -> Floats:
    """Pool variances by moving means. `sequence` has the points in the order in which to sample them."""
    means, count = domain.moving_mean(variances, OVERLAP * POOLED_DOF / dof)
    return pool(variances, dof, means, dof * max(count / OVERLAP, 1), means[sequence], least)


def reach_for(wanted: float, length: int) -> int:
    """How many neighbours on each side make a window of about so many points, on a line of this length."""
    return min(int(wanted / 2 + 0.4), (length - 1) // 2)
