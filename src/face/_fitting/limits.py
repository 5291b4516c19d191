"""The limits of `diagnose`, from a sample of the fitted curves.

Each distance is modelled as a χ² times a lognormal factor, by which real curves differ from Gaussian ones.
The factor comes from the median and one upper quantile, so a tenth of the curves may be outliers. Fitted
curves have drawn the model towards themselves, so their residuals are first corrected for their leverage.
"""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.limits import as_if_new
from .._model.limits import Limits, Z, root_ratio
from .._model.prediction import Predictor
from .._typing import Floats, Integers
from .repeats import spaced

_RANKED = 2048  # curves, evenly spaced among the rows
_SAMPLED_RESIDUALS = 200  # of those, evenly spaced by their score distance
_UPPER, _UPPER_Z = 0.85, 1.036  # a quantile, and that of the normal distribution
_QUANTILE_ERROR = 1.5  # the relative standard error of a spread from those, times the root of the count
_UNSURE = 4.0  # a spread from n curves is widened by the share 4 / n, for its own error
_LARGEST_LOG = 100


# For some rows, the residuals' sums of squares over the noise's variance; and their numbers of values.
Residuals = Callable[[Integers], tuple[Floats, Floats]]


def fit_limits(
    scores: Floats, predictor: Predictor, weights: Floats | None, residuals: Residuals, followed: float
) -> Limits:
    """The limits for curves like these. Those without a value must have no weight.

    `followed` is the share of the noise that the loadings can follow.
    """
    eigenvalues, dropped = predictor.score_variances, predictor.dropped_variance
    n_scores = len(eigenvalues)
    total = len(scores) if weights is None else float(weights.sum())
    n_curves = predictor.n_independent or total
    rows, distances = _sample(scores, eigenvalues, weights, total)
    levels, dof = as_if_new(*residuals(rows), distances, n_scores, n_curves, dropped, followed)
    level, spread = _lognormal(levels, dof)
    # The median is an estimate too.
    spread = math.sqrt(spread**2 + math.pi / 2 * (spread**2 + 2 / dof) / len(rows))

    score = 0.0
    if n_scores:
        median, own_spread = _lognormal(np.log(distances + 1e-300), n_scores)
        tail = math.hypot(3 * math.log(root_ratio(n_scores, Z)), Z * own_spread)
        score = math.exp(min(median + tail, _LARGEST_LOG))
    return Limits(n_scores, n_curves, score, math.exp(level), spread)


def _sample(
    scores: Floats, eigenvalues: Floats, weights: Floats | None, total: float
) -> tuple[Integers, Floats]:
    """Rows, which repeat as their weights say; and their squared score distances."""
    count = min(max(round(total), 2), _RANKED)
    if weights is None and count == total:
        rows = np.arange(count)
    else:
        places = (np.arange(count) + 0.5) * (total / count)
        rows = places.astype(np.int64) if weights is None else weights.cumsum().searchsorted(places, "right")
        scores = scores.take(rows, axis=0)
    distances = (scores * scores).dot(1 / eigenvalues)
    if count <= _SAMPLED_RESIDUALS:
        return rows, distances
    chosen = distances.argsort().take(spaced(count, _SAMPLED_RESIDUALS))
    chosen.sort()
    return rows.take(chosen), distances.take(chosen)


def _lognormal(logs: Floats, dof: float) -> tuple[float, float]:
    """The median of the logarithms, and the spread that they have beyond that of a χ². They are sorted."""
    logs.sort()
    count = len(logs)
    median = float(logs[count // 2] + logs[(count - 1) // 2]) / 2
    upper = float(logs[min(int(_UPPER * count), count - 1)])
    by_chance = 3 * math.log(root_ratio(max(dof, 0.5), _UPPER_Z))
    by_chance *= 1 + _QUANTILE_ERROR / math.sqrt(count)
    spread = math.sqrt(max((upper - median) ** 2 - by_chance**2, 0)) / _UPPER_Z
    return median, min(spread * (1 + _UNSURE / count), 10.0)
