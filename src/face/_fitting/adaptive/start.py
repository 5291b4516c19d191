"""The spline pass with which an adaptive fit starts."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._errors import check_integer
from ..._inputs.arrays import as_block
from ..._inputs.options import Options
from ..._model.posterior import NOISE_FLOOR
from ..._splines.basis import DEFAULT_KNOTS, Recipe, basis_along, make_basis
from ..._splines.space import Space, get_space, space_on
from ..._summaries.blocks import is_one_block
from ..._summaries.moments import Moments
from ..._summaries.products import Sums, sum_over_points
from ..._summaries.summary import Summary
from ..._typing import Floats, Sliceable
from ..noise import SECOND_DIFFERENCE, residual_noise, roughest_variance
from ..repeats import distinct_curves, merge_near
from .domain import Domain, Line

_GAIN = 3  # many curves show more than one, so λ is for a signal max(this, √I / this) times as strong
_COPY = 0.01  # of its noise's variance; a curve that is this near another is a rounded copy of it
_NOISIEST_COPY = 4  # times the usual noise
_SKETCH = 8  # arbitrary products, which tell how far apart two curves are


def first_space(grid: Floats, recipe: Recipe) -> Space:
    """The space of the first pass: the given knots if they are few, or else even ones in the index."""
    order = check_integer("penalty_order", recipe.penalty_order, 0)
    if recipe.knots is not None or len(grid) <= check_integer("degree", recipe.degree, 0) + 1:
        given = make_basis(float(grid.min()), float(grid.max()), len(grid), *recipe.of_basis)
        if len(given.edges) <= DEFAULT_KNOTS + 1:
            return space_on(grid, given, order)
    return space_on(grid, basis_along(grid, DEFAULT_KNOTS, recipe.degree, recipe.period), order)


def starting_space(grid: Floats, recipe: Recipe, options: Options) -> Space:
    """The space of the first pass, for a fit that may or may not be adaptive."""
    return first_space(grid, recipe) if options.adaptive else get_space(grid, recipe)


@dataclass(frozen=True)
class Sample:
    """Complete curves, and their summary on the first space.

    Attributes
    ----------
    quadrature
        The weight of each point in integrals.
    shares
        If gaps were filled in, the share of the curves that really has each point.
    """

    Y: Sliceable
    summary: Summary
    space: Space
    recipe: Recipe
    center: bool
    domain: Domain
    quadrature: Floats
    shares: Floats | None = None

    @classmethod
    def of_curves(
        cls, Y: Sliceable, summary: Summary, space: Space, recipe: Recipe, center: bool
    ) -> "Sample":
        """That on the grid of the space."""
        return cls(Y, summary, space, recipe, center, Line(space, recipe.penalty_order), space.weights)

    @cached_property
    def values(self) -> Sliceable:
        """Y, converted once and for all if it is small."""
        return as_block(self.Y) if is_one_block(self.Y) else self.Y

    @cached_property
    def weights(self) -> Floats:
        """Each curve's share of the weight. Copies share their noise, so one has the weight of them all."""
        summary = self.summary
        weights = distinct_curves(summary.projections, summary.counts(), summary.present_weights())[1]
        n_curves, n_points = self.Y.shape
        # The noise that two copies share makes a false component only if points outnumber curves.
        if n_curves < n_points and self._may_have_copies(weights):
            ones = np.ones(n_points)
            sums = self.scores_along(self.arbitrary_rows(_SKETCH), ones, ones)
            weights = merge_near(sums.products.T, weights, _COPY * sums.roughness / SECOND_DIFFERENCE)
        return np.asarray(weights / weights.sum())

    def _may_have_copies(self, weights: Floats) -> bool:
        """Whether any curves are alike in their projections, which needs no further read."""
        noise = min(_NOISIEST_COPY * self.crude_noise, self._roughest_variance)
        limits = np.full(len(weights), _COPY * noise * self.space.design.gram_band[:, 0].mean())
        return merge_near(self.summary.projections, weights, limits) is not weights

    @cached_property
    def moments(self) -> Moments:
        """Those of the coordinates."""
        return Moments.of_summary(self.space, self.summary, self.center)

    @cached_property
    def total(self) -> float:
        """The mean sum of squares of a curve."""
        return self.summary.total / self.summary.total_weight

    @property
    def least_noise(self) -> float:
        """What stands for the noise of curves that have none."""
        return NOISE_FLOOR * self.total / len(self.quadrature)

    @cached_property
    def crude_noise(self) -> float:
        """σ² from what the splines leave, or on a short grid from their roughest coordinates."""
        if self.space.spare_points > len(self.space.s):
            return max(residual_noise(self.moments) / self.moments.correction, self.least_noise)
        return self._roughest_variance

    @property
    def _roughest_variance(self) -> float:
        return max(roughest_variance(self.moments), self.least_noise)

    def scores_along(self, rows: Floats, weights: Floats, roughness_weights: Floats | None = None) -> Sums:
        """Read the curves, for their products with these rows, and their sums under these weights."""
        read = partial(sum_over_points, self.values, self.summary.shift, rows, weights)
        if roughness_weights is None:
            return read()
        return read(roughness_weights * self.domain.is_inner, stencil=self.domain.stencil)

    def arbitrary_rows(self, count: int) -> Floats:
        """Entries of mean 0 and variance 1 that favour no component, and are the same in every fit."""
        rows = (np.random.default_rng(count).random((count, len(self.quadrature))) - 0.5) * 12**0.5
        return rows[:, self.domain.places]

    def spline_scores(self, coordinates: Floats) -> Floats:
        """The curves' products with the splines that have these coordinates, a row for each."""
        return coordinates @ self.space.transform.T @ self.summary.projections.T

    def coordinates_of(self, rows: Floats) -> Floats:
        """Those of functions on the grid."""
        return self.space.design.project_rows(rows) @ self.space.transform

    def revealing_shrinkage(self, variances: Floats) -> Floats:
        """The smoother under which faint signal shows best, given variances in units of the noise's."""
        energy = 1 + (variances - 1) * max(_GAIN, float(self.weights @ self.weights) ** -0.5 / _GAIN)
        return self.space.shrinkage(float(self.space.choose_for_noise(energy[None], np.ones(1))[0]))
