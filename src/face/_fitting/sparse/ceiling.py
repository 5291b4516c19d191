"""The most variance that the covariance may have, given what the observed values show.

Where few curves are observed, the likelihood is nearly flat in the variance, and a huge one there may
improve the fit elsewhere a little. So the covariance Σ is fitted subject to a bound on tr(GΣ), where G is the
splines' mean Gram matrix over the grid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._splines.quadrature import quadrature
from ..._typing import Floats
from .layout import Layout

_ALLOWED = 1.5  # times the observed variance
_MOST_SECANTS = 8
_TOLERANCE = 1e-3


class Ceiling(NamedTuple):
    """G, and the variance of the observed values about the mean."""

    gram: Floats
    observed: float

    @classmethod
    def of(cls, basis: Basis, layout: Layout, residuals: Floats, weights: Floats) -> "Ceiling":
        """From each value less the mean, and its weight."""
        pooled = layout.pooled
        squares = np.bincount(pooled.places, weights * residuals**2)
        # The values may be crowded where curves vary little, or where they vary much.
        by_value = squares.sum() / pooled.weights.sum()
        by_time = np.average(squares / pooled.weights, weights=quadrature(pooled.times))
        gram = Design(basis, layout.grid).weighted(layout.weights / layout.weights.sum()).gram
        return cls(gram, float(max(by_value, by_time)))

    def variance_of(self, loadings: Floats) -> float:
        """tr(GΣ), where Σ has these loadings."""
        return float(np.vdot(loadings, self.gram @ loadings))

    def impose(self, step: Callable[[Floats], Floats]) -> Floats:
        """The loadings of an M step that adds its argument to the information, within the bound.

        That argument is G times a Lagrange multiplier, in which 1 / tr(GΣ)² is nearly linear.
        """

        def tried(multiplier: float) -> tuple[Floats, float]:
            loadings = step(multiplier / self.observed * self.gram)
            return loadings, (_ALLOWED * self.observed / self.variance_of(loadings)) ** 2 - 1

        loadings, room = tried(0.0)
        if room >= 0:
            return loadings
        multiplier = move = 1.0
        for _ in range(_MOST_SECANTS):
            earlier = room
            loadings, room = tried(multiplier)
            if abs(room) < _TOLERANCE or (room - earlier) * move <= 0:
                break
            move = max(move * room / (earlier - room), -multiplier)
            multiplier += move
        return loadings
