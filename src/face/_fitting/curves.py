"""The whole of a fit to curves on a common grid."""

from dataclasses import replace

from .._errors import warn
from .._inputs.options import Options
from .._model.report import Report
from .._runtime.threads import threads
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
from .result import Fit, fit_of_summary
from .robust import read_robustly
from .smoothing import smooth
from .sparse.fit import fit_sparse
from .sparse.layout import lay_out


def starting_space(grid: Floats, recipe: Recipe, options: Options) -> Space:
    """The space of the first pass."""
    return first_space(grid, recipe) if options.adaptive else get_space(grid, recipe)


def fit_curves(
    space: Space, recipe: Recipe, curves: Sliceable, weights: Floats | None, options: Options
) -> Fit:
    """Read the curves, and fit them by the method that the options and their gaps call for."""
    cleaned = None
    has_fill_value = False
    if options.robust:
        cleaned = read_robustly(space, curves, weights, options)
        curves, summary = cleaned.curves, cleaned.summary
    else:
        summary = summarise_for_fit(curves, space.design, options.center, weights)
        has_fill_value = warn_of_fill_value(curves, summary)

    if takes_mixed_model(curves, summary, recipe, options):
        if options.robust and summary.is_sparse():
            warn(
                "the curves are too sparse to tell spikes or outliers, so robust=True has no effect; leave "
                "it out"
            )
        ragged = observed_values(curves, space.design.t)
        with threads():
            layout = lay_out(ragged, space.design.t, recipe, summary.weights)
            fit = fit_sparse(ragged, layout, options)
    elif options.adaptive:
        sample = Sample(curves, summary, space, recipe, options.center, space.weights)
        fit = fit_adaptively(sample, options)
    else:
        model, moments, summary = estimate(space, summary, options)
        fit = fit_of_summary(smooth(model, moments, options), summary, moments)
        if not has_fill_value:
            check_fit(fit.model, moments, summary, fit.scores, options, Remedies.after(options))
    if cleaned is None:
        return fit
    return fit._replace(
        model=replace(fit.model, spike_limits=cleaned.limits),
        report=Report(fit.report.limits, cleaned.left_out, cleaned.n_spikes),
    )
