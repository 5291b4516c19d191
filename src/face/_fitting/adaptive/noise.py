"""The noise's variance at each point, from the second differences that the leading components leave."""

import numpy as np

from ..._kernels.detail import significant
from ..._model.posterior import NOISE_FLOOR
from ..._typing import Floats

_POOLED_DOF = 200  # neighbours are pooled until an estimate has this many, and so an error of a tenth
_OVERLAP = 70 / 36  # neighbouring second differences share values, so their mean varies this much more
_EVEN = 0.1  # noise whose logarithm varies by less than this is taken as even
_MOST_UNEVEN = 3  # if its extremes are also within this factor
_REFITS = 4  # each gives back most of the noise that the scores took
_NOTICEABLE = 0.02  # of the noise at a point
_FLOOR = 0.01  # of the lower quartile; a point that happens not to vary must not outweigh the others


def estimate_noise(left: Floats, n_curves: Floats, loadings: Floats, signal: float) -> Floats | float:
    """The noise along the grid, or one number if it is even.

    `left` is the sum of squared second differences of `n_curves` curves at each point, once the components
    with these `loadings` are taken out. `signal` is a variance that gives the noise a floor.
    """
    dof = n_curves[1:-1] - len(loadings)
    dof = np.pad(dof * (dof >= 1), 1, mode="edge")
    if not dof.any():
        raise ValueError(
            "too few curves have three neighbouring values to tell their noise; use adaptive=False"
        )
    variances = np.pad(left[1:-1], 1, mode="edge") / 6 / np.where(dof > 0, dof, np.inf)
    noise = _smooth_noise(variances, dof, signal)
    bends = np.diff(loadings[1:], 2)
    # The scores were fitted to these same values, so where a component is sharp it took their noise with it.
    for _ in range(_REFITS if len(loadings) > 1 else 0):
        inverse = np.linalg.pinv(loadings[1:] / noise @ loadings[1:].T, hermitian=True)
        taken = np.pad(np.einsum("kj,kj->j", inverse @ bends, bends), 1, mode="edge") / 6
        if not (taken > _NOTICEABLE * noise).any():
            break
        noise = _smooth_noise(variances + taken, dof, signal)
    return noise


def _smooth_noise(variances: Floats, dof: Floats, signal: float) -> Floats | float:
    least = NOISE_FLOOR * signal
    varying = variances > least
    if not varying.any():
        return least
    floor = max(_FLOOR * float(np.quantile(variances[varying], 0.25)), least)
    variances = np.maximum(variances, floor)
    typical_dof = float(dof[dof > 0].mean())
    width = _OVERLAP * _POOLED_DOF / typical_dof

    # What stands out from the logarithms is kept. What is left is pooled as it is, which has no bias.
    logarithms = np.log(variances)
    trend = _moving_mean(logarithms, dof, width)
    scatter = 2 / typical_dof + 4 / typical_dof**2  # a little over the variance of a log χ²
    detail = significant((logarithms - trend) * np.sqrt(np.minimum(dof / typical_dof, 1)), _OVERLAP * scatter)
    shape = np.exp(trend if detail is None else trend + detail)
    smooth = np.maximum(shape * _moving_mean(variances / shape, dof, width), floor)

    by_chance = 2 * _OVERLAP / (typical_dof * max(width, _OVERLAP))
    if (
        detail is None
        and np.log(smooth).var() < _EVEN**2 + 2 * by_chance
        and np.ptp(np.log(smooth)) < np.log(_MOST_UNEVEN)
    ):
        return float(np.average(variances, weights=dof))
    return np.asarray(smooth)


def _moving_mean(values: Floats, weights: Floats, width: float) -> Floats:
    """A weighted mean under a triangle that holds about `width` points; else the overall mean."""
    half = int(min(0.75 * width, len(values) // 2 - 1))
    window = np.bartlett(2 * max(half, 0) + 3)[1:-1]
    slight = 1e-9 * weights.max()
    totals = np.convolve(values * weights, window, "same") + slight * np.average(values, weights=weights)
    return np.asarray(totals / (np.convolve(weights, window, "same") + slight))
