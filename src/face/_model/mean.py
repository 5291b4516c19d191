"""The mean: a spline, plus any finer detail."""

from dataclasses import dataclass

import numpy as np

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
        """The mean at the times of `design`."""
        values = design.expand(self.coefficients)
        if self.detail is not None and self.times is not None:
            values += design.interpolate(self.times, self.detail)
        return values
