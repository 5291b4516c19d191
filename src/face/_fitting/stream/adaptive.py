"""The adaptive fit of curves that cannot be read again. It has only their moments, and so one even noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.eigen import count_above, falling_pairs
from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._model.posterior import NOISE_FLOOR
from ..._summaries.moments import Moments
from ..adaptive.domain import gains_on
from ..face import principal_components
from ..noise import is_short, noise_bound, residual_noise
from ..rank import count_on_grid, noise_limits, true_scales, warn_if_none_is_clear


class Adapted(NamedTuple):
    """The components that the options ask for, σ², and the median of the components' λs."""

    components: Components
    noise: float
    smoothing: float


def adapt_to_moments(moments: Moments, options: Options) -> Adapted:
    """Steps 2, 3, 5 and 6 of the adaptive fit, in the coordinates of the splines."""
    space = moments.space
    size = len(space.s)
    dof = moments.dof
    noise = _noise(moments)
    unit = noise / moments.correction  # what the noise adds to the moments, whose divisor counts the mean

    # With even noise the inner product is diagonal, and its first two views are the same.
    weights = space.derived(gains_on) + 2 / size**0.5
    pairs = decompose(moments.covariance.scaled(np.sqrt(weights)), min(math.ceil(dof), size))
    limits = noise_limits(np.array([unit / dof]), weights, len(pairs.values), repeats=dof)
    n_clear = count_above(pairs.values, limits, 0.0)
    warn_if_none_is_clear(n_clear, options)
    values = pairs.values[: max(n_clear, options.n_components or 1)]
    loadings = pairs.vectors(len(values)).T * np.sqrt(values[:, None] / weights)
    loadings = falling_pairs(loadings @ loadings.T)[1] @ loadings

    smoothing = np.full(len(values), options.smoothing, float)
    if options.smoothing is None:
        smoothing = space.choose_for_noise(loadings**2, np.full(len(values), options.gcv_alpha * unit / dof))
    shrinkage = space.shrinkage(smoothing)
    smooth = loadings * shrinkage
    loadings = (
        smooth * true_scales(smooth, loadings, np.ones(size), unit, shrinkage.sum(axis=1) / dof)[:, None]
    )

    all_components = principal_components(replace(moments, covariance=Rooted(loadings)), 0.0, Options(pve=1))
    count = count_on_grid(
        all_components.values,
        lambda: space.design.expand(all_components.coefficients),
        space.weights,
        options,
    )
    return Adapted(all_components.first(count, remember=True), noise, float(np.median(smoothing)))


def _noise(moments: Moments) -> float:
    """What the splines leave. On a short grid that may be signal or nothing, so the eigenvalues limit it."""
    space = moments.space
    noise = residual_noise(moments)
    if is_short(space) and (bound := noise_bound(moments)) < np.inf:
        noise = min(noise, bound) if space.spare_points else bound
    return max(noise, NOISE_FLOOR * moments.total / space.n_points)
