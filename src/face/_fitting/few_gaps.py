"""The paper's estimator for curves that are nearly all complete: one E step, and no folds.

The prior comes from the complete curves, so no curve informs its own fills. The variance that so few filled
values lack is negligible.
"""

from dataclasses import replace

import numpy as np

from .._kernels.sums import add_all
from .._model.mean import Mean
from .._model.posterior import NOISE_FLOOR, Prior
from .._splines.space import Space
from .._summaries.moments import Moments, check_varies
from .._summaries.summary import Summary
from .._typing import Floats
from .estimate import Estimate, smooth_mean
from .noise import residual_noise
from .prior import quick_prior

_FLAT = 1e-10  # a precision of the coefficients under which their posterior means are those of least squares


def estimate_with_few_gaps(space: Space, summary: Summary, n_means: int) -> Estimate:
    """The mean, the moments and the prior of curves for which `Summary.has_few_gaps`."""
    assert summary.gaps is not None
    check_varies(summary.total)
    design, weights, counts = space.design, summary.present_weights(), summary.counts()
    weight = add_all(weights)
    rows = ((counts < design.n_points) & (weights > 0)).nonzero()[0]
    incomplete = design.gram_band, summary.projections[rows], summary.missing_grams(rows)
    of_complete = weights.copy()
    of_complete[rows] = 0
    moments, centre = _centred_moments(space, summary.projections, of_complete, n_means)
    mean_coefficients = space.inverse_gram.dot(centre)

    # σ² is from what least squares leave of each curve, as it is without gaps.
    flat = np.zeros(design.gram_band.shape)
    flat[:, 0] = _FLAT
    explained = weights[rows].dot(
        Prior(np.empty((design.size, 0)), 1.0, flat).condition(*incomplete).fit_gains
    )
    explained += add_all(of_complete) * (add_all(moments.variances) + centre.dot(mean_coefficients))
    n_spare = max(weights.dot(np.maximum(counts - len(space.s), 0)), 1)
    residual = max(summary.total - explained, 0) * space.spare_points / n_spare
    noise = max(residual_noise(replace(moments, residual=residual)), NOISE_FLOOR * summary.total / weight)

    prior = quick_prior(moments, noise)
    posterior = prior.condition(*incomplete, mean=mean_coefficients)
    projections = summary.projections.copy()
    projections[rows] = posterior.filled
    moments = replace(_centred_moments(space, projections, weights, n_means)[0], residual=residual)
    mean = Mean.zero(design)
    if n_means:
        in_gaps = summary.gaps.sum_splines(design, posterior.means * weights[rows, None], rows)
        mean = smooth_mean(space, summary.shift + in_gaps / weight, noise / weight)
    return Estimate(summary, mean, moments, noise, prior, n_iter=1)


def _centred_moments(
    space: Space, projections: Floats, weights: Floats, n_means: int
) -> tuple[Moments, Floats]:
    """The moments of weighted projections about their mean, with none outside the splines; and that mean."""
    weight = add_all(weights)
    centre = weights.dot(projections) * (n_means / weight)
    rows = projections - centre
    rows *= np.sqrt(weights)[:, None]
    return Moments.of_projections(space, rows, 0.0, weight, n_means), centre
