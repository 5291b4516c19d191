"""All that the adaptive fit must know of where its points lie. `images/domain.py` has the other kind."""

from typing import Protocol

import numpy as np

from ..._kernels.windows import moving_mean
from ..._linalg.products import squares
from ..._splines.quadrature import without_unseen
from ..._splines.space import Space
from ..._typing import Flags, Floats, Indices, Integers
from ..smoother import LoadingSmoother, Smoothed


class Smoother(Protocol):
    """The methods are those of `LoadingSmoother`. The last axis of λ has the rows."""

    def choose(
        self,
        rows: Floats,
        precision: Floats,
        errors: Floats,
        chance: Floats,
        probes: Floats,
        probe_error: float,
    ) -> Floats: ...

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed: ...

    def apply_locally(
        self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats
    ) -> Smoothed: ...


class Domain(Protocol):
    """Which points are neighbours.

    Attributes
    ----------
    stencil, is_inner
        That of the second differences, or None if they are of consecutive points; and which points have one.
    sequence, places
        The points in an order that does not depend on how they are stored, and each one's place in it.
    """

    stencil: Indices | None
    is_inner: Flags
    sequence: slice | Integers
    places: slice | Integers

    @property
    def smoother(self) -> Smoother:
        """That of the loadings."""

    def squares(self, rotation: Floats, rows: Floats) -> Floats:
        """At each point, the sum of squares of the rotated rows; below, that of their second differences."""

    def extend_roughness(self, residuals: Floats, roughness: Floats) -> None:
        """Give the points that are not inner a roughness."""

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over about so many neighbouring points, and the number in a whole window."""

    def slopes(self, values: Floats) -> Floats:
        """The change from one point to the next, with a row for each axis."""

    def bridge(self, values: Floats, known: Flags) -> None:
        """Replace the values that are not known by those of their neighbours."""

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature of curves that have only these points."""


class Line:
    """The `Domain` of curves."""

    stencil: Indices | None = None
    sequence: slice | Integers = slice(None)
    places: slice | Integers = slice(None)

    def __init__(self, space: Space, penalty_order: int) -> None:
        self.is_inner = np.zeros(len(space.weights), bool)
        self.is_inner[1:-1] = True
        self._space = space
        self._penalty_order = penalty_order

    @property
    def smoother(self) -> Smoother:
        """Whittaker's, along the grid."""
        return self._space.derived(LoadingSmoother.of_curves, self._penalty_order)

    def squares(self, rotation: Floats, rows: Floats) -> Floats:
        """Those of consecutive points."""
        return squares(rotation, rows)

    def extend_roughness(self, residuals: Floats, roughness: Floats) -> None:
        """Each end gets its neighbour's."""
        roughness[0], roughness[-1] = roughness[1], roughness[-2]

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Over equally many points on each side."""
        reach = reach_for(wanted, len(values))
        return moving_mean(values, reach), 2 * reach + 1

    def slopes(self, values: Floats) -> Floats:
        """In one row."""
        return np.asarray(np.gradient(values))[None]

    def bridge(self, values: Floats, known: Flags) -> None:
        """By straight lines across gaps, and level ones past the ends."""
        places = np.arange(len(known))
        values[~known] = np.interp(places[~known], places[known], values[known])

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """Holes and unseen ends get no weight."""
        return without_unseen(quadrature, seen)


def reach_for(wanted: float, length: int) -> int:
    """How many neighbours on each side make a window of about so many points, on a line of this length."""
    return min(int(wanted / 2 + 0.4), (length - 1) // 2)
