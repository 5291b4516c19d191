"""Curves that are unlike the majority: in their scores, in what the components leave, or in their noise.

Components are fitted to the three quarters of the curves that are most ordinary, which are then chosen anew
(the concentration steps of Rousseeuw and Van Driessen, 1999, Technometrics 41, 212-223).
"""

import numpy as np

from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose
from ..._typing import Flags, Floats, Integers
from ..noise import SECOND_DIFFERENCE
from ..rank import bulk_edge
from ..repeats import find_repeats, merge_weights

_FEWEST_CURVES = 8  # with fewer there is no majority to speak of
_CORE = 0.75
_REGIME = 0.125  # of the curves; if more are unlike the others but share components, those are real
_STEPS = 4
_MOST_COMPONENTS = 10
_FENCE = 2.5  # interquartile ranges above the upper quartile: four standard deviations, for normal values
_SCORE_FENCE = 3.0
_LEAST_RATIO = 1.5  # to the median; a curve that is only a little noisier harms nothing
_NOISIER = 4.0  # times the median roughness; below that a noisy curve is still worth having
_ROUNDING = 1e-9  # of the curves' variance


def outlying(coordinates: Floats, roughness: Floats, counts: Integers, weights: Floats) -> Flags:
    """Which curves to leave out, given each one's mean square second difference and its number of values."""
    rows, originals = find_repeats(coordinates, counts, weights)
    found = np.zeros(len(weights), bool)
    if len(rows) < _FEWEST_CURVES:
        return found
    merged = merge_weights(originals, weights)
    found[rows] = _outlying(coordinates[rows], roughness[rows], merged[rows])
    return found if originals is None else found[originals]


def _outlying(X: Floats, roughness: Floats, weights: Floats) -> Flags:
    noise = float(np.median(roughness)) / SECOND_DIFFERENCE
    rough = _beyond(np.log(roughness + 1e-300), weights, _FENCE, np.log(_NOISIER)) > 1
    X = X - np.median(X, axis=0)

    def outlyingness_under(core: Flags) -> Floats:
        return np.where(rough, np.inf, _outlyingness(X, weights, core, noise))

    outlyingness = np.where(rough, np.inf, np.einsum("ia,ia->i", X, X))
    for _ in range(_STEPS):
        outlyingness = outlyingness_under(outlyingness <= quantile(outlyingness, weights, _CORE))
    # The last step readmits all that are not beyond the fences.
    outlyingness = outlyingness_under(outlyingness <= max(quantile(outlyingness, weights, _CORE), 1))
    found: Flags = outlyingness > max(quantile(outlyingness, weights, _CORE), 1)
    alike = found & ~rough
    if weights @ alike > _REGIME * weights.sum() and np.count_nonzero(alike) >= _FEWEST_CURVES:
        found &= outlyingness_under(~rough) > 1
    return found


def _outlyingness(X: Floats, weights: Floats, core: Flags, noise: float) -> Floats:
    """Each curve's distance from the components of the `core`, on a scale on which the fence is at 1."""
    total = weights[core].sum()
    size = min(total, core.sum())
    X = X - weights[core] @ X[core] / total
    root = X[core] * np.sqrt(weights[core] / total)[:, None]
    values, axes, _, _ = decompose(Rooted(root), int(np.clip(size // 5, 1, _MOST_COMPONENTS)))
    clear = values > noise * bulk_edge(float(X.shape[1] / size))
    scores = X @ axes(int(clear.sum()))
    distances = scores**2 @ (1 / values[clear])
    left = (
        np.maximum(np.einsum("ia,ia->i", X, X) - np.einsum("ik,ik->i", scores, scores), 0)
        + _ROUNDING * values.sum()
    )
    # A curve draws the components towards itself if it is in the core, and otherwise meets their error.
    leverages = (1 + distances) / size
    left /= np.where(core, np.maximum(1 - leverages, 0.5), 1 + np.minimum(leverages, 1))
    return np.maximum(
        _beyond(np.cbrt(distances), weights, _SCORE_FENCE, 1.0),
        _beyond(np.log(left + 1e-300), weights, _FENCE, np.log(_LEAST_RATIO)),
    )


def _beyond(values: Floats, weights: Floats, fence: float, least: float) -> Floats:
    """The values on a scale from 0 at their median to 1 at their fence, at least `least` above it."""
    lower, median, upper = (quantile(values, weights, share) for share in (0.25, 0.5, 0.75))
    return (values - median) / max(upper + fence * (upper - lower) - median, least)


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """The least value that has this share of the weight at or below it."""
    order = np.argsort(values)
    below = weights[order].cumsum()
    return float(values[order[below.searchsorted(share * below[-1])]])
