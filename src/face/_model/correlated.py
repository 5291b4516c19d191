"""Noise that is correlated along the grid, with the same correlations everywhere.

A smooth function meets such noise as it would white noise of the variance at the peak of its spectrum. So
scores, bands and the prior keep their formulas, with that *effective* variance. Only a missing value needs
more, since its neighbours' noise says something about its own.
"""

import numpy as np
import scipy.linalg

from .._typing import Flags, Floats
from .posterior import Prior

_FREQUENCIES = 256  # at which the spectrum is worked out
_FLOOR = 0.01  # of the variance; estimated correlations cannot show a lower spectrum
_ORDER = 8  # of the autoregression that stands for the noise in gaps
_NUGGET = 1e-8  # of the variance; the posterior needs some white noise


def spectrum_of(correlations: Floats, frequencies: Floats) -> Floats:
    """The noise's spectrum over its variance, at frequencies that are shares of the highest."""
    spectrum = _spectrum(correlations)
    places = frequencies * _FREQUENCIES
    return np.asarray(np.interp(places, np.arange(len(spectrum)), spectrum))


def inflation_of(correlations: Floats) -> float:
    """The effective variance of noise with these correlations, over its variance at a point."""
    return 1.0 if len(correlations) == 1 else float(_spectrum(correlations).max())


def noise_in_gaps(
    correlations: Floats, residuals: Floats, missing: Flags, variances: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of the noise at each point, given the `residuals` that are not missing.

    Without them it has these `variances`, which may be on any common scale.
    """
    n_points = residuals.shape[1]
    precision = _autoregression(correlations, n_points)
    prior = Prior(np.zeros((n_points, 0)), _NUGGET, _NUGGET * precision)
    gram = np.zeros(precision.shape)
    gram[:, 0] = 1
    deviations = np.sqrt(variances)
    whitened = np.where(missing, 0, residuals) / np.where(deviations > 0, deviations, np.inf)
    posterior = prior.condition(gram, whitened, missing[..., None] * gram, covariance_width=len(gram.T))
    return posterior.means * deviations, _NUGGET * posterior.covariances[..., 0] * variances


def _spectrum(correlations: Floats) -> Floats:
    return np.maximum(2 * np.fft.rfft(correlations, 2 * _FREQUENCIES).real - 1, _FLOOR)


def _autoregression(correlations: Floats, n_points: int) -> Floats:
    """The band of the precision of an autoregression with these correlations, by Yule and Walker."""
    order = min(_ORDER, n_points - 1)
    covariances = np.fft.irfft(_spectrum(correlations))[: order + 1]
    start = np.linalg.inv(scipy.linalg.toeplitz(covariances[:-1]))
    coefficients = start @ covariances[1:]
    innovation = np.append(-coefficients[::-1], 1) / np.sqrt(covariances[0] - coefficients @ covariances[1:])
    band = np.zeros((n_points, order + 1))
    for k in range(order + 1):
        band[: order - k, k] += start.diagonal(k)
        band[k : n_points - order + k, : order + 1 - k] += innovation[k] * innovation[k:]
    return band
