"""The mean of the mixed model: a spline by generalised least squares, and finer detail from pooled values.

The spline has a Matérn prior about a free constant, so it levels off where data are thin.
"""

import numpy as np

from ..._inputs.labels import Groups
from ..._typing import Floats
from ..estimate import find_detail
from ..noise import ERRORS
from .evidence import Evidence
from .kernel import Sites
from .layout import Pooled

_RANGES = 2.0 ** np.arange(-4, 2)  # of the data's extent
_AMPLITUDES = 10.0 ** np.arange(-3, 14, 0.25)  # variances, over that of the best-known direction
_PER_BIN = 10  # values; with fewer, one wild value could pass for a peak
_MAX_BINS = 4096


def choose_mean_prior(sites: Sites, evidence: Evidence, mean: Floats, noise: float, spread: float) -> Floats:
    """Loadings of the Matérn prior of greatest marginal likelihood, over σ. `evidence` is about `mean`.

    Its deviation is at most `spread`, the range of the values: with more, the mean could interpolate them.
    """
    information, score = _without_constant(evidence, mean)
    candidates: list[tuple[float, Floats]] = []
    for reach in _RANGES:
        root = sites.root(sites.matern(reach)[0])
        values, vectors = np.linalg.eigh(root.T @ information @ root)
        amplitudes = np.minimum(_AMPLITUDES[:, None] / max(values[-1], 1e-300), spread**2 / noise)
        gains = 1 + amplitudes * np.maximum(values, 0)
        deviances = (np.log(gains) - amplitudes * (score @ root @ vectors) ** 2 / noise / gains).sum(axis=1)
        candidates.append((deviances.min(), root * np.sqrt(amplitudes[deviances.argmin()])))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def update_mean(loadings: Floats, evidence: Evidence, mean: Floats) -> tuple[Floats, Floats]:
    """The coefficients' posterior mean, and loadings of its error over σ, from evidence about `mean`."""
    information, score = _without_constant(evidence, mean)
    values, vectors = np.linalg.eigh(loadings.T @ information @ loadings)
    error = loadings @ vectors / np.sqrt(1 + np.maximum(values, 0))
    shape = error @ (score @ error)

    by_constant = evidence.information.sum(axis=0)
    constant = (evidence.score.sum() + by_constant @ (mean - shape)) / by_constant.sum()
    error -= by_constant @ error / by_constant.sum()
    return shape + constant, np.column_stack([error, np.full(len(mean), by_constant.sum() ** -0.5)])


def _without_constant(evidence: Evidence, mean: Floats) -> tuple[Floats, Floats]:
    """The information and the score at a mean of zero, once the constant is integrated out."""
    score = evidence.score + evidence.information @ mean
    by_constant = evidence.information.sum(axis=0)
    share = by_constant / by_constant.sum()
    return evidence.information - np.outer(share, by_constant), score - share * score.sum()


class Bins:
    """The pooled times in consecutive bins of about equal weight, which never split a tie.

    Attributes
    ----------
    times
        The mean time of each bin.
    """

    def __init__(self, pooled: Pooled, weights: Floats) -> None:
        before = pooled.weights.cumsum() - pooled.weights / 2
        width = max(_PER_BIN, pooled.weights.sum() / _MAX_BINS)
        last = max(int(pooled.weights.sum() / width) - 1, 0)  # a short bin at the end joins the one before
        codes = np.cumsum(np.diff(np.minimum(before // width, last), prepend=-1) > 0) - 1
        self._groups = Groups(codes[pooled.places], int(codes[-1]) + 1)
        self._weights = weights
        self._sizes = self._groups.sizes(weights)
        start = pooled.times[0]
        self.times = start + np.bincount(codes, pooled.weights * (pooled.times - start)) / self._sizes

    def detail(self, residuals: Floats, noise: float, earlier: Floats | None) -> Floats | None:
        """The detail at `times`, from what a mean with the `earlier` detail leaves of each value."""
        if len(self.times) < 2:
            return None
        means = self._groups.sizes(residuals * self._weights) / self._sizes
        means += 0.0 if earlier is None else earlier
        detail = find_detail(means, noise, self._sizes)
        if detail is None:
            return None
        # A threshold shrinks what it keeps. Where the detail is beyond doubt, what it leaves is put back.
        left = np.convolve(np.pad(means - detail, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
        return np.asarray(detail + left * detail**2 / (detail**2 + ERRORS**2 * noise / self._sizes))
