"""The factor a of each curve's noise.

It is the lesser of the curve's roughness, and of what the other curves' components would leave of it. The
first is too large if components are sharp, and the second if the curve has a smooth feature of its own.
"""

import numpy as np

from ..._kernels.sums import add_all
from ..._linalg.products import forms
from ..._typing import Floats
from ..noise import ERRORS, SECOND_DIFFERENCE
from ..rank import noise_limit
from .block import Block, Noise
from .point_noise import OVERLAP
from .separation import Separation

_CHANGED = 1.5  # a curve's noise has changed if it is this many times what was assumed
_WORTHWHILE = 0.03  # of the noise, that weighting the curves must take out
_STRONG = 100  # times the edge; such a component is the same however the curves are weighted
_OWN = 0.9  # with more leverage, a curve is a component by itself and leaves no residual to go by
_QUIETEST = 1e-3  # of the mean
_FAULTY = 10  # times the noise of the ninth decile of the curves
_STRETCH = 16  # points; every other stretch makes one half of the grid


def capped_precisions(noise: Floats) -> Floats:
    """Precisions that are no higher than at the mean noise: a very quiet point may have a few rare counts."""
    return np.asarray(1 / np.maximum(noise, add_all(noise) / len(noise)))


def revised_noise(
    block: Block, found: Separation, n_taken: int, n_wanted: int, residuals: Floats, roughness: Floats
) -> tuple[Noise, bool]:
    """The noise with new factors a; and whether those differ enough that a wanted component might change.

    `residuals` is the mean square that the first `n_taken` components leave of each curve, over the noise's.
    `roughness` is the sum of its squared second differences under the `capped_precisions`.
    """
    noise = found.noise
    n_points = len(noise)
    unchanged = block.noise._replace(by_point=noise), False
    shares = (noise * capped_precisions(noise))[block.sample.domain.is_inner]
    if n_points - n_taken < 3 or not len(shares):
        return unchanged
    roughness = roughness / (SECOND_DIFFERENCE * shares.sum())
    leverages = block.weights * (block.center + ((found.rotation[:n_taken] @ block.scores) ** 2).sum(axis=0))
    left = np.maximum(residuals, 0) / (1 - n_taken / n_points) / (1 - np.minimum(leverages, _OWN)) ** 2
    variances = np.where(leverages < _OWN, np.minimum(left, roughness), roughness)
    weights = block.sample.weights
    if not weights @ variances > 0:
        return unchanged

    dof = (n_points - n_taken - 2) * shares.sum() ** 2 / (shares @ shares) / len(shares)
    chance = 2 * OVERLAP / dof
    ratios = np.maximum(variances / (weights @ variances), _QUIETEST)
    factors = np.where(weights > 0, _shrunk(ratios, weights, chance), 1)  # 1 for a curve of no weight
    # If the next component is noise, so are those after it, and they must not count towards `pve`.
    wanted = found.rotation[: max(min(n_wanted + 1, n_taken), 1)]
    weakest = forms(wanted, found.whitened).min()
    may_be_noise = weakest < _CHANGED * n_points * (block.weights * variances).max()
    matters = may_be_noise or weakest < _STRONG * noise_limit(block.profile, n_points)
    if not (matters and _have_changed(block, factors, may_be_noise)):
        return unchanged

    factors = 1 + (factors - 1) * _reliability(block, noise, roughness, chance)
    # A quiet curve with many copies has a great weight, so shrinking its factor up to 1 would raise the edge.
    factors = np.minimum(
        factors, np.maximum(ratios, 1 / np.maximum(weights * np.count_nonzero(weights), 1) * factors)
    )
    factors = np.where(weights > 0, factors / (weights @ factors), 1)
    # If a curve's noise was taken for a component, b is too low, and must be estimated again.
    return Noise(factors, None if may_be_noise else noise, block.noise.ceiling), _have_changed(
        block, factors, may_be_noise
    )


def usual_factor(factors: Floats, weights: Floats) -> float:
    """Their mean, winsorised so that a few faulty curves do not set the noise of all the others."""
    order = np.argsort(factors)
    top_decile = factors[order[weights[order].cumsum().searchsorted(0.9)]]
    return float(weights @ np.minimum(factors, _FAULTY * top_decile))


def _have_changed(block: Block, factors: Floats, may_be_noise: bool) -> bool:
    """Whether curves are noisier than was assumed, or the one that set the edge is much quieter."""
    ratios = factors / np.maximum(block.noise.by_curve, 1)
    # On long curves the noise's eigenvalues lie close together, so a slightly noisier curve stands out.
    if may_be_noise and ratios.max() > min(_CHANGED, 1 + np.sqrt(block.n_curves / block.loadings.shape[1])):
        return True
    if block.weights @ np.maximum(ratios - _CHANGED, 0) > _WORTHWHILE:
        return True
    return bool(_CHANGED * (block.weights * factors).max() < block.profile[2])


def _shrunk(ratios: Floats, weights: Floats, chance: float) -> Floats:
    """Factors of mean 1, whose logarithms have the spread that is left once `chance` is taken from theirs."""
    distances = np.log(ratios)
    distances -= weights @ distances
    chance *= 1 + chance / 2  # the variance of a logarithm, to second order
    # The variance beyond chance. A curve that is far out has its own, and so is shrunk less.
    real = np.maximum(weights @ distances**2 - _CHANGED * chance, (distances / ERRORS) ** 2 - chance).clip(0)
    factors = np.exp(distances * np.sqrt(real / (real + chance)))
    return np.asarray(factors / (weights @ factors))


def _reliability(block: Block, noise: Floats, roughness: Floats, chance: float) -> float:
    """How well two halves of the grid agree on the curves' roughness, beside how well normal noise would.

    A few counts or bursts make one curve look noisier than another by chance. This reads the curves again.
    """
    sample = block.sample
    weights = sample.weights
    stretches = np.arange(len(noise))[sample.domain.places] // min(_STRETCH, len(noise) // 4 or 1)
    half = capped_precisions(noise) * (stretches % 2)
    one = sample.scores_along(np.empty((0, len(noise))), half, half).roughness
    if not weights @ one > 0:
        return 1.0
    whole = roughness / (weights @ roughness)
    spread = weights @ (whole - 1) ** 2
    disagreement = weights @ (one / (weights @ one) - whole) ** 2
    if_normal = spread - chance * (1 + spread)
    return float(np.clip((spread - disagreement) / if_normal, 0, 1)) if if_normal > 0 else 1.0
