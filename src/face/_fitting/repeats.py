"""Curves that are given more than once. They count as one of greater weight, so the two fit alike."""

import numpy as np

from .._typing import Floats, Integers

_SAME = 1e-11  # of the typical norm; projections that are this near differ by rounding alone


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

    rounding = _SAME * np.average(norms[rows], weights=weights[rows])
    close = np.flatnonzero((np.diff(norms[rows]) <= rounding) & (np.diff(counts[rows]) == 0))
    is_new = np.ones(len(rows), bool)
    is_new[close + 1] = np.abs(Z[rows[close + 1]] - Z[rows[close]]).max(axis=1) > rounding
    merged = np.zeros(len(weights))
    merged[rows[is_new]] = np.add.reduceat(weights[rows], np.flatnonzero(is_new))
    return rows[is_new], merged
