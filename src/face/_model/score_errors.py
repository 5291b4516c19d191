"""How far a curve's scores may be from its true ones.

A complete curve has the scores z'W, where z = B'Py and W is the model's `blup`. Their error is what W makes
of the noise, plus what it misses of the components. With gaps z is itself predicted, and has the covariance
σ² (M + MCM) of `_kernels/posterior.h`.
"""

import numpy as np

from .._splines.band import band_product
from .._summaries.reading import over_summaries
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .bands import noise_factors
from .model import Model


def score_covariances(model: Model, Y: Sliceable) -> Floats:
    """That of each curve's errors."""
    prior = model.prior
    design = model.design
    W = model.blup
    count = W.shape[1]
    if not (Y.shape[0] and count):
        return np.zeros((Y.shape[0], count, count))
    every = model.components.with_dropped()
    GW = design.times_gram(W.T)
    missed = GW @ every.coefficients.T - np.eye(count, len(every.values))
    of_components = missed * every.values @ missed.T

    def of_summary(summary: Summary) -> Floats:
        covariances = np.tile(model.effective_noise * GW @ W, (summary.n_curves, 1, 1))
        for row in np.flatnonzero(summary.counts() < len(design.t)):
            covariances[row] += hidden_covariance(model, summary.missing_grams(np.array([row]))[0])
        for rows, posterior in prior.posteriors(summary) if prior.noise_by_curve else ():
            sizes = summary.squares_by_row()[rows], summary.counts()[rows]
            covariances[rows] *= noise_factors(model, posterior, *sizes)[:, None, None]
        covariances += of_components
        return (covariances + covariances.transpose(0, 2, 1)) / 2

    return over_summaries(Y, design, model.mean.at(design), of_summary, np.concatenate, prior.noise_by_curve)


def hidden_covariance(model: Model, missing: Floats) -> Floats:
    """The covariance of a complete curve's scores, given all its points but those whose Gram is `missing`."""
    prior = model.prior
    MW = band_product(missing, model.blup.T)
    return prior.noise * (MW @ model.blup + prior.covariance_along(model.design.gram_band - missing, MW))
