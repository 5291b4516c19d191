"""Distinct curves in order of size, and the samples and folds that are taken from them.

A curve that is given more than once counts as one of greater weight, so repeats and weights fit alike. Going
by size makes every choice of curves independent of the order of the rows.
"""

import math

import numpy as np

from .._kernels.sums import near_ties, row_norms
from .._summaries.summary import Summary
from .._typing import Floats, Integers

_MOST_FOLDS = 4
_MANY_CURVES = 200  # from here on half the curves fit as well as three quarters, at half the cost
_SAMPLED_CURVES = 100  # curves show how much the gaps of all hide
_SAME = 1e-11  # of the typical norm; projections that are this near differ by rounding alone


def distinct_curves(Z: Floats, counts: Integers, weights: Floats) -> tuple[Integers, Floats]:
    """One row for each distinct curve that has any weight, and for every row a weight.

    The rows are in order of size, which does not depend on their order in Y. Each has the total weight of
    its repeats, and all other rows have none.
    """
    rows, originals = find_repeats(Z, counts, weights)
    return rows, merge_weights(originals, weights)


def merge_weights(originals: Integers | None, weights: Floats) -> Floats:
    """Give the weight of each repeat to its original."""
    return weights if originals is None else np.asarray(np.bincount(originals, weights, len(weights)), float)


def find_repeats(Z: Floats, counts: Integers, weights: Floats) -> tuple[Integers, Integers | None]:
    """The rows of `distinct_curves`; and if any repeat, for every row the first that has the same curve."""
    rows = weights.nonzero()[0]
    norms = row_norms(np.ascontiguousarray(Z)).take(rows)
    order = norms.argsort()
    rows, norms = rows.take(order), norms.take(order)
    if not (ties := near_ties(norms, _SAME)):
        return rows, None
    close = np.array(ties)
    rounding = _SAME * np.maximum(norms[1:], norms[len(rows) // 2])
    close = close[counts[rows[close + 1]] == counts[rows[close]]]
    is_new = np.ones(len(rows), bool)
    is_new[close + 1] = np.abs(Z[rows[close + 1]] - Z[rows[close]]).max(axis=1) > rounding[close]
    firsts = np.minimum.reduceat(rows, np.flatnonzero(is_new))
    originals = np.arange(len(weights))
    originals[rows] = firsts[is_new.cumsum() - 1]
    return firsts, originals


def split_into_folds(rows: Integers, n_curves: int) -> list[Integers]:
    """Deal rows that are in order of size out to folds, so that each can be predicted from the other curves.

    The rows are some of `n_curves` distinct ones. A smaller share of those needs fewer folds.
    """
    of_all = 1 if n_curves <= 2 else min(n_curves, _MOST_FOLDS) if n_curves < _MANY_CURVES else 2
    count = math.ceil(of_all * len(rows) / n_curves)
    return [rows[k::count] for k in range(count)]


def spaced(length: int, count: int) -> Integers:
    """At most `count` places, evenly spaced."""
    count = min(max(count, 2), length)
    return np.arange(length, 2 * count * length, 2 * length) // (2 * count)


def sample_of_distinct(Z: Floats, counts: Integers, weights: Floats, most: int) -> Floats:
    """The weights of `distinct_curves`, for at most so many curves of all sizes; the others have none."""
    rows, merged = distinct_curves(Z, counts, weights)
    return np.where(np.isin(np.arange(len(merged)), rows[spaced(len(rows), most)]), merged, 0.0)


def sample_by_gaps(summary: Summary, weights: Floats) -> tuple[Integers, Floats]:
    """The rising rows and the weights of a sample of distinct curves, with gaps of all sizes."""
    counts = summary.counts()
    rows, merged = distinct_curves(summary.projections, counts, weights)
    rows = np.sort(rows[np.argsort(counts[rows], kind="stable")][spaced(len(rows), _SAMPLED_CURVES)])
    return rows, merged[rows]
