"""The `Domain` of images."""

from functools import lru_cache
from typing import Literal

import numpy as np

from ..._splines.lattice import Lattice
from ..._splines.space import Space
from ..._typing import Flags, Floats, Integers
from ..adaptive.domain import Differences, SmoothedView, Smoother, pool_over, reach_for
from .cells import Cells
from .smoother import ImageSmoother

_MAX_CACHED_PIXELS = 2**18


class Surfaces:
    """The domains of one lattice, which differ in the order of their axes, and what they share."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.cells = Cells(lattice)
        self._domains: dict[tuple[int, ...], Surface] = {}

    def suited_to(self, variances: Floats) -> "Surface":
        """The domain of images which have these variances at the pixels, with the axes from smooth to rough.

        So the images decide the order of the axes, and not how they are stored. A pixel that has no second
        difference counts as rough.
        """
        lattice = self.lattice
        roughness = [
            np.where(is_inner, np.abs(variances[before] + variances[after] - 2 * variances), variances).sum()
            for (before, after), is_inner in zip(lattice.neighbours, lattice.is_inner, strict=True)
        ]
        order = tuple(lattice.long_axes[place] for place in np.argsort(roughness))
        if order not in self._domains:
            self._domains[order] = Surface(self, order)
        return self._domains[order]


_cached_surfaces = lru_cache(maxsize=2)(Surfaces)


def surfaces_of(lattice: Lattice) -> Surfaces:
    """The domains of a lattice. The last few are kept, since set-up costs as much as a small fit."""
    return _cached_surfaces(lattice) if lattice.mask.size <= _MAX_CACHED_PIXELS else Surfaces(lattice)


class Surface:
    """A `Domain` whose long axes come in this `order`; `space` is that of its first pass.

    Noise is as rough along one axis as along another, and signal only adds to that. So the second
    differences are along the first. `sequence` has the pixels in an order that does not depend on how the
    images are stored.
    """

    has_lags = False

    def __init__(self, surfaces: Surfaces, order: tuple[int, ...]) -> None:
        lattice = self.lattice = surfaces.lattice
        self.order = order
        self.space: Space = surfaces.cells.space(order)
        self.smoother: Smoother = ImageSmoother(lattice, order)
        first = lattice.long_axes.index(order[0])
        self._differences = Differences.between(1, lattice.neighbours[first], lattice.is_inner[first])
        self._sides = lattice.neighbours.reshape(-1, lattice.size)
        self._windows: dict[tuple[int, ...], Floats] = {}

        numbers = np.moveaxis(lattice.numbers, order, range(len(order)))
        self.sequence: Integers = numbers[numbers >= 0].astype(np.int64)
        self.view = SmoothedView.on(self.space, np.argsort(self.sequence))

    def differences(self, lag: int) -> Differences:
        """The second differences of adjacent pixels, since the noise of images is taken as white."""
        return self._differences

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Means over the pixels in a square or a cube."""
        side = wanted ** (1 / len(self.order))
        reaches = tuple(reach_for(side, length) for length in self.lattice.shape)
        if reaches not in self._windows:
            self._windows[reaches] = self._window_sums(np.ones(len(values)), reaches)
        counts = self._windows[reaches]
        return self._window_sums(values, reaches) / counts, round(len(counts) / (1 / counts).sum())

    def pooled(self, variances: Floats, dof: float, least: float) -> Floats:
        """The variances, pooled over squares or cubes."""
        return pool_over(self, variances, dof, least, self.sequence)

    def _window_sums(self, values: Floats, reaches: tuple[int, ...]) -> Floats:
        from scipy.ndimage import correlate1d  # slow to import

        if not any(reaches):
            return values
        image = self.lattice.images(values, outside=0)
        for axis in self.order:
            mode: Literal["constant", "wrap"] = "constant" if self.lattice.periods[axis] is None else "wrap"
            image = correlate1d(image, np.ones(2 * reaches[axis] + 1), axis, mode=mode)
        return self.lattice.inside(image)

    def bridge(self, values: Floats, known: Flags) -> None:
        """Fill each gap inwards from its edge. An island of which nothing is known gets the mean."""
        known = known.copy()
        unknown = np.flatnonzero(~known)
        while (counts := known[sides := self._sides[:, unknown]].sum(axis=0)).any():
            totals = np.where(known[sides], values[sides], 0).sum(axis=0)
            is_reached = counts > 0
            values[unknown[is_reached]] = totals[is_reached] / counts[is_reached]
            known[unknown[is_reached]] = True
            unknown = unknown[~is_reached]
        if 0 < len(unknown) < len(known):
            values[unknown] = values[known].mean()

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The quadrature in which unseen pixels have no weight."""
        return quadrature * seen
