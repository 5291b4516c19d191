"""What every estimator on a grid starts from: the mean and the moments, with or without gaps."""

from dataclasses import replace

import numpy as np

from .._inputs.arrays import check_enough_curves
from .._inputs.options import Options
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._runtime.threads import threads
from .._splines.quadrature import without_unseen
from .._splines.space import Space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.moments import Moments, check_varies
from .._summaries.reading import summarise_for_fit
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .gaps import fill_gaps
from .mean import smooth_mean


def estimate(
    space: Space, summary: Summary, options: Options, noise: float | None = None
) -> tuple[Model, Moments, Summary]:
    """A model with no components yet, its moments, and the summary that goes with it.

    `summary` is about the column means, or zero. With gaps those means are refined, and so it comes back.
    `noise` is σ², if that is known.
    """
    space, summary = without_unseen_points(space, summary)
    counted = summary
    if summary.gaps is not None:
        weights = summary.present_weights()
        counted = replace(summary, weights=weights)
        check_enough_curves(int(np.count_nonzero(weights)))
        if weights.sum() <= 1:
            raise ValueError("the curves that have any value weigh too little; give the empty ones no weight")
        if np.any(weights * (summary.counts() < space.n_points)):
            with threads():
                return fill_gaps(space, summary, options, noise)
    moments = Moments.of_summary(space, counted, options.center)
    means = summary.shift if options.center else None
    return model_of_complete(moments, means, summary.n_curves, counted.total_weight, noise), moments, summary


def estimate_complete(
    space: Space, curves: Sliceable, options: Options, caller: str
) -> tuple[Model, Moments, Summary]:
    """Read the curves and `estimate`, for an estimator `caller` that refuses gaps."""
    summary = summarise_for_fit(curves, space.design, options.center)
    summary.refuse_gaps(caller)
    warn_of_fill_value(curves, summary)
    return estimate(space, summary, options)


def model_of_complete(
    moments: Moments, column_means: Floats | None, n_curves: int, weight: float, noise: float | None = None
) -> Model:
    """The model, with no components yet, of complete curves; without `column_means` they are centred."""
    check_varies(moments.total)
    space = moments.space
    noise = noise or moments.residual_variance()
    mean = (
        Mean.zero(space.design) if column_means is None else smooth_mean(space, column_means, noise / weight)
    )
    components = Components.none(space.design.basis.size)
    return Model(space.design, space.weights, mean, components, noise, 0.0, n_curves, moments)


def without_unseen_points(space: Space, summary: Summary) -> tuple[Space, Summary]:
    """Give no precision to the points that no curve observes. They are a hole in the grid, not gaps."""
    if summary.gaps is None:
        return space, summary
    seen = summary.gaps.per_point < summary.n_curves
    if seen.all():
        return space, summary
    check_enough_curves(int(np.count_nonzero(summary.counts())))
    space = space.weighted(space.design.point_weights * seen, without_unseen(space.weights, seen))
    return space, replace(summary, design=space.design, kept_grams=None)
