"""The mean: a spline, plus any finer detail."""

from dataclasses import dataclass

import numpy as np

from .._splines.basis import SAME_PLACE
from .._splines.design import Design
from .._typing import Floats


@dataclass(frozen=True)
class Mean:
    """Spline coefficients, and `detail` at the ordered `times`, linear in between; None if there is none."""

    coefficients: Floats
    detail: Floats | None = None
    times: Floats | None = None

    @classmethod
    def zero(cls, design: Design) -> "Mean":
        """The mean of curves that are taken as centred."""
        return cls(np.zeros(design.basis.size))

    def at(self, design: Design) -> Floats:
        """The mean at the times of `design`, or the derivative that it is for."""
        values = design.expand(self.coefficients)
        if self.detail is not None and self.times is not None:
            follow = _differentiate if design.derivative else Design.interpolate
            values += follow(design, self.times, self.detail)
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
