"""Credible bands about a prediction that need not be the posterior mean."""

from functools import lru_cache

import numpy as np

from .._splines.design import Design
from .._typing import Floats
from .model import State
from .posterior import fill

_OFFSETS = np.linspace(0, 4, 161)  # in standard deviations; beyond, only the nearer tail matters


def half_widths(
    state: State, deficits: Floats | None, offsets: Floats, level: float, simultaneous: bool
) -> Floats:
    """For each curve and grid point, the w with P(|signal - prediction| <= w) = level.

    `offsets` holds the coefficients of what each prediction leaves out of its posterior mean.
    """
    design, hat, noise = state.design, state.hat, state.source.prior.noise
    path = _fine_path(design) if simultaneous else None

    def posterior(covariance: Floats) -> tuple[Floats, Floats]:
        miss = 1 - level if path is None else _pointwise_miss(path, covariance, 1 - level)
        return np.sqrt(design.variance(covariance)), _margins(miss)

    complete = posterior(noise * hat)
    widths = np.abs(design.expand(offsets))
    for i, width in enumerate(widths):
        deviation, margins = complete
        if deficits is not None and deficits[i].any():
            spread = fill(offsets[i : i + 1], deficits[i : i + 1], hat)[1]
            deviation, margins = posterior(noise * (hat + hat @ spread @ hat))
        width += deviation * np.interp(width / np.maximum(deviation, 1e-150), _OFFSETS, margins)
    return widths


@lru_cache(maxsize=8)
def _margins(miss: float) -> Floats:
    """For each offset, the m with P(|offset + Z| > offset + m) = miss; between the one- and two-sided z."""
    from scipy.special import ndtr, ndtri  # slow to import, and only bands need it

    low, high = np.full(len(_OFFSETS), -ndtri(miss)), np.full(len(_OFFSETS), -ndtri(miss / 2))
    for _ in range(24):
        margin = (low + high) / 2
        short = ndtr(-margin) + ndtr(-margin - 2 * _OFFSETS) > miss
        low, high = np.where(short, margin, low), np.where(short, high, margin)
    return high


def _pointwise_miss(path: Floats, covariance: Floats, miss: float) -> float:
    """The rate at each point that gives the rate `miss` over the whole curve.

    Rice's formula bounds the chance that a standardised process leaves ±z by 2Φ(-z) + (L/π) exp(-z²/2),
    where L is the length of the path that it traces on the unit sphere.
    """
    from scipy.special import ndtr

    product = path @ covariance
    deviation = np.sqrt(np.maximum(np.einsum("ja,ja->j", product, path), 1e-300))
    correlation = np.einsum("ja,ja->j", product[1:], path[:-1]) / deviation[1:] / deviation[:-1]
    length = np.arccos(np.clip(correlation, -1, 1)).sum()
    z = np.linspace(10, 0, 1001)
    rate = 2 * ndtr(-z)
    return float(np.interp(miss, rate + length / np.pi * np.exp(-z * z / 2), rate))


def _fine_path(design: Design) -> Floats:
    """Dense B at enough of the grid's points to follow any spline: four per knot interval."""
    starts = np.flatnonzero(np.diff(design.first, prepend=-1))
    picks = starts[:, None] + design.run[starts, None].astype(np.int64) * np.arange(4) // 4
    coarse = Design(design.basis, design.t[np.unique(np.append(picks, len(design.t) - 1))])
    return coarse.expand(np.eye(design.basis.size)).T
