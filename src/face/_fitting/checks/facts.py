"""The inputs of the checks, and the advice that they may give."""

from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.banded import solution_moments
from ..._linalg.covariance import is_root_cheaper
from ..._splines.band import outer_band
from ..._summaries.moments import Moments
from ..._summaries.summary import Summary
from ..._typing import Floats

MATTERS = 0.02  # the least share of the variance for which a component is checked


class Remedies(NamedTuple):
    """What the user of an estimator can do about sharp or uneven curves, about spikes, and about an outlier.

    The last two are None if the fit is robust already. `bias` is for too much smoothing, if that has a
    remedy other than `adaptive`.
    """

    adaptive: str = "pass adaptive=True"
    spikes: str | None = "pass robust=True"
    outlier: str | None = "pass robust=True to keep outlying curves from shaping the components"
    bias: str | None = None

    @classmethod
    def after(cls, options: Options) -> "Remedies":
        """For an estimator that has both options."""
        return cls(spikes=None, outlier=None) if options.robust else cls()

    @classmethod
    def without_robust(cls, adaptive: str) -> "Remedies":
        """For one that cannot be robust."""
        return cls(adaptive, "replace those values", "leave it out if it is faulty")


class Columns(NamedTuple):
    """What the pass knows of each point of the grid.

    Attributes
    ----------
    squares, weight
        The sum of squares of the curves that observe it, if that is known; and the weight of all curves.
    example
        One curve about the mean; or the mean of curves that were not centred.
    observed
        With gaps, the weight of the curves that observe it.
    projections
        Those of the curves, if they are complete and have no weights.
    """

    squares: Floats | None
    weight: float
    example: Floats
    observed: Floats | None = None
    projections: Floats | None = None

    @classmethod
    def of(cls, summary: Summary) -> "Columns":
        """From the summary of a fit."""
        weight = summary.total_weight
        first = summary.first_shift
        example = summary.sums / weight if first is None else first - summary.shift
        if summary.gaps is not None:
            return cls(summary.squares, weight, np.nan_to_num(example), summary.column_weights())
        projections = summary.projections if summary.weights is None else None
        return cls(summary.squares, weight, example, None, projections)

    def coefficient_band(self, moments: Moments) -> Floats:
        """A band of the covariance of the curves' least-squares coefficients."""
        space = moments.space
        Z = self.projections
        if Z is not None and is_root_cheaper(*Z.shape) and space.gram_factor is not None:
            return solution_moments(space.gram_factor, Z, self.weight)  # few curves are quicker solved for
        return outer_band(*moments.covariance.factors(space.transform), space.design.width)
