"""How well a model describes some curves: which of them are outliers, and what its residuals are like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs.times import Axis
from .._model.model import Model
from .._model.report import FALSE_ALARMS, Limits, Z
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.reading import over_curves
from .._typing import Block, Flags, Floats, Sliceable
from .plots.figures import plot_diagnosis
from .plots.panels import Diagnosed

_FEW_DOF = 50  # a model with no limits grants a residual no more than this, as real ones are correlated

ByPoint = Floats | dict[Any, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `FPCA.diagnose` finds. Immutable.

    Attributes
    ----------
    score_distance, score_limit
        For each curve, the length of its scores in standard deviations; and the limit of that.
    residual_distance, residual_limit
        For each curve, the root mean square of y - predict(y) in the noise's standard deviations; and its
        limit. Spikes count, in a robust model too. With gaps, it is scaled so that the same limit holds.
    outliers : ndarray of bool
        Whether either is over its limit, as 1% of ordinary curves are.
    t, residual_variance, noise_variance : ndarray of shape (J,)
        At each point, the mean squared residual, and the noise that the model has there. For channels these
        have the form that was fitted: a row for each, or a mapping.
    lag1_correlation : float
        That of neighbouring residuals. Near 0 the noise is white.
    """

    score_distance: Floats
    score_limit: float
    residual_distance: Floats
    residual_limit: float
    outliers: Flags
    t: ByPoint
    residual_variance: ByPoint
    noise_variance: ByPoint
    lag1_correlation: float
    _axis: Axis
    _names: NDArray[Any] | None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            for array in value.values() if isinstance(value, dict) else [value]:
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)

    def __repr__(self) -> str:
        rows = np.flatnonzero(self.outliers)
        listed = ", ".join(map(str, rows[:10])) + ", ..." * (len(rows) > 10)
        return (
            f"Diagnosis(n_curves={len(self.outliers)}, outliers=[{listed}], "
            f"lag1_correlation={self.lag1_correlation:.2f})"
        )

    def plot(self, ax: Any = None) -> NDArray[Any]:
        """Draw the two distances, and the variance of the residuals and of the noise along the grid.

        The five worst outliers are named by the index of the diagnosed curves, or else by their rows.

        Parameters
        ----------
        ax : pair of Axes, optional
            A new figure by default.

        Returns
        -------
        1-D ndarray of Axes
        """
        shown = Diagnosed(*(getattr(self, name) for name in Diagnosed._fields))
        return plot_diagnosis(shown, self._axis, self._names, ax)


@dataclass(frozen=True)
class _Sums:
    by_curve: Floats  # rows of squared score distance, sum of squared residuals over the noise, and count
    by_point: Floats  # rows of squared residuals, counts, products of neighbours, and those pairs' squares


class Measured(NamedTuple):
    """The sums of one channel's curves under its model, and the noise at each point."""

    model: Model
    sums: _Sums
    noise: Floats


def measure(
    model: Model, Y: Sliceable, distances_and_fit: Callable[[Block, slice], tuple[Floats, Floats]]
) -> Measured:
    """Read Y once. The function takes values and their rows, and gives squared distances and predictions."""
    if not Y.shape[0]:
        raise ValueError("Y has no curve to diagnose")
    noise = model.residual_unit * model.relative_noise(model.design)
    known = model.design.point_weights > 0

    def sums_of(values: Block, rows: slice) -> _Sums:
        parts = []
        for few in batches(len(values), BATCH_VALUES // len(noise)):
            own = slice(rows.start + few.start, rows.start + few.stop)
            distances, fitted = distances_and_fit(values[few], own)
            parts.append(_sum_up(distances, np.where(known, values[few] - fitted, np.nan), noise))
        return _combine(parts)

    return Measured(model, over_curves(Y, sums_of, _combine), noise)


def diagnose(
    parts: Sequence[Measured],
    limits: Limits | None,
    axis: Axis,
    names: NDArray[Any] | None,
    arrange: Callable[[list[Floats]], ByPoint] = itemgetter(0),
    live: Sequence[int] = (0,),
) -> Diagnosis:
    """See `FPCA.diagnose`. It pools the `live` channels, and `arrange` gives channels their form."""
    pooled = [parts[k] for k in live]
    distances = parts[0].sums.by_curve[:, 0]
    _, squares, counts = np.sum([part.sums.by_curve for part in pooled], axis=0).T
    n_points = sum(np.count_nonzero(part.model.design.point_weights) for part in pooled)
    counts = np.append(np.maximum(counts, 1), n_points)
    if limits is None:
        score_limit, mean_square_limits = _assumed_limits(parts[0].model, counts)
    else:
        score_limit, mean_square_limits = limits.squared_distance(), limits.mean_square(counts)
    residual_limit = float(np.sqrt(mean_square_limits[-1]))
    residuals = residual_limit * np.sqrt(squares / (counts * mean_square_limits)[:-1])

    by_point = [part.sums.by_point for part in parts]
    products, scales = np.sum([part.sums.by_point[2:].sum(axis=1) for part in pooled], axis=0)
    return Diagnosis(
        np.sqrt(distances),
        float(np.sqrt(score_limit)),
        residuals,
        residual_limit,
        (distances > score_limit) | (residuals > residual_limit),
        arrange([part.model.design.t for part in parts]),
        arrange([own[0] / np.where(own[1] > 0, own[1], np.nan) for own in by_point]),
        arrange([part.noise for part in parts]),
        float(products / (scales or 1)),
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


def _assumed_limits(model: Model, counts: Floats) -> tuple[float, Floats]:
    """For a file of version 1 or 2, or one level alone: the limits of χ², as if the model were the truth."""
    from scipy.special import chdtri  # slow to import

    n_scores = len(model.components.values)
    score_limit = float(chdtri(n_scores, FALSE_ALARMS)) if n_scores else 0.0
    roots = 1 + Z * np.sqrt(2 / (9 * np.minimum(counts, _FEW_DOF)))
    expected = 1 + model.dropped_variance * np.mean(1 / model.relative_noise(model.design))
    return score_limit, expected * roots**3
