"""How well a model describes some curves: which of them are outliers, and what its residuals are like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs.times import Axis
from .._model.limits import ExactLimits, Limits
from .._model.prediction import Predictor
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.reading import add_up, over_curves
from .._summaries.spikes import despiked
from .._typing import Block, Flags, Floats, Sliceable
from .immutable import freeze_arrays
from .plots.figures import plot_diagnosis
from .plots.panels import Diagnosed

ByPoint = Floats | dict[Any, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` finds. Immutable.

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
        At each point, the mean squared residual, and the noise that the model has there. For channels and
        images these have the form that was fitted, and the `t` of images is their `axes`.
    lag1_correlation : float
        The correlation of neighbouring residuals; in an image, along its last axis. Near 0 the noise is
        white.
    """

    score_distance: Floats
    score_limit: float
    residual_distance: Floats
    residual_limit: float
    outliers: Flags
    t: ByPoint | tuple[Floats, ...]
    residual_variance: ByPoint
    noise_variance: ByPoint
    lag1_correlation: float
    _axis: Axis
    _names: NDArray[Any] | None

    def __post_init__(self) -> None:
        freeze_arrays(vars(self).values())

    def __setstate__(self, members: dict[str, Any]) -> None:
        vars(self).update(members)
        self.__post_init__()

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


class _Sums(NamedTuple):
    """Sums over some curves' residuals.

    Attributes
    ----------
    by_curve
        A row for each curve: its squared score distance, its squared residuals over the noise, and their
        count.
    by_point, of_pairs
        A row of the squared residuals, and one of their counts; and the products and squares of neighbours.
    """

    by_curve: Floats
    by_point: Floats
    of_pairs: Floats

    @classmethod
    def of(cls, parts: Sequence["_Sums"]) -> "_Sums":
        by_curve, by_point, of_pairs = zip(*parts, strict=True)
        return cls(np.vstack(by_curve), add_up(by_point), add_up(of_pairs))


def diagnose(
    predictor: Predictor,
    Y: Sliceable,
    spike_limits: Floats | None,
    limits: Limits | ExactLimits,
    arrange: Callable[[Floats], Any],
    t: Any,
    axis: Axis,
    names: NDArray[Any] | None,
) -> Diagnosis:
    """Read Y once, and judge each curve alone. `arrange` gives values at the points their form."""
    if not Y.shape[0]:
        raise ValueError("Y has no curve to diagnose")
    model = predictor.model
    noise = model.residual_variances()
    sums = over_curves(Y, partial(_sums_of, predictor, spike_limits, noise), _Sums.of)
    distances, squares, counts = sums.by_curve.T
    counts = np.append(np.maximum(counts, 1), np.count_nonzero(model.design.point_weights))
    score_limit, mean_square_limits = limits.squared_distance(), limits.mean_square(counts)
    residual_limit = float(np.sqrt(mean_square_limits[-1]))
    residuals = residual_limit * np.sqrt(squares / (counts * mean_square_limits)[:-1])
    return Diagnosis(
        np.sqrt(distances),
        float(np.sqrt(score_limit)),
        residuals,
        residual_limit,
        (distances > score_limit) | (residuals > residual_limit),
        t,
        arrange(sums.by_point[0] / np.where(sums.by_point[1] > 0, sums.by_point[1], np.nan)),
        arrange(noise),
        float(sums.of_pairs[0] / (sums.of_pairs[1] or 1)),
        axis,
        names,
    )


def _sums_of(
    predictor: Predictor, spike_limits: Floats | None, noise: Floats, values: Block, rows: slice
) -> _Sums:
    """The sums of a block. A flat channel shows in the variances, but has no part in the distances."""
    design = predictor.model.design
    is_known = np.concatenate([line.design.point_weights > 0 for line in design.lines])
    is_counted, has_next = design.point_weights > 0, design.has_next()
    parts = []
    for batch in batches(len(values), BATCH_VALUES // len(noise)):
        alone = predictor.alone(slice(rows.start + batch.start, rows.start + batch.stop))
        scores = alone.scores(despiked(values[batch], spike_limits, design))
        residuals = values[batch] - alone.mean - design.expand(alone.coefficients(scores))
        observed = ~np.isnan(residuals) & is_known
        residuals[~observed] = 0
        by_point = np.array([np.einsum("ij,ij->j", residuals, residuals), observed.sum(axis=0)])

        observed &= is_counted
        residuals *= is_counted / np.sqrt(noise)
        squares = residuals**2
        products = np.einsum("ij,ij->j", residuals[:, 1:], residuals[:, :-1])
        paired = (squares[:, 1:] * observed[:, :-1] + squares[:, :-1] * observed[:, 1:]).sum(axis=0) / 2
        by_curve = np.column_stack(
            [scores**2 @ (1 / alone.score_variances), squares.sum(axis=1), observed.sum(axis=1)]
        )
        parts.append(_Sums(by_curve, by_point, np.array([products, paired]) @ has_next))
    return _Sums.of(parts)
