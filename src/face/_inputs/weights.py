"""The weight of each curve."""

from typing import Any

import numpy as np

from .._typing import Floats
from .arrays import as_floats, check_enough_curves
from .labels import check_same_order

_LARGEST_COUNT = 2.0**53  # beyond it every float is whole


def as_weights(Y: Any, sample_weight: Any, n_curves: int) -> Floats | None:
    """`sample_weight` as numbers of curves, or None if every curve counts once.

    Whole numbers are taken as they are. Others have no scale of their own, and are brought to Kish's
    effective number of curves.
    """
    if sample_weight is None:
        return None
    weights = checked_weights(Y, sample_weight, n_curves)
    check_enough_curves(int(np.count_nonzero(weights)))
    if (weights == 1).all():
        return None
    return weights if are_counts(weights) else effective(weights)


def are_counts(weights: Floats) -> bool:
    """Whether the weights are whole numbers, which stand for repeated rows."""
    return bool(weights.max() < _LARGEST_COUNT and not (weights % 1).any())


def checked_weights(Y: Any, sample_weight: Any, n_curves: int, *, or_none: bool = False) -> Floats:
    """`sample_weight` as it was given, once it is known to be a weight for each curve.

    Some curve must have a positive weight, unless `or_none`.
    """
    check_same_order(Y, sample_weight, "sample_weight")
    weights = np.array(as_floats(sample_weight, "sample_weight"))
    if weights.ndim == 0:
        weights = np.full(n_curves, weights)
    if weights.shape != (n_curves,):
        raise ValueError(
            f"sample_weight must have one weight for each of the {n_curves} rows, not shape {weights.shape}"
        )
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        row = int(valid.argmin())
        raise ValueError(f"sample_weight must be finite and not negative, but is {weights[row]} in row {row}")
    if not (or_none or weights.any()):
        raise ValueError("sample_weight is zero for all curves; give some a positive weight")
    return weights


def effective(weights: Floats) -> Floats:
    """Relative weights, scaled to sum to the number of equal ones that would be as precise."""
    weights = weights / weights.max()
    scaled: Floats = weights * (weights.sum() / (weights @ weights))
    if scaled.sum() < 1 + 1e-9:
        raise ValueError(
            "one curve has nearly all of sample_weight, so there is no covariance; even the weights out"
        )
    return scaled
