"""The curves as the adaptive estimator reads them.

Copies of a curve share their noise, so they count as one curve of greater weight, and curves of no weight
do not count at all. Scores, weights and the factors of a read have an entry for each *distinct* curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import as_block
from ..._kernels import roughness
from ..._kernels.sums import add_all
from ..._linalg.leading import Span
from ..._model.posterior import NOISE_FLOOR
from ..._splines.space import Space
from ..._summaries.blocks import is_one_block, is_view
from ..._summaries.moments import Moments
from ..._summaries.products import sum_over_curves, sum_over_points, sum_roughness
from ..._summaries.reading import in_memory
from ..._summaries.summary import Summary
from ..._summaries.views import some_rows
from ..._typing import Block, Floats, Integers, Sliceable
from ..filling import Completed
from ..repeats import distinct_curves, spaced
from .domain import Differences, Domain


class Sums(NamedTuple):
    """Sums of squares of the distinct curves about their weighted mean.

    Attributes
    ----------
    weights, roots
        The weight of each curve, which sum to 1; and their square roots.
    centre
        The weighted mean, or zero if the fit has no mean.
    by_point
        At each point, the weighted sum of the squared values; below, that of their squared `differences`.
    by_curve, point_weights
        For each curve, the sum of its squared `differences` under the `point_weights`.
    """

    weights: Floats
    roots: Floats
    centre: Floats
    differences: Differences
    by_point: Floats
    by_curve: Floats
    point_weights: Floats


class Distinct:
    """The distinct curves of Y, given its summary.

    Attributes
    ----------
    rows, by_size
        Their rows of Y, or None if those are all; and the same in an order that does not depend on that of Y.
    weights, row_weights
        Their shares of the weight; and the share of each row of Y, which is 0 for a later copy.
    shape, values
        Their number and that of the points; and all of Y.
    """

    def __init__(self, Y: Sliceable, summary: Summary, n_means: int) -> None:
        self._summary = summary
        self._n_means = n_means
        weights = summary.present_weights()
        self.by_size, weights = distinct_curves(summary.projections, summary.counts(), weights)
        self.row_weights = weights / add_all(weights)
        self.rows: Integers | None = None if len(self.by_size) == len(weights) else np.sort(self.by_size)
        self.weights = self.row_weights if self.rows is None else self.row_weights[self.rows]
        self.shape = len(self.weights), Y.shape[1]
        self.values = as_block(Y) if is_one_block(Y) else Y

    def in_memory(self) -> Block:
        """The distinct curves as an array, which may be a copy."""
        curves = self.values if self.rows is None else some_rows(self.values, self.rows)
        return curves if is_view(curves) else in_memory(curves)

    def by_row(self, columns: Floats) -> Floats:
        """Entries for the distinct curves, with zeros for any other rows that Y has."""
        if self.rows is None:
            return columns
        spread = np.zeros((*columns.shape[:-1], self.values.shape[0]))
        spread[..., self.rows] = columns
        return spread

    def sum_over_curves(self, factors: Floats, centre: Floats) -> Floats:
        """Read the curves, for these combinations of them."""
        return sum_over_curves(self.values, centre, self.by_row(factors))

    def sum_over_points(self, rows: Floats, centre: Floats) -> Floats:
        """Read the curves, for their products with these rows."""
        products = sum_over_points(self.values, centre, rows)[0]
        return products if self.rows is None else products.take(self.rows, axis=1)

    def sum_squares(self, weights: Floats, differences: Differences, factors: Floats) -> tuple[Sums, Floats]:
        """Read the curves, for their `Sums` under these weights, and for these combinations of them."""
        summary = self._summary
        # A point counts for less the more it varies, but a very quiet one may just have a few rare counts.
        point_weights = roughness.weights_of_points(summary.squares, differences.is_inner)

        are_own = weights is self.weights
        moves = self._n_means > 0 and not are_own
        factors = self.by_row(np.concatenate([weights[None], factors]) if moves else factors)
        arguments = summary.shift, factors, self.by_row(weights), point_weights, differences.stencil
        products, by_point, by_curve = sum_roughness(self.values, *arguments, with_squares=not are_own)
        if are_own:
            np.divide(summary.squares, summary.total_weight, out=by_point[0])
        by_curve = by_curve if self.rows is None else by_curve.take(self.rows)
        centre = summary.shift
        if moves:  # under other weights than the summary's, the mean is a little different
            roughness.recentre(products[0], point_weights, differences.stencil, by_point, by_curve)
            centre, products = centre + products[0], products[1:]
        sums = Sums(weights, np.sqrt(weights), centre, differences, by_point, by_curve, point_weights)
        return sums, products


@dataclass(frozen=True)
class Sample:
    """Curves on a domain, and the summary of their first read.

    Attributes
    ----------
    spaces
        The space of the first read on each line.
    n_means
        The number of columns in the mean's design matrix.
    quadrature
        The weight of each point in integrals.
    shares, observed
        If gaps were filled in, the share of the curves that really has each point; and Y with its gaps.
    """

    Y: Sliceable
    summary: Summary
    spaces: Sequence[Space]
    n_means: int
    domain: Domain
    quadrature: Floats
    shares: Floats | None = None
    observed: Sliceable | None = None

    def with_gaps_filled(self, completed: Completed) -> "Sample":
        """The sample of the completed curves."""
        curves, summary, shares = completed
        quadrature = (
            self.quadrature if shares.all() else self.domain.without_unseen(self.quadrature, shares > 0)
        )
        return Sample(curves, summary, self.spaces, self.n_means, self.domain, quadrature, shares, self.Y)

    @cached_property
    def distinct(self) -> Distinct:
        """The curves as the estimator reads them."""
        return Distinct(self.Y, self.summary, self.n_means)

    @cached_property
    def moments(self) -> list[Moments]:
        """The curves' covariance in the first space of each line."""
        lines = zip(self.spaces, self.summary.by_line(), strict=True)
        return [Moments.of_summary(space, summary, self.n_means) for space, summary in lines]

    @property
    def weights(self) -> Floats:
        """Each row's share of the weight. Of copies, the first has the weight of them all."""
        return self.distinct.row_weights

    @cached_property
    def total(self) -> float:
        """The mean sum of squares of a curve."""
        return self.summary.total / self.summary.total_weight

    @property
    def least_noise(self) -> float:
        """What stands for the noise of curves that have none."""
        return NOISE_FLOOR * self.total / len(self.quadrature)

    def some_curves(self, count: int) -> tuple[Integers, Floats]:
        """The rows of a few distinct curves, evenly spaced by size; and their centred observed values."""
        by_size = self.distinct.by_size
        rows = np.sort(by_size[spaced(len(by_size), count)])
        curves = in_memory(some_rows(self.Y if self.observed is None else self.observed, rows))
        curves -= self.summary.shift
        return rows, curves

    def some_residuals(self, count: int, span: Span, weights: Floats) -> Floats:
        """What components leave of `some_curves`. Their scores are orthonormal under the `weights`."""
        rows, curves = self.some_curves(count)
        places = rows if self.distinct.rows is None else self.distinct.rows.searchsorted(rows)
        curves -= (span.vectors[:, places] / np.sqrt(weights[places])).T @ span.images
        return curves
