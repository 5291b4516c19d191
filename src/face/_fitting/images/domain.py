"""The `Domain` of images: which pixels are neighbours, the cells of the first pass, and the smoother.

The first pass sums each image over coarse cells, which are splines of degree 0 in the cell's number. The
smoother is that of lines, along each axis in turn. A line ends at the mask, and the smoother keeps whatever
is straight along it, so it has no bias there. The smoothest axis is smoothed last, and has the moving
windows.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..._inputs.arrays import as_int64
from ..._model.images import MOST_CORRELATED
from ..._splines.basis import DEFAULT_KNOTS, Basis
from ..._splines.design import Design
from ..._splines.lattice import Lattice
from ..._splines.space import Space
from ..._typing import Flags, Floats, Integers
from ..adaptive.domain import Differences, SmoothedView, Smoother, pool_over, reach_for
from ..adaptive.field import MarkovField
from ..repeats import spaced
from ..smoother import LoadingSmoother, Path, Smoothed

_MAX_CACHED_PIXELS = 2**18

SAMPLED_VALUES = 2**15  # values show how neighbours are correlated
_SEEN_TOGETHER = 0.02  # of the observed pixels must have an observed neighbour, for that
_FARTHEST = 4  # steps between the pixels that stand for neighbours

_CELL_GROWTH = 1.05  # of the cells' width, until they are few enough
_UNEQUAL = 0.01  # between the axes' penalties; equal ones would leave the coordinates to rounding

_DIFFERENCES = 2
_NEGLIGIBLE_ERROR = 1e-12  # of a row's error; no stretch then passes for noise, so none is flattened
_SPECK = 8  # pixels; lines go on across a hole in the mask that is no larger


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

    def field(self, residuals: Floats, variances: Floats, least: float) -> MarkovField:
        """The Markov field of these residuals, in which a pixel depends on its neighbours along each axis."""
        counts = np.count_nonzero(residuals == residuals, axis=0)
        squares = np.nansum(residuals**2, axis=0) / np.maximum(counts, 1)
        self.bridge(squares, counts > 0)
        spread = np.sqrt(self.pooled(squares, max(counts.mean(), 1), least))
        correlations = self.correlations(residuals, np.ones(len(spread)))
        betas = correlations / (1 - correlations) ** 2
        neighbours = self.lattice.neighbours
        is_pair = neighbours != np.arange(len(spread))
        roots = np.sqrt(1 + betas @ is_pair.sum(axis=1))
        couplings = -betas[:, None] * is_pair[:, 1] / (roots * roots[neighbours[:, 1]])
        return MarkovField(
            spread / roots * np.sqrt(1 + 2 * betas @ (1 - correlations)), couplings, neighbours, False
        )

    def correlations(self, residuals: Floats, spread: Floats) -> Floats:
        """Along each long axis, the correlation of neighbouring residuals over their spread.

        If neighbours are hardly ever seen together, the nearest pixels that are seen together stand for them.
        """
        pixels = self.sequence[spaced(self.lattice.size, SAMPLED_VALUES // len(residuals))]
        here = residuals[:, pixels] / spread[pixels]
        enough = _SEEN_TOGETHER * np.count_nonzero(here == here)
        correlations = np.zeros(len(self.lattice.long_axes))
        for axis, following in enumerate(self.lattice.neighbours[:, 1]):
            after = pixels
            for _ in range(_FARTHEST):
                before, after = after, following[after]
                next_to = residuals[:, after] / spread[after]
                is_pair = ~np.isnan(here + next_to) & (after != before)
                if np.count_nonzero(is_pair) > enough:
                    break
            first, second = here[is_pair], next_to[is_pair]
            correlations[axis] = 2 * (first @ second) / (first @ first + second @ second + 1e-300)
        return correlations.clip(0, MOST_CORRELATED)


class Cells:
    """About square ones, which tile the box around the mask; `design` sums over those that have a pixel."""

    def __init__(self, lattice: Lattice) -> None:
        places = np.array(np.nonzero(lattice.mask))
        places -= places.min(axis=1, keepdims=True)
        extents = places.max(axis=1) + 1
        width = 1.0
        while (
            counts := np.minimum(np.maximum(extents // width, 2), extents).astype(int)
        ).prod() > DEFAULT_KNOTS:
            width *= _CELL_GROWTH
        cells = np.ravel_multi_index(tuple(places * counts[:, None] // extents[:, None]), tuple(counts))
        is_used = np.bincount(cells, minlength=counts.prod()) > 0
        size = int(np.count_nonzero(is_used))
        basis = Basis(0.0, float(size), tuple(np.linspace(0, 1, size + 1).tolist()), 0)
        self.design = Design(basis, is_used.cumsum()[cells] - 0.5)
        self._areas = lattice.areas
        self._places = np.argwhere(is_used.reshape(counts))

    def space(self, order: tuple[int, ...]) -> Space:
        """The cells' space, penalised by their squared Laplacian, for axes that come in this order."""
        steps = np.abs(self._places[:, None] - self._places)
        adjacency = (steps.sum(axis=2) == 1) * (steps[..., order] @ (1 + _UNEQUAL * np.arange(len(order))))
        laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
        nullity = len(laplacian) - int(np.linalg.matrix_rank(laplacian, hermitian=True))
        return Space(self.design, (laplacian, nullity), self._areas)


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
                errors[k] *= _NEGLIGIBLE_ERROR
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
    last_pixel, last_break = (
        np.maximum.accumulate(places * flags, axis=1) for flags in (is_pixel, ~is_place)
    )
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
