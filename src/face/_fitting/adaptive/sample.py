"""The curves of an adaptive fit, with the spline pass from which it starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import check_integer
from ..._inputs.options import Options
from ..._linalg.leading import Span
from ..._model.posterior import NOISE_FLOOR
from ..._splines.basis import DEFAULT_KNOTS, Recipe, make_basis
from ..._splines.space import Space, get_space, space_along, space_on
from ..._summaries.completed import some_rows
from ..._summaries.moments import Moments
from ..._summaries.reading import in_memory
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers, Sliceable
from ..repeats import spaced
from .distinct import Distinct
from .domain import Domain, Line


def first_space(grid: Floats, recipe: Recipe) -> Space:
    """The space of the first pass: the given knots if they are few, or else even ones in the index."""
    if recipe.knots is not None or len(grid) <= check_integer("degree", recipe.degree, 0) + 1:
        given = make_basis(float(grid.min()), float(grid.max()), len(grid), *recipe.of_basis)
        if len(given.edges) <= DEFAULT_KNOTS + 1:
            return space_on(grid, given, check_integer("penalty_order", recipe.penalty_order, 0))
    return space_along(grid, recipe)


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
    shares, observed
        If gaps were filled in, the share of the curves that really has each point; and Y with its gaps.
    """

    Y: Sliceable
    summary: Summary
    space: Space
    recipe: Recipe
    center: bool
    domain: Domain
    quadrature: Floats
    shares: Floats | None = None
    observed: Sliceable | None = None

    @classmethod
    def of_curves(
        cls, Y: Sliceable, summary: Summary, space: Space, recipe: Recipe, center: bool
    ) -> "Sample":
        """The sample of curves on the grid of the space."""
        domain = space.derived(Line, recipe.penalty_order)
        return cls(Y, summary, space, recipe, center, domain, space.weights)

    @cached_property
    def distinct(self) -> Distinct:
        """The curves as the estimator reads them."""
        return Distinct(self.Y, self.summary, self.center)

    @cached_property
    def moments(self) -> Moments:
        """The curves' covariance in the first space."""
        return Moments.of_summary(self.space, self.summary, self.center)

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

    def coordinates_of(self, rows: Floats) -> Floats:
        """The coordinates of functions on the grid, in the first space."""
        return self.space.design.project_rows(rows) @ self.space.transform
