"""The whole of a fit to curves on a common grid."""

from dataclasses import replace

from .._errors import warn
from .._inputs.options import Options
from .._kernels.threads import threads
from .._model.model import Model
from .._splines.basis import Recipe
from .._splines.space import Space, get_space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.ragged import observed_values
from .._summaries.reading import summarise_for_fit
from .._typing import Floats, Sliceable
from .adaptive.curves import fit_adaptively
from .adaptive.start import Sample, first_space
from .checks.facts import Remedies
from .checks.plain import check_fit
from .estimate import estimate
from .pattern import takes_mixed_model
from .robust import read_robustly
from .smoothing import smooth
from .sparse.fit import fit_sparse
from .sparse.layout import lay_out


def starting_space(grid: Floats, recipe: Recipe, options: Options) -> Space:
    """The space of the first pass."""
    return first_space(grid, recipe) if options.adaptive else get_space(grid, recipe)


def fit_curves(
    space: Space, recipe: Recipe, curves: Sliceable, weights: Floats | None, options: Options, progress: bool
) -> tuple[Model, Floats, Floats | None]:
    """The model, the scores of the curves, and the mean on the grid if it has been worked out."""
    limits = None
    has_fill_value = False
    if options.robust:
        curves, summary, limits, *_ = read_robustly(space, curves, weights, options, progress)
    else:
        summary = summarise_for_fit(curves, space.design, options.center, progress, weights)
        has_fill_value = warn_of_fill_value(curves, summary)
    mean = None
    if takes_mixed_model(curves, summary, recipe, options):
        if options.robust and summary.is_sparse():
            warn(
                "the curves are too sparse to tell spikes or outliers, so robust=True has no effect; leave "
                "it out"
            )
            limits = None
        ragged = observed_values(curves, space.design.t, progress)
        with threads():
            layout = lay_out(ragged, space.design.t, recipe, summary.weights)
            model, scores = fit_sparse(ragged, layout, options, progress)
    elif options.adaptive:
        sample = Sample(curves, summary, space, recipe, options.center, space.weights, progress=progress)
        model, scores, mean = fit_adaptively(sample, options)
    else:
        model, moments, summary = estimate(space, summary, options, progress)
        model = smooth(model, moments, options)
        mean = model.mean.at(model.design)
        scores = model.fitted_scores(summary, mean)
        if not has_fill_value:
            check_fit(model, moments, summary, scores, options, Remedies.after(options))
    return model if limits is None else replace(model, spike_limits=limits), scores, mean
