"""Generalised least squares for repeated measurements, for `regress` and for the means of visits.

Each column of the values has its own regression on one design matrix. The rows of a group share an intercept,
whose variance is a *ratio* times that of a row's own error. At the ratio 0 that is ordinary least squares. As
it grows, a covariate's effect comes more from differences within groups, which selective drop-out spares.
"""

from dataclasses import dataclass

import numpy as np

from .._inputs.labels import Groups
from .._linalg.decompose import ROUNDING
from .._model.mean import MeanDesign
from .._runtime.cached import cached_property
from .._typing import Floats

# A larger ratio of variances would hardly change the estimates, and would cost digits.
_LARGEST_RATIO = 1e4
# The coefficients and the ratios are estimated in turn so many times.
_ROUNDS = 4


@dataclass(frozen=True)
class RandomIntercepts:
    """A linear model in which the rows of each group share a random intercept.

    `weights` has the precision of each row, either in one column or for each column of the values. A weight
    of 0 marks a missing value.
    """

    design: MeanDesign
    groups: Groups
    weights: Floats

    def ratios(self, values: Floats, pooled: bool = False) -> Floats:
        """Estimate the ratio of each column, or one for all, from the moments of the residuals."""
        sizes = self.groups.sums(np.sign(self.weights))
        n_groups, dof = np.maximum([np.sign(sizes).sum(axis=0), np.maximum(sizes - 1, 0).sum(axis=0)], 1)
        inverse_weights = 1 / np.where(sizes > 0, self._group_weights, np.inf)
        ratios = np.ones(1)
        for _ in range(_ROUNDS):
            residuals = values - self.design.times(self.coefficients(values, ratios))
            means = self.groups.sums(self.weights * residuals) * inverse_weights
            within = (self.weights * (residuals - means[self.groups.codes]) ** 2).sum(axis=0) / dof
            between = (means**2 - within * inverse_weights).sum(axis=0) / n_groups
            if pooled:
                within, between = within.sum(keepdims=True), between.sum(keepdims=True)
            between = between.clip(0)
            ratios = between / np.maximum(within, between / _LARGEST_RATIO + np.finfo(float).tiny)
        return ratios

    def coefficients(self, values: Floats, ratios: Floats) -> Floats:
        """Solve X'WX b = X'Wy for all the columns at once, by conjugate gradients.

        No matrix is formed, so the design may have hundreds of sparse columns, as that of many visits has.
        """
        pulls = ratios / (1 + ratios * self._group_weights)

        def products(rows: Floats) -> Floats:
            weighted = self.weights * rows
            weighted -= self.weights * (pulls * self.groups.sums(weighted))[self.groups.codes]
            return np.asarray(self.design.matrix.T @ weighted)

        scale = 1 / self.design.informations(self.weights.mean(axis=1))[:, None]
        residual = products(values)
        solution, direction = np.zeros(residual.shape), scale * residual
        size = (residual * direction).sum(axis=0)
        settled = ROUNDING**2 * (self.weights * values**2).sum(axis=0)
        for _ in range(2 * len(solution)):  # without rounding, half as many steps would be exact
            if not (is_open := size > settled).any():
                break
            image = products(self.design.times(direction))
            step = size / np.where(is_open, (direction * image).sum(axis=0), np.inf)
            solution += step * direction
            residual -= step * image
            earlier, size = size, (scale * residual**2).sum(axis=0)
            direction = scale * residual + size / np.where(is_open, earlier, np.inf) * direction
        return solution

    @cached_property
    def _group_weights(self) -> Floats:
        return self.groups.sums(self.weights)
