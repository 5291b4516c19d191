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
from .estimate import Estimate, smooth_mean
from .noise import residual_noise
from .prior import quick_prior

_FLAT = 1e-10  # a precision of the coefficients under which their posterior means are those of least squares


def estimate_with_few_gaps(space: Space, summary: Summary, n_means: int) -> Estimate:
    """The mean, the moments and the prior of curves for which `Summary.has_few_gaps`."""
    assert summary.gaps is not None
    check_varies(summary.total)
    design, weights = space.design, summary.present_weights()
    rows = (weights * summary.gaps.per_curve).nonzero()[0]
    weight, n_spare = add_all(weights), weights.dot(np.maximum(summary.counts() - len(space.s), 0))
    incomplete = design.gram_band, summary.projections[rows], summary.missing_grams(rows)
    incomplete_weights = weights[rows]
    weights[rows] = 0
    complete_weight = add_all(weights)
    centre = weights.dot(summary.projections) * (n_means / complete_weight)
    deviations = summary.projections - centre
    deviations *= np.sqrt(weights)[:, None]
    complete = Moments.of_projections(space, deviations, 0.0, complete_weight, n_means)
    mean_coefficients = space.inverse_gram.dot(centre)

    # σ² is from what least squares leave of each curve, as it is without gaps.
    flat = np.zeros(design.gram_band.shape)
    flat[:, 0] = _FLAT
    explained = incomplete_weights.dot(
        Prior(np.empty((design.size, 0)), 1.0, flat).condition(*incomplete).fit_gains
    )
    explained += complete_weight * (add_all(complete.variances) + centre.dot(mean_coefficients))
    residual = max(summary.total - explained, 0) * space.spare_points / max(n_spare, 1)
    noise = max(residual_noise(replace(complete, residual=residual)), NOISE_FLOOR * summary.total / weight)

    prior = quick_prior(complete, noise)
    posterior = prior.condition(*incomplete, mean=mean_coefficients)

    # The mean of the complete curves joins the filled ones, which moves the moments to the mean of all.
    added, added_weights = (
        np.vstack([posterior.filled, centre]),
        np.append(incomplete_weights, complete_weight),
    )
    added -= added_weights.dot(added) * (n_means / weight)
    added *= np.sqrt(added_weights / weight)[:, None]
    covariance = complete.covariance.updated(complete_weight / weight, added @ space.transform)
    moments = Moments(covariance, weight - n_means, weight / (weight - n_means), space, residual)
    mean, step = Mean.zero(design), np.zeros(design.n_points)
    if n_means:
        step = summary.gaps.sum_splines(design, posterior.means * incomplete_weights[:, None], rows) / weight
        mean = smooth_mean(space, summary.shift + step, noise / weight)
    return Estimate(summary, mean, moments, noise, prior, n_iter=1, step=step)
