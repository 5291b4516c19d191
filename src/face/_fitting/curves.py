"""The whole of a fit to curves on one grid: the read, the choice of an estimator, and the finish."""

from .._inputs.options import Options
from .._splines.basis import Recipe
from .._splines.space import Space
from .._typing import Floats, Sliceable
from .adaptive.splines import adapt_on_line
from .face import estimate_face
from .finish import Estimated, Fit, finish
from .reading import Reading, first_space, read_curves
from .sparse.fit import estimate_sparse_on_grid
from .sparse.pattern import takes_mixed_model


def fit_curves(
    Y: Sliceable,
    t: Floats,
    recipe: Recipe,
    weights: Floats | None,
    options: Options,
    space: Space | None = None,
) -> Fit:
    """Fit by the estimator that the options and the gaps call for, in `first_space` if that is given."""
    reading = read_curves(Y, space or first_space(t, recipe, options), recipe, weights, options)
    return finish(estimate(reading, options), reading.report)


def estimate(reading: Reading, options: Options) -> Estimated:
    """The model of curves that have had their first read."""
    if takes_mixed_model(reading, options):  # too much is missing to be filled in
        return estimate_sparse_on_grid(reading, options)
    if options.adaptive:
        return adapt_on_line(reading, options).estimated(options)
    return estimate_face(reading, options)
