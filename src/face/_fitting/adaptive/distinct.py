"""The curves as the adaptive estimator reads them.

Copies of a curve share their noise, so they count as one curve of greater weight, and curves of no weight
do not count at all. Scores, weights and the factors of a read have an entry for each *distinct* curve.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import as_block
from ..._kernels.sums import add_all
from ..._summaries.blocks import is_one_block, is_view
from ..._summaries.completed import some_rows
from ..._summaries.products import sum_over_curves, sum_over_points, sum_roughness
from ..._summaries.reading import in_memory
from ..._summaries.summary import Summary
from ..._typing import Block, Floats, Integers, Sliceable
from ..repeats import distinct_curves
from .domain import Differences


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
        Their number and that of the points; and the curves if Y is a small array, or otherwise all of Y.
    """

    def __init__(self, Y: Sliceable, summary: Summary, center: bool) -> None:
        self._summary = summary
        self._center = center
        weights = summary.present_weights()
        self.by_size, weights = distinct_curves(summary.projections, summary.counts(), weights)
        self.row_weights = weights / add_all(weights)
        self.rows: Integers | None = None if len(self.by_size) == len(weights) else np.sort(self.by_size)
        self.weights = self.row_weights if self.rows is None else self.row_weights[self.rows]
        self.shape = len(self.weights), Y.shape[1]
        self.values = Y
        if is_one_block(Y):
            self.values = as_block(Y if self.rows is None else Y[self.rows])
        self._has_others = self.values.shape[0] > len(self.weights)

    def in_memory(self) -> Block:
        """The distinct curves as an array, which may be a copy."""
        curves = (
            some_rows(self.values, self.rows) if self._has_others and self.rows is not None else self.values
        )
        return curves if is_view(curves) else in_memory(curves)

    def by_row(self, columns: Floats) -> Floats:
        """Entries for the distinct curves, with zeros for any other rows that `values` has."""
        if not self._has_others:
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
        return products[:, self.rows] if self._has_others else products

    def sum_squares(self, weights: Floats, differences: Differences, factors: Floats) -> tuple[Sums, Floats]:
        """Read the curves, for their `Sums` under these weights, and for these combinations of them."""
        summary = self._summary
        # A point counts for less the more it varies, but a very quiet one may just have a few rare counts.
        point_weights = np.maximum(summary.squares, add_all(summary.squares) / len(summary.squares))
        np.divide(differences.is_inner, point_weights, out=point_weights)

        are_own = weights is self.weights
        moves = self._center and not are_own
        factors = self.by_row(np.concatenate([weights[None], factors]) if moves else factors)
        arguments = summary.shift, factors, self.by_row(weights), point_weights, differences.stencil
        products, by_point, by_curve = sum_roughness(self.values, *arguments, with_squares=not are_own)
        if are_own:
            by_point[0] = summary.squares / summary.total_weight
        by_curve = by_curve[self.rows] if self._has_others else by_curve
        centre = summary.shift
        if moves:  # under other weights than the summary's, the mean is a little different
            step, products = products[:1], products[1:]
            own = sum_roughness(step, np.zeros(len(centre)), factors[:0, :1], np.ones(1), *arguments[3:])
            centre, by_point, by_curve = centre + step[0], by_point - own.by_point, by_curve - own.by_curve
        sums = Sums(weights, np.sqrt(weights), centre, differences, by_point, by_curve, point_weights)
        return sums, products
