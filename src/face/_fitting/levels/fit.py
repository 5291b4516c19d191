"""The whole of a multilevel fit."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._model.levels import Levels
from ..._model.model import about_mean
from ..._model.report import Limits
from ..._splines.basis import Recipe
from ..._typing import Floats, Integers, Sliceable
from ..adaptive.sample import Sample, starting_space
from ..checks.limits import fit_limits, within_splines
from ..checks.residuals import Reader, from_summary, from_values
from ..face import estimate_moments
from ..reading import read_curves
from ..sparse.pattern import takes_mixed_model
from .adaptive import fit_adaptive_levels
from .plain import fit_plain_levels
from .sparse import fit_sparse_levels
from .study import Study


class LevelsFit(NamedTuple):
    """The model, the scores of subjects and of curves, the mean on the grid, and the limits of `diagnose`."""

    levels: Levels
    scores: tuple[Floats, Floats]
    mean: Floats
    limits: Limits


def fit_levels(
    Y: Sliceable,
    t: Floats,
    recipe: Recipe,
    weights: Floats | None,
    study: Study,
    upper: Options,
    lower: Options,
) -> LevelsFit:
    """With options for the levels between and within subjects."""
    space = starting_space(t, recipe, lower)
    summary = read_curves(Y, space, weights, lower).summary
    groups = study.subjects, study.visits.codes
    is_mixed = takes_mixed_model(Y, summary, recipe, lower)
    if is_mixed or lower.adaptive:
        sample = Sample.of_curves(Y, summary, space, recipe, lower.center)
        levels = (fit_sparse_levels if is_mixed else fit_adaptive_levels)(sample, study, upper, lower)
        mean = levels.between.mean.at(levels.between.design)
        scores = levels.read_scores(Y, mean, *groups)
        residuals = partial(from_values, levels.within, mean, Y)
    else:  # the first read has all that is needed
        estimate = estimate_moments(space, summary, lower)
        mean = estimate.mean.at(estimate.moments.space.design)
        curves = about_mean(estimate.summary, mean)
        levels = fit_plain_levels(estimate, curves, study, upper, lower)
        scores = levels.scores(curves, *groups)
        residuals = partial(from_summary, levels.within, curves.offset_from(mean), curves, estimate.moments)
    followed = within_splines([levels.within]) if lower.adaptive else 0.0
    limits = _limits(levels, scores, study, summary.present_weights(), residuals, followed)
    return LevelsFit(levels, scores, mean, limits)


def _limits(
    levels: Levels,
    scores: tuple[Floats, Floats],
    study: Study,
    weights: Floats,
    residuals: Reader,
    followed: float,
) -> Limits:
    """A curve has its subject's scores and its own. The first rest on the number of subjects."""
    upper, lower = scores[0][study.subjects.codes], scores[1]

    def fitted(rows: Integers) -> Floats:
        return levels.coefficients(upper[rows], lower[rows], study.visits.codes[rows])

    counts = np.array([upper.shape[1] + 1, lower.shape[1]])
    n_curves = float(counts.sum() / (counts @ [1 / study.subjects.n_groups, 1 / weights.sum()]))
    values = np.append(levels.between.components.values, levels.within.components.values)
    return fit_limits(
        np.hstack([upper, lower]),
        values,
        weights,
        partial(residuals, fitted),
        levels.dropped_variance,
        followed,
        n_curves,
    )
