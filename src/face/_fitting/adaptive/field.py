"""A Markov field for what components leave of a curve, noise included. It interpolates that across gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels import refill
from ..._typing import Floats, Indices


class MarkovField(NamedTuple):
    """A sparse precision, under which a usual curve's residuals have a mean square of 1.

    Attributes
    ----------
    scales
        The deviation at each point, given all the other points.
    couplings, neighbours
        For each direction, the negative partial correlation of each point with the next; and the points
        before and after each, which are the point itself where there is none.
    is_band
        Whether the neighbours in direction k are k + 1 points away.
    """

    scales: Floats
    couplings: Floats
    neighbours: Indices
    is_band: bool

    @classmethod
    def end_to_end(cls, lines: Sequence["MarkovField"]) -> "MarkovField":
        """The field of independent lines."""
        starts = np.cumsum([0, *(len(line.scales) for line in lines[:-1])]).tolist()
        neighbours = [line.neighbours + start for line, start in zip(lines, starts, strict=True)]
        scales, couplings = (np.hstack([line[k] for line in lines]) for k in range(2))
        return cls(scales, couplings, np.concatenate(neighbours, axis=2), True)

    def times(self, rows: Floats) -> Floats:
        """The rows times the precision."""
        return refill.times_precision(np.ascontiguousarray(rows), *self)
