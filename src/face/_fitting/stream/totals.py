"""The moments of a stream's curves. They are means and not sums, so forgetting changes only their weight."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import LARGEST_SUM
from ..._inputs.weights import are_counts
from ..._linalg.products import crossproduct
from ..._splines.space import Space
from ..._summaries.moments import Moments
from ..._summaries.summary import Summary
from ..._typing import Floats

_FADED = 0.1  # A point that less than this many curves observe, by weight, counts as never observed.


class Weight(NamedTuple):
    """The weights of a stream's curves, reduced to what decides how many curves they are worth.

    Attributes
    ----------
    total, kish
        Their sum, and the number of equal weights that would be as precise.
    divisor
        Their greatest common divisor if they are whole numbers, and otherwise 0.
    """

    total: float = 0.0
    kish: float = 0.0
    divisor: float = 0.0

    @classmethod
    def of(cls, weights: Floats) -> "Weight":
        """The total of these weights, of which at least one must be positive."""
        relative = weights / weights.max()
        divisor = np.gcd.reduce(weights.astype(np.int64)) if are_counts(weights) else 0
        return cls(float(weights.sum()), float(relative.sum() ** 2 / relative.dot(relative)), float(divisor))

    @property
    def n_curves(self) -> float:
        """The effective number of curves: the sum of whole weights, or else Kish's effective sample size."""
        return self.total if self.divisor else self.kish

    def plus(self, other: "Weight") -> "Weight":
        """The weight of both sets of curves."""
        if not (self.total and other.total):
            return self if self.total else other
        total = self.total + other.total
        kish = 1 / sum((part.total / total) ** 2 / part.kish for part in (self, other))
        are_whole = self.divisor and other.divisor
        return Weight(total, kish, math.gcd(int(self.divisor), int(other.divisor)) if are_whole else 0.0)

    def times(self, factor: float) -> "Weight":
        """The weight once each curve's is multiplied by the factor."""
        divisor = self.divisor * factor
        return Weight(self.total * factor, self.kish, 0.0 if divisor % 1 else divisor)


@dataclass(frozen=True)
class Totals:
    """Moments about the column means. Those of curves with gaps are expectations, had they been complete.

    A point that no curve has observed counts as lying on the mean.

    Attributes
    ----------
    shift, offset
        The column means are their sum. Two terms keep digits that one would lose.
    covariance, squares
        The covariance of the curves' projections, and the mean sum of squares of a curve.
    variances
        The variance of the observed values at each point; None if a pickle of version 1 or 2 lacked it.
    shares, guessed
        At each point, the share of the weight that observes it, and the share that was filled there with too
        little to go by.
    """

    weight: Weight
    shift: Floats
    offset: Floats
    covariance: Floats
    squares: float
    variances: Floats | None
    shares: Floats
    guessed: Floats

    @classmethod
    def empty(cls, space: Space) -> "Totals":
        """The totals of no curve."""
        zeros, size = np.zeros(space.design.n_points), space.design.size
        return cls(Weight(), zeros, zeros, np.zeros((size, size)), 0.0, zeros, zeros, zeros)

    @classmethod
    def of_complete(cls, summary: Summary, centred: Summary) -> "Totals":
        """The totals of complete curves, from their summary as it was read and about their column means."""
        weight = Weight.of(summary.present_weights())
        Z = centred.projections
        covariance = crossproduct(Z if summary.weights is None else Z * np.sqrt(summary.weights)[:, None])
        means = (value / weight.total for value in (summary.sums, covariance, centred.squares))
        offset, covariance, variances = means
        ones = np.ones(len(offset))
        squares = centred.total / weight.total
        return cls(weight, summary.shift, offset, covariance, squares, variances, ones, 0 * ones)

    @property
    def means(self) -> Floats:
        """The column means."""
        return self.shift + self.offset

    def plus(self, other: "Totals", space: Space) -> "Totals":
        """Pool two sets of curves by the update of Chan, Golub and LeVeque, which subtracts no large sums."""
        if not (self.weight.total and other.weight.total):
            return self if self.weight.total else other
        weight = self.weight.plus(other.weight)
        mine, theirs = self.weight.total / weight.total, other.weight.total / weight.total
        shares = self.shares + theirs * (other.shares - self.shares)
        their_values = theirs * other.shares / np.where(shares > 0, shares, 1)

        # Where one set has no value, it is taken to have the other's mean.
        shift = np.where(self.shares > 0, self.shift, other.shift)
        offset = np.where(self.shares > 0, self.offset, other.offset)
        step = ((other.shift - shift) + (other.offset - offset)) * (other.shares > 0)
        with np.errstate(over="ignore"):
            squares = mine * self.squares + theirs * other.squares + mine * theirs * float(step @ step)
        if not squares < LARGEST_SUM:
            raise ValueError("the curves are too far apart to square in float64; rescale them")
        z = space.design.project(step)
        covariance = mine * self.covariance + theirs * other.covariance + np.outer(mine * theirs * z, z)

        # Gaps are filled only inside the splines, so outside them a mean goes by the observed values.
        offset = offset + theirs * step + (their_values - theirs) * space.outside(step)
        variances = None
        if self.variances is not None and other.variances is not None:
            of_mine = self.variances + their_values * step**2
            variances = (1 - their_values) * of_mine + their_values * other.variances
        guessed = mine * self.guessed + theirs * other.guessed
        return Totals(weight, shift, offset, covariance, squares, variances, shares, guessed)

    def without_faded(self, space: Space, observed: Floats) -> "Totals":
        """The totals without the points that only forgotten curves have, given the curves at each point."""
        was_seen = self.shares > 0
        is_kept = was_seen & (observed >= _FADED)
        if np.array_equal(is_kept, was_seen):
            return self
        before = space.only_at(was_seen)
        change = space.design.weighted(is_kept.astype(float)).gram @ before.inverse_gram
        inside = before.inverse_gram @ change
        outside = self.squares - float(np.vdot(self.covariance, before.inverse_gram))
        squares = float(np.vdot(self.covariance, inside)) + outside * is_kept.sum() / was_seen.sum()
        covariance = change @ self.covariance @ change.T
        return replace(self, covariance=covariance, squares=squares, shares=self.shares * is_kept)

    def about_zero(self, space: Space) -> "Totals":
        """The totals as they would be if no mean had been taken from the curves."""
        means = self.means * (self.shares > 0)
        z = space.design.project(means)
        return replace(
            self,
            covariance=self.covariance + np.outer(z, z),
            squares=self.squares + float(means @ means),
            variances=None if self.variances is None else self.variances + means**2,
        )

    def moments(self, space: Space, n_means: int) -> Moments:
        """The moments in a space that has only the points that were observed."""
        count = self.weight.n_curves
        return Moments.of_scatter(space, count * self.covariance, count * self.squares, count, n_means)
