"""The `Domain` of images."""

from functools import lru_cache
from typing import Literal

import numpy as np

from ..._linalg.products import squares
from ..._splines.lattice import Lattice
from ..._splines.space import Space
from ..._summaries.products import sum_over_curves
from ..._typing import Flags, Floats, Indices, Integers
from ..adaptive.domain import Smoother, reach_for
from .cells import Cells
from .smoother import ImageSmoother

_MAX_CACHED_PIXELS = 2**18


class Layout:
    """What every fit on one lattice shares."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.cells = Cells(lattice)
        self._domains: dict[tuple[int, ...], Surface] = {}

    def domain(self, variances: Floats) -> "Surface":
        """That of images which have these variances at the pixels, with the axes from smooth to rough.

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


_cached_layout = lru_cache(maxsize=2)(Layout)


def layout_of(lattice: Lattice) -> Layout:
    """The last few are kept, since set-up costs as much as a small fit."""
    return _cached_layout(lattice) if lattice.mask.size <= _MAX_CACHED_PIXELS else Layout(lattice)


class Surface:
    """A `Domain` whose long axes come in this `order`; `space` is that of its first pass.

    Noise is as rough along one axis as along another, and signal only adds to that. So the second
    differences are along the first.
    """

    def __init__(self, layout: Layout, order: tuple[int, ...]) -> None:
        lattice = self.lattice = layout.lattice
        self.order = order
        self.space: Space = layout.cells.space(order)
        self.smoother: Smoother = ImageSmoother(lattice, order)
        first = lattice.long_axes.index(order[0])
        self.is_inner = lattice.is_inner[first]
        self.stencil = _stencil(lattice.neighbours[first], self.is_inner)
        self._sides = lattice.neighbours.reshape(-1, lattice.size)
        self._outer = np.flatnonzero(~self.is_inner)
        self._windows: dict[tuple[int, ...], Floats] = {}

        numbers = np.moveaxis(lattice.numbers, order, range(len(order)))
        self.sequence: slice | Integers = numbers[numbers >= 0].astype(np.int64)
        self.places: slice | Integers = np.argsort(self.sequence)

    def squares(self, rotation: Floats, rows: Floats) -> Floats:
        """Those of the stencil."""
        count, size = len(rotation), rows.shape[1]
        if self.stencil is None or not count:
            both = squares(rotation, rows)
            both[1, self._outer] = 0
            return both
        no_factors = np.empty((0, count))
        sums = sum_over_curves(rotation @ rows, np.zeros(size), no_factors, np.ones(count), self.stencil)
        return np.array(sums[1:])

    def extend_roughness(self, residuals: Floats, roughness: Floats) -> None:
        """Each gets that of its inner neighbours; or with none, the variance of its residuals."""
        sides = self._sides[:, self._outer]
        is_inner = self.is_inner[sides]
        totals, counts = (roughness[sides] * is_inner).sum(axis=0), is_inner.sum(axis=0)
        roughness[self._outer] = np.where(counts, totals / np.maximum(counts, 1), residuals[self._outer])

    def moving_mean(self, values: Floats, wanted: float) -> tuple[Floats, int]:
        """Over the pixels in a square or a cube."""
        side = wanted ** (1 / len(self.order))
        reaches = tuple(reach_for(side, length) for length in self.lattice.shape)
        if reaches not in self._windows:
            self._windows[reaches] = self._window_sums(np.ones(len(values)), reaches)
        counts = self._windows[reaches]
        return self._window_sums(values, reaches) / counts, round(len(counts) / (1 / counts).sum())

    def _window_sums(self, values: Floats, reaches: tuple[int, ...]) -> Floats:
        from scipy.ndimage import correlate1d  # slow to import

        if not any(reaches):
            return values
        image = self.lattice.images(values, outside=0)
        for axis in self.order:
            mode: Literal["constant", "wrap"] = "constant" if self.lattice.periods[axis] is None else "wrap"
            image = correlate1d(image, np.ones(2 * reaches[axis] + 1), axis, mode=mode)
        return self.lattice.inside(image)

    def slopes(self, values: Floats) -> Floats:
        """Central differences, or one-sided ones at an edge."""
        neighbours = self.lattice.neighbours
        spans = (neighbours != np.arange(len(values))).sum(axis=1)
        return np.asarray((values[neighbours[:, 1]] - values[neighbours[:, 0]]) / np.maximum(spans, 1))

    def bridge(self, values: Floats, known: Flags) -> None:
        """Inwards from the edge of each gap. An island of which nothing is known gets the mean."""
        known = known.copy()
        unknown = np.flatnonzero(~known)
        while (counts := known[sides := self._sides[:, unknown]].sum(axis=0)).any():
            totals = np.where(known[sides], values[sides], 0).sum(axis=0)
            is_reached = counts > 0
            values[unknown[is_reached]] = totals[is_reached] / counts[is_reached]
            known[unknown[is_reached]] = True
            unknown = unknown[~is_reached]
        if len(unknown):
            values[unknown] = values[known].mean()

    def without_unseen(self, quadrature: Floats, seen: Flags) -> Floats:
        """The others get no weight."""
        return quadrature * seen


def _stencil(neighbours: Indices, is_inner: Flags) -> Indices | None:
    """That of `_kernels/thin.h`, for the pixels before and after each along one axis."""
    pixels = np.arange(len(is_inner))
    offsets = (neighbours - pixels) * is_inner
    if np.abs(offsets).max() <= 1:
        return None
    stops = np.append(np.flatnonzero(np.diff(offsets).any(axis=0)) + 1, len(pixels))
    return np.vstack([offsets, stops.repeat(np.diff(stops, prepend=0)) - pixels]).astype(np.int32)
