"""All that the adaptive fit must know of where its points lie. `images/domain.py` has the other kind."""

from typing import NamedTuple, Protocol

import numpy as np

from ..._kernels.windows import bridge, moving_mean
from ..._splines.quadrature import without_unseen
from ..._splines.space import Space
from ..._typing import Flags, Floats, Indices, Integers
from ..smoother import LoadingSmoother, Smoothed


class Smoother(Protocol):
    """The methods are those of `LoadingSmoother`. The last axis of λ has the rows."""

    def choose(self, rows: Floats, precision: Floats, errors: Floats, are_loadings: bool) -> Floats: ...

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed: ...

    def apply_locally(
        self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats
    ) -> Smoothed: ...


class Differences(NamedTuple):
    """Second differences of points that are `lag` steps apart.

    Attributes
    ----------
    stencil
        Where each point's two neighbours are, as in `_kernels/thin.h`; None if they are consecutive.
    is_inner
        Which points have both neighbours.
    """

    lag: int
    stencil: Indices | None
    is_inner: Flags

    @classmethod
    def between(cls, lag: int, neighbours: Indices | Integers, is_inner: Flags) -> "Differences":
        """The differences, given a row of the points before each point and a row of those after."""
        points = np.arange(len(is_inner))
        offsets = (neighbours - points) * is_inner
        if is_inner[1:-1].all() and np.abs(offsets).max() <= 1:
            return cls(lag, None, is_inner)
        stops = np.append(np.flatnonzero(np.diff(offsets).any(axis=0)) + 1, len(points))
        runs = stops.repeat(np.diff(stops, prepend=0)) - points
        return cls(lag, np.vstack([offsets, runs]).astype(np.int32), is_inner)


class Domain(Protocol):
    """Which points are neighbours, and how to smooth over them.

    Attributes
    ----------
    sequence, places
        The points in an order that does not depend on how they are stored, and each one's place in it.
    """

    smoother: Smoother
    sequence: slice | Integers
    places: slice | Integers

    def differences(self, lag: int) -> Differences:
        """The second differences from which the noise is estimated."""

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over about so many neighbouring points, and the number in a whole window."""

    def bridge(self, values: Floats, known: Flags) -> None:
        """Replace the values that are not known by those of their neighbours."""

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature of curves that have only these points."""


class Line:
    """The `Domain` of curves."""

    sequence: slice | Integers = slice(None)
    places: slice | Integers = slice(None)

    def __init__(self, space: Space, penalty_order: int) -> None:
        self.smoother: Smoother = LoadingSmoother.of_curves(space, penalty_order)
        self._n_points = len(space.weights)
        self._consecutive = self._at_lag(1)

    def differences(self, lag: int) -> Differences:
        """The second differences along the grid."""
        return self._consecutive if lag == 1 else self._at_lag(lag)

    def _at_lag(self, lag: int) -> Differences:
        neighbours = np.add.outer([-lag, lag], np.arange(self._n_points))
        return Differences.between(lag, neighbours, (neighbours[0] >= 0) & (neighbours[1] < self._n_points))

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over equally many points on each side."""
        reach = reach_for(wanted, len(values))
        return moving_mean(values, reach), 2 * reach + 1

    def bridge(self, values: Floats, known: Flags) -> None:
        """Draw straight lines across gaps, and level ones past the ends."""
        bridge(values, known)

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature in which holes and unseen ends have no weight."""
        return without_unseen(quadrature, seen)


def reach_for(wanted: float, length: int) -> int:
    """How many neighbours on each side make a window of about so many points, on a line of this length."""
    return min(int(wanted / 2 + 0.4), (length - 1) // 2)
