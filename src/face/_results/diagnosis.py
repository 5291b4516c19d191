"""How well a model describes some curves: which of them are outliers, and what its residuals are like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.times import Axis
from .._model.model import Model
from .._summaries.blocks import batches
from .._summaries.reading import over_curves
from .._typing import Block, Flags, Floats, Sliceable

_FALSE_ALARMS = 0.01  # in all; half by each distance
_Z = 2.576  # a normal value exceeds this with half that chance
_MAD = 1.4826  # from the median absolute deviation to the standard deviation
_ENOUGH_CURVES = 20  # to show by themselves how residuals vary from curve to curve
_WORST_FIT = 2.0  # times the variance that the model leaves; the majority is not taken as the norm beyond it
_FEW_DOF = 50  # without enough curves, a residual is granted no more than this, as real ones are correlated
_VALUES = 2**20  # in one batch of residuals
_ROUNDING = 1e-10  # of the curves' variance


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `FPCA.diagnose` finds. Immutable.

    Attributes
    ----------
    score_distance, score_limit
        For each curve, the length of its scores in standard deviations; and the limit of that.
    residual_distance, residual_limit
        For each curve, the root mean square of y - predict(y) in the noise's standard deviations; and its
        limit. Spikes count, in a robust model too.
    outliers : ndarray of bool
        Whether either is over its limit, as 1% of ordinary curves are.
    t, residual_variance, noise_variance : ndarray of shape (J,)
        At each point, the mean squared residual, and the noise that the model has there.
    lag1_correlation : float
        That of neighbouring residuals. Near 0 the noise is white.
    """

    score_distance: Floats
    score_limit: float
    residual_distance: Floats
    residual_limit: float
    outliers: Flags
    t: Floats
    residual_variance: Floats
    noise_variance: Floats
    lag1_correlation: float
    _axis: Axis
    _names: NDArray[Any] | None

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.setflags(write=False)

    def __repr__(self) -> str:
        rows = np.flatnonzero(self.outliers)
        listed = ", ".join(map(str, rows[:10])) + ", ..." * (len(rows) > 10)
        return (
            f"Diagnosis(n_curves={len(self.outliers)}, outliers=[{listed}], "
            f"lag1_correlation={self.lag1_correlation:.2f})"
        )

    def plot(self, ax: Any = None) -> NDArray[Any]:
        """Draw the two distances with the outliers named, and the residual and noise variance along the grid.

        `ax` is a pair of Axes, or None for a new figure; they are returned.
        """
        from .plots import plot_diagnosis

        return plot_diagnosis(self, self._axis, self._names, ax)


@dataclass(frozen=True)
class _Sums:
    by_curve: Floats  # rows of squared score distance, sum of squared residuals over the noise, and count
    by_point: Floats  # rows of squared residuals, counts, products of neighbours, and those pairs' squares


def diagnose(
    model: Model,
    Y: Sliceable,
    scores_and_fit: Callable[[Block], tuple[Floats, Floats]],
    axis: Axis,
    names: NDArray[Any] | None,
) -> Diagnosis:
    """See `FPCA.diagnose`."""
    from scipy.special import chdtri  # slow to import

    if not Y.shape[0]:
        raise ValueError("Y has no curve to diagnose")
    components = model.components
    signal = components.total / model.weights.sum()
    noise = max(model.noise_variance, _ROUNDING * signal) * model.relative_noise(model.design)
    known = model.design.point_weights > 0

    def sums_of(values: Block, _: slice) -> _Sums:
        parts = []
        for rows in batches(len(values), _VALUES // len(noise)):
            scores, fitted = scores_and_fit(values[rows])
            residuals = np.where(known, values[rows] - fitted, np.nan)
            parts.append(_sum_up(scores**2 @ (1 / components.values), residuals, noise))
        return _combine(parts)

    sums = over_curves(Y, sums_of, _combine)
    distances, squares, counts = sums.by_curve.T
    mean_squares = squares / np.maximum(counts, 1)
    dropped = (components.total - components.values.sum()) / model.weights.sum()
    residual_limit = _residual_limit(
        mean_squares[counts > 0], counts[counts > 0], 1 + dropped * np.mean(1 / noise)
    )
    score_limit = (
        float(np.sqrt(chdtri(len(components.values), _FALSE_ALARMS / 2))) if len(components.values) else 0.0
    )
    point_squares, point_counts, products, scales = sums.by_point
    return Diagnosis(
        np.sqrt(distances),
        score_limit,
        np.sqrt(mean_squares),
        residual_limit,
        (distances > score_limit**2) | (mean_squares > residual_limit**2),
        model.design.t,
        point_squares / np.where(point_counts > 0, point_counts, np.nan),
        noise,
        float(products.sum() / (scales.sum() or 1)),
        axis,
        names,
    )


def _sum_up(distances: Floats, residuals: Floats, noise: Floats) -> _Sums:
    observed = ~np.isnan(residuals)
    residuals[~observed] = 0
    white = residuals / np.sqrt(noise)
    squares = white**2
    pairs = (squares[:, 1:] * observed[:, :-1] + squares[:, :-1] * observed[:, 1:]).sum(axis=0) / 2
    products = np.einsum("ij,ij->j", white[:, 1:], white[:, :-1])
    by_point = [
        squares.sum(axis=0) * noise,
        observed.sum(axis=0),
        np.append(products, 0),
        np.append(pairs, 0),
    ]
    return _Sums(np.column_stack([distances, squares.sum(axis=1), observed.sum(axis=1)]), np.array(by_point))


def _combine(parts: Sequence[_Sums]) -> _Sums:
    return _Sums(
        np.vstack([part.by_curve for part in parts]), np.sum([part.by_point for part in parts], axis=0)
    )


def _residual_limit(mean_squares: Floats, counts: Floats, expected: float) -> float:
    """The cube root of a χ² is nearly normal (Wilson and Hilferty, 1931), whatever its degrees of freedom."""
    if len(mean_squares) < _ENOUGH_CURVES:
        dof = counts.min(initial=_FEW_DOF)
        return float(np.sqrt(expected * (1 + _Z * np.sqrt(2 / (9 * dof))) ** 3))
    roots = np.cbrt(mean_squares)
    centre = float(np.median(roots))
    deviation = max(_MAD * float(np.median(np.abs(roots - centre))), centre * np.sqrt(2 / (9 * counts.max())))
    scale = min(np.cbrt(_WORST_FIT * expected) / (centre or 1), 1)
    return float(max(scale * (centre + _Z * deviation), _ROUNDING**0.25) ** 1.5)
