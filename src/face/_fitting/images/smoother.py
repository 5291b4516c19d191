"""The smoother of loadings on a lattice: that of lines, along each axis in turn.

A line ends at the mask. The smoother keeps whatever is straight along a line, so it has no bias there.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._inputs.arrays import as_int64
from ..._splines.lattice import Lattice
from ..._typing import Flags, Floats
from ..smoother import LoadingSmoother, Path, Smoothed

_DIFFERENCES = 2
_NEGLIGIBLE = 1e-12  # of a row's error; no stretch then passes for noise, so none is flattened
_SPECK = 8  # pixels; lines go on across a hole in the mask that is no larger


class ImageSmoother:
    """The `Smoother` along the long axes, which come in this order. λ has a row for each."""

    def __init__(self, lattice: Lattice, order: tuple[int, ...]) -> None:
        is_crossed = lattice.mask | _specks(lattice.mask)
        self._axes = [
            LoadingSmoother(_lines(lattice, axis, order, is_crossed), lattice.shape[axis], lattice.areas)
            for axis in order
        ]

    def choose(self, rows: Floats, precision: Floats, errors: Floats, are_loadings: bool) -> Floats:
        """Each axis' λ is chosen for what the other axes leave of the rows and of their errors.

        The first choices are made before the later axes are smoothed, and so are made again.
        """
        count = len(self._axes)
        smoothing = np.zeros((count, len(rows)))
        for turn in range(2 * count - 1):
            axis = turn % count
            others = [other for other in range(min(turn, count)) if other != axis]
            left, share = self._along(others, rows, precision, smoothing, errors)
            smoothing[axis] = self._axes[axis].choose(left, precision, errors * share, are_loadings)
        return smoothing

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ."""
        left, share = self._along(range(1, len(self._axes)), rows, precision, smoothing, errors)
        smoothed = self._axes[0].apply(left, precision, smoothing[0], errors * share)
        return smoothed._replace(dof=smoothed.dof * share)

    def apply_locally(self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ. The first axis comes last, and adapts to peaks and flat stretches."""
        left, share = self._along(range(1, len(self._axes)), raw, precision, smoothing, errors)
        errors = errors * share
        for k in np.flatnonzero(smoothing[0] == 0):
            # A rough row that stands above its noise at most pixels is flat only by chance.
            if np.mean(left[k] ** 2 * precision > errors[k]) > 1 / 2:
                errors[k] *= _NEGLIGIBLE
        smoothed = self._axes[0].apply_locally(left, precision, smoothing[0], errors)
        return smoothed._replace(dof=smoothed.dof * share)

    def _along(
        self, axes: Iterable[int], rows: Floats, precision: Floats, smoothing: Floats, errors: Floats
    ) -> tuple[Floats, Floats]:
        """The rows smoothed along these axes, and the share of its degrees of freedom that each keeps."""
        share = np.ones(len(rows))
        for axis in axes:
            rows, dof = self._axes[axis].apply(rows, precision, smoothing[axis], errors)[:2]
            share *= dof / rows.shape[1]
        return rows, share


def _specks(mask: Flags) -> Flags:
    """Such as dead pixels, which would cut the lines into pieces too short to smooth."""
    from scipy.ndimage import label  # slow to import

    holes = label(~mask, np.ones((3,) * mask.ndim))[0]
    return np.asarray(np.bincount(holes.ravel())[holes] <= _SPECK)


def _follows_a_pixel(is_pixel: Flags, is_place: Flags) -> Flags:
    """Along each row, whether there has been a pixel since the last break."""
    places = np.arange(1, is_pixel.shape[1] + 1)
    last_pixel, last_break = (np.maximum.accumulate(places * own, axis=1) for own in (is_pixel, ~is_place))
    return np.asarray(last_pixel > last_break)


def _lines(lattice: Lattice, axis: int, order: tuple[int, ...], is_crossed: Flags) -> Path:
    """All the lines along an axis, end to end, and with no difference that reaches across a break."""
    one = Path.along(lattice.axes[axis], lattice.widths[axis], lattice.periods[axis], _DIFFERENCES)
    along = np.maximum(one.points, ~one.points)
    axes = [*(other for other in order if other != axis), axis]

    def by_line(image: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(image, axes, range(-len(axes), 0))[..., along].reshape(-1, len(along))

    pixels, is_place = by_line(lattice.numbers), by_line(is_crossed)
    for step in 1, -1:  # a line starts and ends at a pixel, so that what it crosses is determined
        is_place &= _follows_a_pixel(pixels[:, ::step] >= 0, is_place[:, ::step])[:, ::step]
    is_whole = is_place & np.roll(is_place, -1, axis=1) & np.roll(is_place, -2, axis=1)
    differences = one.differences[np.nonzero(is_place)[1]] * is_whole[is_place][:, None]
    starts = np.unique(np.append(0, is_place.sum(axis=1).cumsum()))
    points = np.where((one.points < 0) & (pixels >= 0), ~pixels, pixels)[is_place]
    return Path(differences, as_int64(starts), as_int64(points), np.flatnonzero(pixels[is_place] < 0))
