"""The curves as the adaptive estimator reads them.

Copies of a curve share their noise, so they count as one curve of greater weight, and curves of no weight
do not count at all. Scores, weights and the factors of a read have an entry for each *distinct* curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import as_block
from ..._kernels import roughness
from ..._kernels.sums import add_all
from ..._linalg.leading import Span
from ..._model.posterior import NOISE_FLOOR
from ..._runtime.cached import cached_property
from ..._splines.space import Space
from ..._summaries.blocks import is_one_block, is_view
from ..._summaries.gaps import Gaps
from ..._summaries.moments import Moments
from ..._summaries.products import sum_over_curves, sum_over_points, sum_roughness
from ..._summaries.reading import in_memory, summarise_for_fit
from ..._summaries.summary import Summary
from ..._summaries.views import completed, some_rows
from ..._typing import Block, Floats, Integers, Sliceable
from ..lined_up import LINED_UP, share_at_gaps
from ..repeats import find_repeats, merge_weights, spaced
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
    """The distinct curves of Y, given its summary and what `find_repeats` has found.

    Attributes
    ----------
    rows, by_size
        Their rows of Y, or None if those are all; and the same in an order that does not depend on that of Y.
    weights, row_weights
        Their shares of the weight; and the share of each row of Y, which is 0 for a later copy.
    effective_count
        How many curves of equal weight they are worth.
    shape, values
        Their number and that of the points; and all of Y.
    """

    def __init__(
        self, Y: Sliceable, summary: Summary, n_means: int, repeats: tuple[Integers, Integers | None]
    ) -> None:
        self._summary = summary
        self._n_means = n_means
        self.by_size, self._originals = repeats
        weights = merge_weights(self._originals, summary.present_weights())
        self.row_weights = weights / add_all(weights)
        self.rows: Integers | None = None if len(self.by_size) == len(weights) else np.sort(self.by_size)
        self.weights = self.row_weights if self.rows is None else self.row_weights[self.rows]
        self.effective_count = 1 / float(self.weights.dot(self.weights))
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

    def places(self) -> Integers:
        """For each row of Y, its place among the distinct curves. Other curves of no weight get the first."""
        places = np.arange(len(self.weights), dtype=np.int64)
        if self.rows is None:
            return places
        by_row = np.zeros(self.values.shape[0], np.int64)
        by_row[self.rows] = places
        return by_row if self._originals is None else by_row[self._originals]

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
    observed
        If gaps were filled in, the sample that has them.
    """

    Y: Sliceable
    summary: Summary
    spaces: Sequence[Space]
    n_means: int
    domain: Domain
    quadrature: Floats
    observed: "Sample | None" = None

    def with_fill(self, values: Floats) -> "Sample":
        """The sample of the curves that have these values in their gaps, row by row."""
        curves = completed(self.Y, self.gaps.starts, values)
        weights, quadrature = self._of_completed
        summary = summarise_for_fit(curves, self.summary.design, self.n_means > 0, weights)
        return Sample(curves, summary, self.spaces, self.n_means, self.domain, quadrature, self)

    @cached_property
    def _of_completed(self) -> tuple[Floats | None, Floats]:
        """The weights of the completed curves, or None for ones; and their quadrature."""
        weights, quadrature = self.summary.present_weights(), self.quadrature
        is_seen = self.shares_observed > 0
        if np.count_nonzero(is_seen) < len(is_seen):
            quadrature = self.domain.without_unseen(quadrature, is_seen)
        return (weights if np.count_nonzero(weights - 1) else None), quadrature

    @property
    def gaps(self) -> Gaps:
        """The values that are missing, or that were."""
        gaps = (self.observed or self).summary.gaps
        assert gaps is not None
        return gaps

    @property
    def shares(self) -> Floats | None:
        """The share of the curves that really has each point, or None if no gaps were filled in."""
        return None if self.observed is None else self.observed.shares_observed

    @cached_property
    def shares_observed(self) -> Floats:
        """The share of the curves that really has each point."""
        if self.observed is not None:
            return self.observed.shares_observed
        return np.minimum(self.summary.column_weights() / add_all(self.summary.present_weights()), 1)

    @cached_property
    def share_at_gaps(self) -> float:
        """The mean share of the curves that has the point of a missing value, if any curve has it."""
        return share_at_gaps(self.shares_observed)

    @property
    def gaps_line_up(self) -> bool:
        """Whether many curves lack the same points."""
        return self.share_at_gaps < LINED_UP

    @property
    def least_share(self) -> float:
        """The least share of the curves that has a point, among the points that any curve has."""
        return float(self.shares_observed[self.shares_observed > 0].min())

    @cached_property
    def variances(self) -> Floats:
        """The pooled variance of the observed values at each point."""
        if self.observed is not None:
            return self.observed.variances
        counts = self.summary.column_weights()
        variances = self.summary.squares / np.where(counts > 0, counts, 1)
        self.domain.bridge(variances, counts > 0)
        dof = add_all(self.shares_observed) / len(counts) * self.distinct.effective_count - self.n_means
        return self.domain.pooled(variances, max(dof, 1), self.least_noise)

    @cached_property
    def repeats(self) -> tuple[Integers, Integers | None]:
        """What `find_repeats` finds. Filling gaps makes no curve a repeat, and leaves any that was one."""
        if self.observed is not None:
            return self.observed.repeats
        summary = self.summary
        return find_repeats(summary.projections, summary.counts(), summary.present_weights())

    @cached_property
    def distinct(self) -> Distinct:
        """The curves as the estimator reads them."""
        return Distinct(self.Y, self.summary, self.n_means, self.repeats)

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

    def some_curves(self, count: int, centre: Floats) -> tuple[Integers, Floats]:
        """The rows of a few distinct curves, evenly spaced by size; and their centred observed values."""
        by_size = self.distinct.by_size
        rows = np.sort(by_size[spaced(len(by_size), count)])
        curves = in_memory(some_rows((self.observed or self).Y, rows))
        curves -= centre
        return rows, curves

    def some_residuals(self, count: int, span: Span, sums: Sums) -> Floats:
        """What components leave of `some_curves`. They are those of the curves that have these `sums`."""
        rows, curves = self.some_curves(count, sums.centre)
        places = rows if self.distinct.rows is None else self.distinct.rows.searchsorted(rows)
        curves -= (span.vectors[:, places] / sums.roots[places]).T @ span.images
        return curves
