"""Curves that a stream has already completed, as they enter the loop that fills the gaps of later ones."""

from typing import NamedTuple

import numpy as np

from .._splines.space import Space
from .._summaries.summary import Summary
from .._typing import Floats


class Earlier(NamedTuple):
    """The moments of a stream's earlier curves. The methods take them about the later curves' `shift`.

    Attributes
    ----------
    weight, observed
        Their total weight, and at each point the weight of those that observe it.
    means, variances
        The column means, and the variance of the observed values about them.
    covariance
        The covariance of the completed curves' projections.
    outside
        The mean square, for each value, of what lies outside the splines.
    """

    space: Space
    weight: float
    observed: Floats
    means: Floats
    variances: Floats
    covariance: Floats
    outside: float

    def offset(self, shift: Floats) -> Floats:
        """The column means less the shift, which is taken for the mean where nothing was observed."""
        return (self.means - shift) * (self.observed > 0)

    def joined(self, summary: Summary) -> Summary:
        """The summary about the column means of its own values and the earlier ones together."""
        observed = summary.column_weights() + self.observed
        sums = summary.sums + self.observed * self.offset(summary.shift)
        return summary.moved(sums / np.where(observed > 0, observed, np.inf))

    def sums(self, shift: Floats) -> Floats:
        """The `Expectations.sums` of the earlier curves, as if they were one more fold."""
        mean = np.append(self.space.design.project(self.offset(shift)), 1)
        sums = np.outer(mean, mean)
        sums[:-1, :-1] += self.covariance
        return np.asarray(self.weight * sums)

    def squares(self, shift: Floats) -> Floats:
        """At each point, the sum of squares of the observed values."""
        return self.observed * (self.variances + self.offset(shift) ** 2)

    def residual_sums(self, shift: Floats) -> Floats:
        """At each point, the sum of what the splines leave of the observed values."""
        return self.observed * self.space.outside(self.offset(shift))

    def residual_squares(self, shift: Floats) -> tuple[float, float]:
        """The sum of squares of what the splines leave of the observed values, and its degrees of freedom."""
        squares = self.observed.dot(self.outside + self.space.outside(self.offset(shift)) ** 2)
        return float(squares), float(self.observed.sum()) * self.space.spare_points / self.space.n_points
