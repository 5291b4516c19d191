"""The first read of a fit."""

from typing import NamedTuple

from .._errors import check_integer
from .._inputs.options import Options
from .._model.limits import Report
from .._splines.basis import DEFAULT_KNOTS, Recipe, make_basis
from .._splines.space import Space, get_space, space_along, space_on
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.reading import summarise_for_fit
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .estimate import Estimate
from .robust import read_robustly


class Reading(NamedTuple):
    """What the first read leaves.

    Attributes
    ----------
    curves, summary
        Y, less any spikes; and their summary, about the column means or about zero.
    space, recipe
        The splines of that summary, and those that the user asked for.
    report
        What a robust fit has set aside.
    has_fill_value
        Whether there was a warning of one, such as -999.
    """

    curves: Sliceable
    summary: Summary
    space: Space
    recipe: Recipe
    report: Report = Report()
    has_fill_value: bool = False


def first_space(grid: Floats, recipe: Recipe, options: Options) -> Space:
    """The space of the first read. An adaptive fit takes few given knots, or else even ones by index."""
    if not options.adaptive:
        return get_space(grid, recipe)
    if recipe.knots is not None or len(grid) <= check_integer("degree", recipe.degree, 0) + 1:
        given = make_basis(float(grid.min()), float(grid.max()), len(grid), *recipe.of_basis)
        if len(given.edges) <= DEFAULT_KNOTS + 1:
            return space_on(grid, given, check_integer("penalty_order", recipe.penalty_order, 0))
    return space_along(grid, recipe)


def read_curves(
    Y: Sliceable, space: Space, recipe: Recipe, weights: Floats | None, options: Options
) -> Reading:
    """Read Y once, or a few times if the fit is robust."""
    if options.robust:
        curves, summary, report = read_robustly(space, Y, weights, options)
        return Reading(curves, summary, space, recipe, report)
    summary = summarise_for_fit(Y, space.design, options.center, weights)
    return Reading(Y, summary, space, recipe, has_fill_value=warn_of_fill_value(Y, summary))


def read_complete(Y: Sliceable, space: Space, options: Options, caller: str) -> Estimate:
    """Read Y once and go on to the moments, for an estimator `caller` that refuses gaps."""
    summary = summarise_for_fit(Y, space.design, options.center)
    summary.refuse_gaps(caller)
    warn_of_fill_value(Y, summary)
    return Estimate.of_complete(space, summary, options.n_means)
