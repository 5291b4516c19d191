"""What a fit gives to its result: the model, and what it makes of the fitted curves."""

from functools import partial
from typing import NamedTuple

from .._model.model import Model
from .._model.report import Report
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats
from .limits import fit_limits
from .residuals import by_scores, from_summary


class Fit(NamedTuple):
    """`mean` is on the grid."""

    model: Model
    scores: Floats
    mean: Floats
    report: Report


def fit_of_summary(model: Model, summary: Summary, moments: Moments, followed: float = 0.0) -> Fit:
    """Without reading the curves again; `followed` is that of `fit_limits`."""
    mean = model.mean.at(model.design)
    scores = model.fitted_scores(summary, mean)
    residuals = partial(from_summary, model, mean, summary, moments, by_scores(model, scores))
    weights = summary.counted_weights()
    limits = fit_limits(scores, model.components.values, weights, residuals, model.dropped_variance, followed)
    return Fit(model, scores, mean, Report(limits))
