"""The adaptive fit of curves that cannot be read again. It has only their moments, and so one even noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._model.posterior import NOISE_FLOOR
from ..._summaries.moments import Moments
from ..face import principal_components
from ..noise import is_short, noise_bound, residual_noise
from ..rank import keep, noise_limit, warn_if_none_is_clear, without_noise


class Adapted(NamedTuple):
    """The components that the options ask for, σ², and the median of the components' λs."""

    components: Components
    noise: float
    smoothing: float


def adapt_to_moments(moments: Moments, options: Options) -> Adapted:
    """Steps 4, 6 and 7 of the adaptive fit, in the coordinates of the splines."""
    space = moments.space
    size = len(space.s)
    dof = moments.dof
    pairs = decompose(moments.covariance, min(int(dof), size))
    values = pairs.values * moments.correction

    # Rank.
    noise = _noise(moments)
    n_clear = int(np.count_nonzero(values > noise * noise_limit((dof, dof, 1 / dof), size)))
    warn_if_none_is_clear(n_clear, options)
    values = values[: max(n_clear, options.n_components or 1)]

    # Smoothing. Each coordinate of a loading has noise of the variance σ² / dof.
    loadings = pairs.vectors(len(values)).T * np.sqrt(values)[:, None]
    smoothing = np.full(len(values), options.smoothing, float)
    if options.smoothing is None:
        smoothing = space.choose_for_noise(loadings**2, np.full(len(values), options.gcv_alpha * noise / dof))
    loadings *= space.shrinkage(smoothing)

    # Eigenvalues. They come from before the smoothing, less what noise adds.
    variances = noise * without_noise(values / noise, np.full(len(values), size / dof)) / moments.correction
    loadings *= np.sqrt(variances / ((loadings**2).sum(axis=1) + 1e-300))[:, None]
    every = principal_components(replace(moments, covariance=Rooted(loadings)), 0.0, Options(pve=1))
    return Adapted(keep(every, options), noise, float(np.median(smoothing)))


def _noise(moments: Moments) -> float:
    """What the splines leave. On a short grid that may be signal or nothing, so the eigenvalues limit it."""
    space = moments.space
    noise = residual_noise(moments)
    if is_short(space) and (bound := noise_bound(moments)) < np.inf:
        noise = min(noise, bound) if space.spare_points else bound
    return max(noise, NOISE_FLOOR * moments.total / space.n_points)
