"""The mean: a design matrix times coefficients. The overall mean is a spline, plus any finer detail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.labels import Groups
from .._splines.basis import SAME_PLACE
from .._splines.design import Design
from .._typing import Floats, Integers


@dataclass(frozen=True)
class MeanDesign:
    """A design matrix X with a row for each curve. The curves' means are X times a row for each column.

    The matrix is dense, or one of SciPy's sparse arrays.
    """

    matrix: Any

    @classmethod
    def constant(cls, n_curves: int, n_means: int) -> "MeanDesign":
        """A column of ones, or no column for curves that are taken as centred."""
        return cls(np.ones((n_curves, n_means)))

    @classmethod
    def indicators(cls, groups: Groups) -> "MeanDesign":
        """A column for each group, such as a visit."""
        from scipy.sparse import csr_array  # slow to import

        n_curves = len(groups.codes)
        return cls(
            csr_array((np.ones(n_curves), groups.codes, np.arange(n_curves + 1)), (n_curves, groups.n_groups))
        )

    def __getitem__(self, rows: Integers | slice) -> "MeanDesign":
        return MeanDesign(self.matrix[rows])

    def times(self, coefficients: Floats) -> Floats:
        """The mean of each curve."""
        return np.asarray(self.matrix @ coefficients)

    def informations(self, weights: Floats) -> Floats:
        """For each column, its weighted sum of squares, or 1 if it has no weight."""
        sums = np.asarray((self.matrix**2).T @ weights)
        return np.where(sums > 0, sums, 1.0)

    def regress(self, rows: Floats, weights: Floats) -> Floats:
        """The weighted least-squares coefficients of a row for each curve. The columns must be orthogonal."""
        return np.asarray(self.matrix.T @ (rows * weights[:, None]) / self.informations(weights)[:, None])

    def residuals(self, rows: Floats, weights: Floats) -> Floats:
        """The rows less their least-squares means."""
        return rows - self.times(self.regress(rows, weights))


@dataclass(frozen=True)
class Mean:
    """The overall mean, as coefficients and any `detail`.

    The detail is at the ordered `times` and linear in between; or without those, at the design's own points.
    """

    coefficients: Floats
    detail: Floats | None = None
    times: Floats | None = None

    @classmethod
    def zero(cls, design: Design) -> "Mean":
        """The mean of curves that are taken as centred."""
        return cls(np.zeros(design.size))

    def at(self, design: Design) -> Floats:
        """The mean at the times of `design`, or the derivative that it is for."""
        values = design.expand(self.coefficients)
        if self.detail is not None:
            follow = _differentiate if design.derivative else Design.interpolate
            values += self.detail if self.times is None else follow(design, self.times, self.detail)
        return values


def _differentiate(design: Design, times: Floats, values: Floats) -> Floats:
    """A derivative of the broken line through the values.

    The first is its slope, or at a corner the mean of two. Further ones would be zero between the corners
    and so miss every peak; they are its divided differences.
    """
    basis = design.basis
    length = basis.stop - basis.start
    rising = np.argsort(times)
    x, y = (times[rising] - basis.start) / length, values[rising]
    if basis.periodic:
        distinct = x < x[0] + 1 - SAME_PLACE
        x, y = np.add.outer([-1, 0, 1], x[distinct]).ravel(), np.tile(y[distinct], 3)
    wanted = basis.position(design.t, margin=np.inf)
    if design.derivative >= len(x):
        return np.zeros(len(wanted))
    if design.derivative == 1:
        slopes = np.diff(y) / np.diff(x) / length
        sides = (x.searchsorted(wanted + step) - 1 for step in (-SAME_PLACE, SAME_PLACE))
        is_inside = (x[0] - SAME_PLACE <= wanted) & (wanted <= x[-1] + SAME_PLACE)
        return np.asarray(is_inside * sum(slopes.take(side, mode="clip") for side in sides) / 2)
    for _ in range(design.derivative):
        x, y = (x[1:] + x[:-1]) / 2, np.diff(y) / np.diff(x) / length
    return np.asarray(np.interp(wanted, x, y))
