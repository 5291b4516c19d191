"""A finished fit: the model, and what it makes of the fitted curves."""

from functools import partial
from typing import NamedTuple

from .._model.model import Model, about_mean, shifted_scores
from .._model.report import Limits, Report
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats
from .checks.limits import fit_limits
from .checks.residuals import by_scores, from_summary


class Fit(NamedTuple):
    """The arguments of `FPCA`; `mean` is on the grid."""

    model: Model
    scores: Floats
    mean: Floats
    report: Report


def fit_of_summary(
    model: Model, summary: Summary, moments: Moments, report: Report | None = None, followed: float = 0.0
) -> Fit:
    """Without reading the curves again. `report` is the `Reading`'s, and `followed` is `fit_limits`'."""
    mean = model.mean.at(model.design)
    offset = summary.offset_from(mean)
    if summary.gaps is None:
        scores = shifted_scores(summary, offset, model.blup)
    else:
        scores = model.scores(about_mean(summary, mean))
    residuals = partial(from_summary, model, offset, summary, moments, by_scores(model, scores))
    weights = summary.counted_weights()
    limits = fit_limits(scores, model.components.values, weights, residuals, model.dropped_variance, followed)
    return Fit(model, scores, mean, with_limits(report, limits))


def with_limits(report: Report | None, limits: Limits) -> Report:
    """The report of a `Reading`, completed."""
    return Report(limits) if report is None else Report(limits, *report[1:])
