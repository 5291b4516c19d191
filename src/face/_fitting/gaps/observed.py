"""How much the observed values of incomplete curves can tell, which no iteration changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._splines.space import Space
from ..._summaries.moments import check_varies
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..mean import smooth_mean
from ..repeats import distinct_curves

# Missing values are taken to be at most this many times the size of the observed ones, in root mean square.
# That leaves room for the highest half of the curves to drop out.
_GAP_SIZE = 2


@dataclass(frozen=True)
class Observed:
    """Counts of the observed values.

    Attributes
    ----------
    rows, weights
        Those of `distinct_curves`.
    shares
        Of the total weight, that observes each point.
    n_values, mean_dof
        The weighted number of values, and the degrees of freedom that centring takes from them.
    by_column_means
        Whether that centre is the column means.
    variance
        The mean sum of squares of a complete curve, going by the observed values at each point.
    bounds
        The largest mean square that each projection of the completed curves may have.
    """

    rows: Integers
    weights: Floats
    shares: Floats
    n_values: float
    mean_dof: int
    by_column_means: bool
    variance: float
    bounds: Floats

    @cached_property
    def jumps(self) -> float:
        """The variance of the column means' jumps, where curves drop out, as a share of the signal's."""
        return float(np.mean(1 / self.shares[self.shares > 0] - 1) / self.weights.sum())


def count_observed(space: Space, summary: Summary, n_means: int) -> tuple[Summary, Observed]:
    """The summary about a centre that the values support, and their counts. Refuses too few values."""
    rows, weights = distinct_curves(summary.projections, summary.counts(), summary.present_weights())
    n_curves = float(weights.sum())
    n_values = float(weights @ summary.counts())
    shares = summary.column_weights() / n_curves

    mean_dof = n_means * int(np.count_nonzero(shares * space.design.point_weights))
    too_few = n_means > 0 and summary.has_thin_columns()
    if too_few:  # means of so few values would absorb the curves, so a smooth centres them
        centre = smooth_mean(space, summary.shift, np.inf, shares).at(space.design)
        summary = summary.moved(centre - summary.shift)
        mean_dof = len(space.s)
    if n_values < 2 * n_curves or n_values <= mean_dof:
        raise ValueError(
            f"the curves are too sparse to separate signal from noise: {n_curves:g} curves have {n_values:g} "
            "observed values between them; use face.fit_irregular"
        )
    check_varies(summary.total)
    sizes = _observed_variance(space, summary), _bounds(space, summary, n_curves)
    return summary, Observed(rows, weights, shares, n_values, mean_dof, n_means > 0 and not too_few, *sizes)


def _observed_variance(space: Space, summary: Summary) -> float:
    observed = summary.column_weights()
    squares = summary.squares * space.design.point_weights
    by_point = squares[observed >= 2] / (observed[observed >= 2] - 1)
    return max(float(by_point.sum()) / max(len(by_point), 1), summary.total / observed.sum()) * space.n_points


def _bounds(space: Space, summary: Summary, n_curves: float) -> Floats:
    observed = summary.column_weights()
    usual = np.maximum(summary.squares / np.maximum(observed, 1), summary.total / observed.sum())
    greatest = (summary.squares + (n_curves - observed).clip(0) * _GAP_SIZE**2 * usual) / n_curves
    return space.design.project(np.sqrt(greatest.clip(0))) ** 2
