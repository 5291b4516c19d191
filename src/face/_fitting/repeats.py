"""Curves that are given more than once. They count as one of greater weight, so the two fit alike."""

import numpy as np

from .._kernels.rows import near_pairs
from .._typing import Floats, Integers

_SAME = 1e-11  # of the typical norm; projections that are this near differ by rounding alone
_NEIGHBOURS = 8  # in order of size, among which a near repeat is sought


def distinct_curves(Z: Floats, counts: Integers, weights: Floats) -> tuple[Integers, Floats]:
    """One row for each distinct curve that has any weight, and for every row a weight.

    The rows are in order of size, which does not depend on their order in Y. Each has the total weight of
    its repeats, and all other rows have none.
    """
    norms = np.sqrt(np.einsum("ia,ia->i", Z, Z))
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(norms[rows])]
    if not len(rows):
        return rows, weights

    rounding = _SAME * (norms @ weights) / weights.sum()
    close = np.flatnonzero(norms[rows[1:]] - norms[rows[:-1]] <= rounding)
    if not len(close):
        return rows, weights
    close = close[counts[rows[close + 1]] == counts[rows[close]]]
    is_new = np.ones(len(rows), bool)
    is_new[close + 1] = np.abs(Z[rows[close + 1]] - Z[rows[close]]).max(axis=1) > rounding
    merged = np.zeros(len(weights))
    merged[rows[is_new]] = np.add.reduceat(weights[rows], np.flatnonzero(is_new))
    return rows[is_new], merged


def merge_near(X: Floats, weights: Floats, limits: Floats) -> Floats:
    """The weights, where each row gives its own to any whose mean squared difference is under its limit.

    If none does, they are the very array that was given.
    """
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(np.einsum("ia,ia->i", X, X)[rows])]
    pairs = near_pairs(np.ascontiguousarray(X), rows, limits, _NEIGHBOURS)
    merged = weights.copy() if pairs else weights
    for kept, repeat in pairs:
        if merged[kept]:
            merged[kept] += merged[repeat]
            merged[repeat] = 0
    return merged


def spaced(length: int, count: int) -> Integers:
    """At most `count` places, evenly spaced."""
    count = min(max(count, 2), length)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def sample_of_distinct(Z: Floats, counts: Integers, weights: Floats, most: int) -> Floats:
    """The weights of `distinct_curves`, for at most so many curves of all sizes; the others have none."""
    rows, merged = distinct_curves(Z, counts, weights)
    return np.where(np.isin(np.arange(len(merged)), rows[spaced(len(rows), most)]), merged, 0.0)
