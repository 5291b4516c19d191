"""The whole of a fit to curves on a common grid."""

import numpy as np

from .._inputs.options import Options
from .._model.model import Model
from .._splines.basis import Recipe
from .._splines.space import Space
from .._summaries.ragged import observed_values
from .._summaries.reading import summarise_for_fit
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .estimate import estimate
from .smoothing import smooth
from .sparse.fit import fit_sparse
from .sparse.layout import lay_out

# Curves that are mostly missing, and have fewer values than this on average, go to the mixed model.
_SPARSE_VALUES = 200


def fit_curves(
    space: Space, recipe: Recipe, curves: Sliceable, options: Options, progress: bool
) -> tuple[Model, Floats, Floats | None]:
    """The model, the scores of the curves, and the mean on the grid if it has been worked out."""
    summary = summarise_for_fit(curves, space.design, options.center, progress)
    if is_sparse(summary):
        ragged = observed_values(curves, space.design.t, progress)
        return *fit_sparse(ragged, lay_out(ragged, space.design.t, recipe), options, progress), None
    model, moments, summary = estimate(space, summary, options, progress)
    model = smooth(model, moments, options)
    mean = model.mean.at(model.design)
    return model, model.fitted_scores(summary, mean), mean


def is_sparse(summary: Summary) -> bool:
    """Whether the curves have too few values to be completed to the points that any of them has."""
    if summary.gaps is None:
        return False
    weights = summary.present_weights()
    n_points = np.count_nonzero(summary.gaps.per_point < summary.n_curves)
    return bool(weights @ summary.counts() < weights.sum() * min(n_points / 2, _SPARSE_VALUES))
