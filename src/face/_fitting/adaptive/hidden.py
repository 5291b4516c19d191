"""The variance that gaps hide, which filled values lack.

The scores of completed curves have unit covariance. Their true covariance Σ is that plus what the gaps hide
under Σ itself. A step of EM closes only the share 1 - h of the distance to Σ, where h is the hidden share.
So where gaps line up and h is large, each step is divided by 1 - h, as in Fisher's scoring.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.eigen import falling_pairs
from ..._linalg.products import combine
from ..._typing import Floats
from ..lined_up import without_false_information
from .loadings import true_root
from .refill import Refilled, Refiller, Scores
from .rest import left_of_curves
from .sample import Sample
from .signal import Signal

_MUCH_HIDDEN = 1 / 3  # of a component's variance; of a smaller share h, one step of EM misses only h²
_NEGLIGIBLE_SHARE = 0.005  # of a component's variance
_MOST_READS = 5  # for one span
_SMALL_STEP = 0.1  # of a variance
_GREATEST_STEP = 20  # times that of EM; nor does a step shrink a variance by more
_NEARLY = 0.8  # of the least share of the curves that has a point; the shares of directions vary by chance


class Hidden(NamedTuple):
    """The covariance that filled values lack, as that of the scores on some loadings."""

    loadings: Floats
    covariance: Floats

    def along(self, loadings: Floats, noise: Floats) -> Floats:
        """The covariance that the scores on other loadings lack, given the noise's variance at each point.

        Where the other loadings are more, each further score lacks as much as the weakest quarter of these.
        """
        weighted = loadings / noise
        mixing = np.linalg.solve(weighted.dot(loadings.T), weighted.dot(self.loadings.T))
        covariance = mixing.dot(self.covariance).dot(mixing.T)
        if (rank := len(self.covariance)) < len(covariance):
            further = np.arange(rank, len(covariance))
            covariance[further, further] += self.covariance.diagonal()[-rank // 4 :].mean()
        values, vectors = falling_pairs(covariance)
        return np.asarray((vectors.T * np.maximum(values, 0)).dot(vectors))


def refill_at_true_variance(refiller: Refiller, hidden: Floats | None, holds_fills: bool = False) -> Refilled:
    """Fill the gaps under the covariance of the scores that they imply, beginning with this much `hidden`.

    If it `holds_fills`, the present ones are taken for the posterior means, and only the variance is sought.
    """
    prior = None
    if hidden is not None:
        prior = Scores(np.zeros(len(hidden)), _root_with(hidden))
    refilled = refiller.refill(prior)
    for _ in range(_MOST_READS - 1):
        if (better := _step(refiller, prior, refilled, holds_fills)) is None:
            break
        prior, refilled = better, refiller.refill(better)
    if prior is None:  # under the variance that it adds, the gaps would hide as large a share of that too
        return refilled._replace(hidden=refilled.hidden + refilled.hidden.dot(refilled.hidden))
    return refilled


def _step(refiller: Refiller, prior: Scores | None, refilled: Refilled, holds_fills: bool) -> Scores | None:
    """The scores' prior after one step of Fisher's scoring, or None if that step would be small."""
    if refilled.hidden.trace() < _MUCH_HIDDEN:
        return None
    unit = np.eye(len(refilled.hidden))
    mean, root = prior or Scores(np.zeros(len(unit)), unit)
    inverse = unit if prior is None else np.linalg.inv(root)
    shares, axes = falling_pairs(inverse.dot(refilled.hidden).dot(inverse.T))
    if shares[0] < _MUCH_HIDDEN:
        return None
    to_axes, from_axes = axes.dot(inverse), root.dot(axes.T)
    shown = np.clip(1 - shares, 1 / _GREATEST_STEP, 1)
    # No curve shows the whole of a direction that is shown less than any point is, such as a contrast of
    # interleaved scans. Its hidden share falls as its variance grows, and its fills are no evidence.
    is_unseen = shown < _NEARLY * refiller.sample.least_share
    closed = shown * (1 + shares * is_unseen)
    step = (to_axes @ (unit + refilled.hidden) @ to_axes.T - unit) / np.minimum.outer(closed, closed)
    if not holds_fills:
        new_mean, covariance = refiller.moments(refilled)
        to_axes[is_unseen] = 0
        step += to_axes @ (covariance - unit) @ to_axes.T / np.minimum.outer(shown, shown)
        mean = mean + from_axes @ (to_axes @ (new_mean - mean) / shown)
    changes, directions = falling_pairs(step)
    if max(changes[0], -changes[-1]) < _SMALL_STEP:
        return None
    return Scores(mean, from_axes @ directions.T * np.sqrt(np.maximum(1 + changes, 1 / _GREATEST_STEP)))


def true_roots(signal: Signal, sample: Sample, hidden: Hidden) -> tuple[Floats, Floats | None]:
    """The signal's root with the variance that its curves lack; and if that is much, a root for the prior."""
    if abs(hidden.covariance.trace()) < _NEGLIGIBLE_SHARE:
        return signal.root, None
    covariance = hidden.along(signal.raw.images, signal.noise.by_point)
    shown = true_root(signal.loadings, signal.raw, sample, signal.sums, covariance.diagonal())
    root = combine(_root_with(covariance).T, shown)
    if not sample.gaps_line_up and covariance.diagonal().max() < _MUCH_HIDDEN / (1 - _MUCH_HIDDEN):
        return root, None

    # The regression of a gap on the rest is learnt from the curves that have it, and fits those too well.
    # Its variance is an estimate too, for which Student's distribution takes two more degrees of freedom.
    share, weights = sample.share_at_gaps, signal.sums.weights
    left = left_of_curves(len(covariance) + 2, share / weights.dot(weights))
    covariance *= 1 + (1 / left - 1) / max(1 - share, _MUCH_HIDDEN)
    loadings = signal.loadings
    errors = loadings.dof * loadings.errors / loadings.level, loadings.dof
    precision = 1 / signal.noise.by_point
    informative = without_false_information(shown, precision, *errors, sample.gaps, sample.distinct.by_size)
    return root, combine(_root_with(covariance).T, informative)


def _root_with(hidden: Floats) -> Floats:
    """A root of the covariance of completed curves' scores plus this hidden one."""
    return np.asarray(np.linalg.cholesky(np.eye(len(hidden)) + hidden), float)
