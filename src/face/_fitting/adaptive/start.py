"""First values for the gaps: from each curve's neighbouring points, and then from the other curves.

The curves that share a gap have the same errors in their first values. Those errors are components of the
completed curves, under which the values confirm themselves. But among the curves that observe a point, the
scores of such a component only repeat those of the true ones, so a ridge regression there leaves it out.
"""

import numpy as np

from ..._kernels.eigen import falling_pairs
from ..._kernels.sums import add_all
from ..._linalg.decompose import ROUNDING
from ..._linalg.products import gram
from ..._summaries.blocks import BATCH_VALUES, batches
from ..._summaries.reading import add_up, over_curves
from ..._typing import Block, Floats
from .refill import interpolated
from .sample import Sample
from .signal import Signal

_JUMP_ERRORS = 3  # standard errors; the jumps of the column means go together, and so do not average out
_LEAST_JUMP = 0.01  # the share of the curves that is taken to lack a point which all have
_FREE_MEAN = 1e3  # times the variance at a point; the prior variance of its mean
_SCORE_RIDGE = 0.4  # of the residuals' variance; with far less, the scores' errors would be regressed on
_NOISE_POINTS = 60  # on a longer grid the noise counts for less in that ridge, in proportion
_DISTRUST = 8  # the power of its observed share by which a point counts; 0.004 is left where half are filled
_WORD = 64  # points whose gaps are stored together


def interpolated_values(observed: Sample) -> Floats:
    """Read the curves, for the mean plus an interpolation of each one's deviation, row by row."""
    has_jumps = observed.n_means and not observed.summary.has_few_gaps()
    return interpolated(observed, _steady_mean(observed) if has_jumps else observed.summary.shift)


def _steady_mean(observed: Sample) -> Floats:
    """The column means, smoothed by as much as they jump where curves drop out."""
    means, shares = observed.summary.shift, observed.shares_observed
    precision = shares / (1 + _LEAST_JUMP - shares) / observed.variances
    typical = add_all(precision) / len(precision)
    precision /= typical
    error = np.array([_JUMP_ERRORS**2 / observed.distinct.effective_count / typical])
    level = means.dot(precision) / len(means)
    rows, smoother = means[None] - level, observed.domain.smoother
    smoothing = smoother.choose(rows, precision, error, are_loadings=False)
    smooth = smoother.apply_locally(rows, precision, smoothing, error)[0][0]
    observed.domain.bridge(smooth, shares > 0)
    return np.asarray(smooth + level)


def regressed_values(sample: Sample, signal: Signal) -> Floats:
    """Read the curves, for the values that a regression on their scores gives the gaps, row by row."""
    curves, gaps, centre = sample.distinct, sample.gaps, signal.sums.centre
    # The ridge is least for the scores that vary most where few values are filled.
    shares = sample.shares_observed
    trust = (shares / shares.max()) ** _DISTRUST
    strengths, axes = falling_pairs(gram(signal.raw.images, trust / sample.variances) / add_all(trust))
    strengths = np.append(np.maximum(strengths, ROUNDING), [_FREE_MEAN] * sample.n_means)
    terms = np.vstack(
        [axes @ signal.raw.vectors / signal.sums.roots, np.ones((sample.n_means, curves.shape[0]))]
    )
    scores, weighted = terms.T[curves.places()], curves.by_row(terms * signal.sums.weights).T
    n_points, n_terms = len(centre), len(terms)

    def of_block(values: Block, rows: slice) -> Floats:
        return add_up(
            np.nan_to_num(values[batch] - centre, copy=False).T @ weighted[rows][batch]
            for batch in batches(len(values), BATCH_VALUES // n_points)
        )

    loadings = over_curves((sample.observed or sample).Y, of_block, add_up)
    # The noise averages out in a score, but what else the components leave may not.
    rest = np.maximum(signal.noise.residuals - signal.noise.by_point, 0)
    residuals = (rest + signal.noise.by_point * min(_NOISE_POINTS / n_points, 1)) / sample.variances
    for points in batches(n_points, max(BATCH_VALUES // n_terms**2 // _WORD, 1) * _WORD):
        inner = add_up(
            (1.0 - gaps.unpack(rows, points)).T
            @ (weighted[rows, :, None] * scores[rows, None]).reshape(-1, n_terms**2)
            for rows in batches(len(scores), BATCH_VALUES // max(points.stop - points.start, n_terms**2))
        )
        ridges = _SCORE_RIDGE * residuals[points, None] / strengths
        loadings[points] = _sharp_ridge(inner.reshape(-1, n_terms, n_terms), ridges, loadings[points])
    pieces = batches(len(scores), BATCH_VALUES // n_points)
    return np.concatenate(
        [(scores[rows] @ loadings.T + centre)[gaps.unpack(rows).view(bool)] for rows in pieces]
    )


def _sharp_ridge(inner: Floats, ridges: Floats, products: Floats) -> Floats:
    """Solve a stack of regressions. Where ridge regression keeps the share s, this keeps 3s² - 2s³."""
    inverse = np.linalg.inv(inner + ridges[:, :, None] * np.eye(ridges.shape[1]))
    once = np.einsum("jab,jb->ja", inverse, products)
    twice = once - np.einsum("jab,jb->ja", inverse, ridges * once)
    return np.asarray(twice + 2 * np.einsum("jab,jb->ja", inverse, ridges * twice))
