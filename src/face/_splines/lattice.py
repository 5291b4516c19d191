"""Where the pixels of images lie. Those inside the mask are numbered in C order, as the points of a curve."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._runtime.cached import cached_property
from .._typing import Flags, Floats, Indices
from .design import Design
from .quadrature import quadrature

_WIDEST_SEAM = 2  # times the largest spacing; an axis that falls further short of its period has two ends
_LARGE_SWING = 0.618  # of the largest, as for curves


class Lattice:
    """The coordinates and any period of each axis, the mask, and the area of each pixel inside it.

    Two are equal if all those are. By default the areas are those of the pixels' cells.
    """

    def __init__(
        self,
        axes: Sequence[Floats],
        periods: Sequence[float | None],
        mask: Flags,
        areas: Floats | None = None,
    ) -> None:
        self.axes = tuple(axes)
        self.periods = tuple(map(_if_it_closes, axes, periods))
        self.mask = mask
        self.shape = mask.shape
        self.size = int(np.count_nonzero(mask))
        self.long_axes = [axis for axis, length in enumerate(mask.shape) if length > 1]
        self.widths = [quadrature(t) if len(t) > 1 else np.ones(1) for t in axes]
        self.areas = self.inside(reduce(np.multiply.outer, self.widths)) if areas is None else areas

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.periods, self.shape, *(array.tobytes() for array in (*self.axes, self.mask, self.areas))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lattice) and self._key == other._key

    def __hash__(self) -> int:
        return self.size  # so few are kept that comparing them is quicker than hashing them

    def inside(self, image: Floats) -> Floats:
        """The pixels of one image."""
        return image.ravel() if self.size == self.mask.size else image[self.mask]

    def images(self, pixels: Floats, outside: float = np.nan) -> Floats:
        """An image for each row of pixels, or one for one row."""
        shape = *pixels.shape[:-1], *self.shape
        if self.size == self.mask.size:
            return pixels.reshape(shape)
        images = np.full(shape, outside, float)
        images[..., self.mask] = pixels
        return images

    def place_of(self, pixel: int) -> tuple[int, ...]:
        """The indices in an image of the pixel that has this number."""
        return tuple(np.argwhere(self.mask)[pixel].tolist())

    @cached_property
    def numbers(self) -> Indices:
        """An image of each pixel's number, with -1 outside the mask."""
        numbers = np.full(self.shape, -1, np.int32)
        numbers[self.mask] = np.arange(self.size)
        return numbers

    @cached_property
    def neighbours(self) -> Indices:
        """For each long axis, the pixel before each pixel and the one after it; its own number if none."""
        neighbours = np.empty((len(self.long_axes), 2, self.size), np.int32)
        for both, axis in zip(neighbours, self.long_axes, strict=True):
            for side, (step, end) in zip(both, ((1, 0), (-1, -1)), strict=True):
                next_to = np.roll(self.numbers, step, axis)
                if self.periods[axis] is None:
                    np.moveaxis(next_to, axis, 0)[end] = -1
                side[:] = np.where(next_to < 0, self.numbers, next_to)[self.mask]
        return neighbours

    @cached_property
    def is_inner(self) -> Flags:
        """For each long axis, the pixels that have both neighbours."""
        return np.asarray((self.neighbours != np.arange(self.size)).all(axis=1))

    def signs(self, rows: Floats) -> Floats:
        """A column of the signs of each row's first large swing, from the corner where the axes start."""
        rising = [np.argsort(t).astype(float) for t in self.axes]  # which is its own inverse, for a grid
        distances = self.inside(reduce(np.add.outer, rising))
        signs = np.empty((len(rows), 1))
        for sign, row in zip(signs, rows, strict=True):
            heights = np.abs(row)
            large = np.flatnonzero(heights >= _LARGE_SWING * heights.max())
            first = large[distances[large] == distances[large].min()]
            sign[0] = np.copysign(1, row[first[heights[first].argmax()]])
        return signs


def _if_it_closes(t: Floats, period: float | None) -> float | None:
    """The period, if the axis goes all the way round."""
    if period is None or len(t) < 3:
        return None
    return period if period - abs(t[-1] - t[0]) <= _WIDEST_SEAM * np.abs(np.diff(t)).max() else None


class Pixels(Design):
    """The design of a model of images. B is the identity, so a function's coefficients are its pixels.

    It has only the products that need no `basis`, no `t` and no `kernel`.
    """

    def __init__(self, lattice: Lattice, precision: Floats | None = None) -> None:
        self.lattice = lattice
        self.precision = precision
        self.n_points = self.size = lattice.size
        self.order = self.width = 1
        self.derivative = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Pixels, (self.lattice, self.precision)

    def has_next(self) -> Flags:
        """Whether each pixel but the last is beside the following pixel, along the last long axis."""
        return np.asarray(self.lattice.neighbours[-1, 1, :-1] == np.arange(1, self.size))

    def path(self) -> None:
        """None, since pixels have no order."""

    def relative_noise(self, wanted: Design | None = None) -> Floats:
        """1 / `precision` at the pixels."""
        return 1 / self.point_weights

    @cached_property
    def gram_band(self) -> Floats:
        """The diagonal of B'PB, as a band."""
        return self.point_weights[:, None]

    def expand(self, coefficients: Floats) -> Floats:
        """A copy of the coefficients."""
        return np.array(coefficients, order="C")

    def variances(self, covariance_bands: Floats) -> Floats:
        """The diagonal of each of a stack of covariances."""
        return covariance_bands[..., 0].copy()
