"""The whole of a fit to curves on a common grid."""

from .._inputs.options import Options
from .._model.model import Model
from .._splines.space import Space
from .._summaries.reading import summarise_for_fit
from .._typing import Floats, Sliceable
from .estimate import estimate
from .smoothing import smooth


def fit_curves(space: Space, curves: Sliceable, options: Options, progress: bool) -> tuple[Model, Floats, Floats]:
    """The model, the scores of the curves, and the mean on the grid."""
    summary = summarise_for_fit(curves, space.design, options.center, progress)
    model, moments, summary = estimate(space, summary, options, progress)
    model = smooth(model, moments, options)
    mean = model.mean.at(model.design)
    return model, model.fitted_scores(summary, mean), mean
