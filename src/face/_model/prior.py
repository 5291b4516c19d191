"""The Gaussian model of the signal, which fills gaps and gives bands whatever `pve` is reported.

A sample covariance predicts badly: its trailing components are noise, and it has no variance at all
outside the span of the curves. So the model has three parts, all chosen from the data:

- the components that stand above the Marchenko-Pastur edge, shrunk, and smoothed with their own λ;
- a stationary process for the rest, whose spectrum is a smooth of what those components leave;
- the variance that estimating the components and the mean adds.
"""

from dataclasses import dataclass

import numpy as np

from .._fitting.smoothing import Moments
from .._kernels import scan
from .._splines.space import Space
from .._typing import Floats

NOISE_FLOOR = 1e-10  # of the signal's variance; keeps the solves regular for noise-free curves
_BANDWIDTH = 0.15  # in log frequency


@dataclass(frozen=True)
class Prior:
    """Spline coefficients are N(0, root root') about the mean, and are observed with white noise."""

    root: Floats
    noise: float

    def hat(self, gram: Floats) -> Floats:
        """The matrix V that maps B'y to the posterior mean, whose covariance is `noise` times V."""
        precision = self.root.T @ gram @ self.root
        precision.flat[:: len(precision) + 1] += max(self.noise, NOISE_FLOOR * precision.diagonal().max())
        half = np.linalg.solve(np.linalg.cholesky(precision), self.root.T)
        return np.asarray(half.T @ half, float)


def estimate_prior(space: Space, moments: Moments, noise: float) -> Prior:
    """The model for complete curves with these moments and this σ²."""
    noise = max(noise, NOISE_FLOOR * float(moments.matrix.trace()))
    if noise == 0:
        return Prior(np.zeros((len(space.transform), 1)), 1.0)
    spectrum = np.full(len(space.s), noise)
    for _ in range(5):
        root, spectrum = refine(space, moments, noise, spectrum)
    return Prior(space.transform @ root, noise)


def refine(space: Space, moments: Moments, noise: float, spectrum: Floats) -> tuple[Floats, Floats]:
    """A root of the signal's covariance in the space's coordinates, and a better `spectrum`.

    `spectrum` is each coordinate's variance apart from the components, noise included.
    """
    size, dof = len(spectrum), moments.dof
    scale = np.sqrt(spectrum)
    whitened = moments.matrix * (moments.n_curves / dof) / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(whitened)

    # In the spiked model, the true excess variance of a sample eigenvalue and its vector's squared cosine
    # to the truth (Paul 2007). Both fade at the edge, so no component enters abruptly.
    ratio = size / dof
    count = min(int(np.count_nonzero(values > (1 + np.sqrt(ratio)) ** 2)), dof // 2)
    values, vectors = values[size - count :], vectors[:, size - count :]
    middle = (values - 1 - ratio) / 2
    excess = middle + np.sqrt(np.maximum(middle**2 - ratio, 0))
    trust = np.maximum(1 - ratio / excess**2, 0) / (1 + ratio / excess)
    counted = np.minimum(2 * trust, 1)
    n_components = float(counted.sum())

    shares = vectors**2 * counted
    left = np.maximum(whitened.diagonal() - shares @ values, 0) * spectrum * dof / (dof - n_components)
    room = np.maximum(1 - shares.sum(axis=1), 0)
    better = _smooth_spectrum(space.ranks, left, room, noise, dof - n_components)

    shrinkage = np.ones(size)
    if n_components > 0 and space.s[-1] > 0:
        spare = 100.0 * size  # the whitened noise is known, so GCV is given many points to know it by
        energy, outside = dof * (shares @ values)[None], np.array([n_components * spare])
        shrinkage = space.shrinkage(float(scan.choose(space.s, energy, outside, size + spare, 1.0, 1)[0]))
    loadings = vectors * np.sqrt(excess * trust) * (scale * shrinkage)[:, None]
    uncertainty = shrinkage * (n_components + 1) / (dof - n_components)
    rest = better * (1 + uncertainty) - noise
    return np.hstack([loadings, np.diag(np.sqrt(rest))]), better


def _smooth_spectrum(ranks: Floats, left: Floats, room: Floats, noise: float, dof: float) -> Floats:
    """Smooth left / room over log frequency. An excess over the noise counts beyond its standard error."""
    frequency = np.log1p(ranks)
    kernel = np.exp(-0.5 * (np.subtract.outer(frequency, frequency) / _BANDWIDTH) ** 2)
    weight = kernel @ room + 1e-3
    error = np.sqrt(2 / dof * (kernel**2 @ room)) / weight
    return np.asarray(np.maximum(kernel @ left / weight - error * noise, noise))
