"""What a fit has learnt of its own curves: how far out an ordinary one lies, and what it set aside."""

from typing import NamedTuple, TypeVar

import numpy as np

from .._typing import Flags, Floats
from .model import Model

FALSE_ALARMS = 0.005  # by each of the two distances
Z = 2.576  # a normal value exceeds this with that chance
_FEW_DOF = 50  # if no residual is at hand, one is granted no more than this, as real ones are correlated

Values = TypeVar("Values", float, Floats)


class Limits(NamedTuple):
    """How far out an ordinary curve may lie.

    Attributes
    ----------
    n_scores, n_curves
        How many scores a curve has, and how many independent curves the model rests on.
    far_distance
        The squared score distance that the fitted curves' own tail points to.
    level, spread
        A residual's sum of squares, over the noise's variance, is a χ² times a lognormal factor. These are
        the median of that factor, and the deviation of its logarithm.
    """

    n_scores: float
    n_curves: float
    far_distance: float
    level: float
    spread: float

    @classmethod
    def gaussian(cls, n_scores: int, n_curves: float, dropped: float) -> "Limits":
        """The limits to assume when the fitted curves are not at hand, given the `dropped_variance`."""
        return cls(n_scores, n_curves, 0.0, 1 + dropped, (2 / _FEW_DOF) ** 0.5)

    def squared_distance(self) -> float:
        """Hotelling's limit for a new curve, unless the curves have a heavier tail than Gaussian ones."""
        from scipy.special import fdtri  # slow to import

        if not self.n_scores:
            return 0.0
        dof = max(self.n_curves - self.n_scores, 1)
        scale = self.n_scores * (self.n_curves + 1) / dof
        return max(float(scale * fdtri(self.n_scores, dof, 1 - FALSE_ALARMS)), self.far_distance)

    def mean_square(self, counts: Floats) -> Floats:
        """The limit for curves that have so many values."""
        share = counts / (counts + self.n_scores)
        dof = np.maximum(counts * share, 0.5)
        median = self.level * share * (1 - 2 / (9 * dof)) ** 3
        return np.asarray(median * np.exp(np.hypot(3 * np.log(root_ratio(dof, Z)), Z * self.spread)))


class ExactLimits(NamedTuple):
    """The limits of χ², for a model that is taken as the truth. Its methods are those of `Limits`.

    Attributes
    ----------
    level
        The expected mean square of a residual, over the noise's variance.
    """

    n_scores: int
    level: float

    @classmethod
    def of(cls, model: Model) -> "ExactLimits":
        """The limits of a model that has learnt none from its curves, such as one level alone."""
        dropped = model.dropped_variance * float(np.mean(1 / model.design.relative_noise()))
        return cls(len(model.components.values), 1 + dropped)

    def squared_distance(self) -> float:
        """The limit of the squared score distance."""
        from scipy.special import chdtri  # slow to import

        return float(chdtri(self.n_scores, FALSE_ALARMS)) if self.n_scores else 0.0

    def mean_square(self, counts: Floats) -> Floats:
        """The limit for curves that have so many values."""
        return np.asarray(self.level * (1 + Z * np.sqrt(2 / (9 * np.minimum(counts, _FEW_DOF)))) ** 3)


def root_ratio(dof: Values, z: float) -> Values:
    """The cube root of a χ² at the normal quantile z, over its median (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * dof)
    ratio: Values = 1 + z * variance**0.5 / (1 - variance)
    return ratio


class Report(NamedTuple):
    """The limits of `diagnose` if the fit has learnt any, and what a robust fit has set aside.

    `spike_limits` has the height at each point above which a value is missing, in new curves too. Its first
    row is for lone values, and its second for short runs; a model from before version 4 has only the first.
    """

    limits: Limits | None = None
    left_out: Flags | None = None
    n_spikes: int = 0
    spike_limits: Floats | None = None
