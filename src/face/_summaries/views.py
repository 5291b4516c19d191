"""Lazy views of curves: with gaps filled, some rows only, side by side, or as the pixels of images.

Each stays lazy: a Dask array gives a Dask array, and any other large source a `View`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._errors import import_extra
from .._inputs.arrays import View, as_block, as_floats, as_int64, is_dask
from .._kernels.gaps import fill
from .._kernels.gather import gather
from .._runtime.threads import threads_for
from .._splines.lattice import Lattice
from .._typing import Block, Flags, Floats, Integers, Sliceable
from .blocks import (
    BATCH_VALUES,
    COPIED_VALUES,
    MAPPED_VALUES,
    batches,
    is_one_block,
    is_view,
    read,
    storage_chunks,
)
from .chunks import map_rows, serially
from .reading import over_curves

FEWEST_IMAGES = 16  # images in a block, since each block costs as much again as a few images do
_UNCOPIED_VALUES, _UNCOPIED_ROWS = 2**17, 8  # a block of fewer costs more than copying them does
_SKIPPED_VALUES = 2**14  # between two wanted rows; so many take longer to read than a second call does


def rows_view(
    shape: tuple[int, int],
    read_rows: Callable[[slice], Block],
    height: int = 1,
    block_values: int | None = None,
) -> View:
    """The view of curves that are worked out whole, best so many at a time."""
    return View(
        shape,
        lambda rows, columns: read_rows(rows)[:, columns],
        (height, shape[1]),
        block_values=block_values,
    )


def mapped(Y: Sliceable, function: Callable[[Block, slice], Block]) -> Sliceable:
    """The curves that `function` makes of the values and the rows of each block of whole curves."""
    if is_dask(Y):
        return map_rows(function, Y)
    return rows_view((Y.shape[0], Y.shape[1]), lambda rows: function(_whole_rows(Y, rows), rows), _height(Y))


def _whole_rows(Y: Sliceable, rows: slice) -> Block:
    return read(Y, rows, slice(0, Y.shape[1]))


def _height(Y: Sliceable) -> int:
    return 1 if isinstance(Y, np.ndarray) else storage_chunks(Y)[0]


def completed(Y: Sliceable, starts: Integers, values: Floats) -> Sliceable:
    """Y with `values` in place of its NaN. Those of each row begin at its entry in `starts`."""
    if is_one_block(Y):
        return _fill(as_block(Y), slice(0, len(Y)), starts, values)
    filled = mapped(Y, partial(_fill, starts=starts, values=values))
    if not (is_view(Y) and isinstance(filled, View)):
        return filled
    # Only blocks that have gaps are copied, so long runs of complete curves get blocks of their own.
    tops = np.arange(0, len(Y), max(_UNCOPIED_VALUES // Y.shape[1], _UNCOPIED_ROWS))
    has_gaps = np.diff(starts[np.append(tops, -1)]) > 0
    return replace(filled, breaks=tops[1:][np.diff(has_gaps)].tolist())


def _fill(block: Block, rows: slice, starts: Integers, values: Floats) -> Block:
    if starts[rows.start] == starts[rows.stop]:
        return block
    filled = fill(block, values, starts[rows.start : rows.stop + 1], threads_for(block.size))
    if filled is None:
        raise ValueError(
            "Y has other gaps than when it was first read; it must not change while it is in use"
        )
    return filled


def standardised(Y: Sliceable, level: float, unit: float) -> Sliceable:
    """(Y - level) / unit."""
    return mapped(Y, partial(_standardise, level=level, unit=unit))


def _standardise(block: Block, _: slice, level: float, unit: float) -> Floats:
    values: Floats = np.subtract(block, level, dtype=float)
    values /= unit
    return values


def some_rows(Y: Sliceable, rows: Integers) -> Sliceable:
    """A view of the given rows of Y, which must be in rising order."""
    if is_dask(Y) or (type(Y) is np.ndarray and len(rows) * Y.shape[1] <= COPIED_VALUES):
        indexed: Sliceable = Y[rows]
        return indexed

    def read_rows(places: slice) -> Block:
        wanted = rows[places]
        stretches = wanted // max(BATCH_VALUES // Y.shape[1], 1)
        is_far = np.diff(wanted) > max(_height(Y), _SKIPPED_VALUES // Y.shape[1])
        groups = np.split(wanted, np.flatnonzero(is_far | (np.diff(stretches) > 0)) + 1)
        return np.vstack([_whole_rows(Y, slice(near[0], near[-1] + 1))[near - near[0]] for near in groups])

    return rows_view((len(rows), Y.shape[1]), read_rows)


def side_by_side(sources: Sequence[Sliceable]) -> Sliceable:
    """The curves that have the points of each source in turn."""
    if len(sources) == 1:
        return sources[0]
    shape = sources[0].shape[0], sum(source.shape[1] for source in sources)
    if all(map(is_dask, sources)):
        joined: Sliceable = import_extra("dask.array", "dask").concatenate(sources, axis=1).rechunk({1: -1})
        return joined
    view = rows_view(
        shape, lambda rows: np.hstack([_whole_rows(Y, rows) for Y in sources]), max(map(_height, sources))
    )
    return view[0 : shape[0]] if shape[0] * shape[1] <= COPIED_VALUES else view


def pixels_of(images: Sliceable, mask: Flags) -> Sliceable:
    """A row for each image, of its pixels inside the mask."""
    size = int(np.count_nonzero(mask))
    if is_dask(images):
        return _map_images(partial(_inside, mask=mask), images, (size,))
    n_images = images.shape[0]
    if isinstance(images, np.ndarray) and images[:1].flags.c_contiguous and mask.all():
        return images.reshape(n_images, mask.size)
    # A stored chunk is decoded once, unless the images that it is part of would fill the memory.
    stored = (getattr(images, "chunks", None) or (1,))[0]
    height = max(min(stored * -(-FEWEST_IMAGES // stored), MAPPED_VALUES // mask.size), 1)
    read_rows = partial(_read_pixels, images, mask, height)
    # Small blocks are still in cache when they are used.
    pixels = rows_view((n_images, size), read_rows, height, BATCH_VALUES)
    return pixels[0:n_images] if n_images * size <= COPIED_VALUES else pixels


def images_of(pixels: Any, lattice: Lattice) -> Floats:
    """The inverse of `pixels_of`, with NaN outside the mask."""
    if not is_dask(pixels):
        return lattice.images(pixels)
    return _map_images(lattice.images, pixels, lattice.shape)


def _inside(images: Any, mask: Flags) -> Block:
    rows = np.ascontiguousarray(as_block(images)).reshape(len(images), mask.size)
    if mask.all():
        return rows
    runs = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False)).reshape(-1, 2)
    return gather(rows, as_int64(runs), threads_for(rows.size))


def _read_pixels(images: Sliceable, mask: Flags, height: int, rows: slice) -> Block:
    if is_view(images) and images.flags.c_contiguous:
        return _inside(images[rows], mask)
    # Whole images are copied on the way, and the mask may be a small part of them.
    step = height * max(COPIED_VALUES // (height * mask.size), 1)
    parts = [
        _inside(images[rows.start + batch.start : rows.start + batch.stop], mask)
        for batch in batches(rows.stop - rows.start, step)
    ]
    return (
        parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, np.count_nonzero(mask)), "f"), *parts])
    )


def find_mask(images: Sliceable, weights: Floats | None) -> Flags:
    """The pixels that any image of some weight has. Only those that the first lacks are looked for."""
    counts = np.ones(images.shape[0], bool) if weights is None else weights > 0
    first = int(counts.argmax())
    lacking: Flags = np.isnan(as_floats(images[first : first + 1], "Y"))[0]

    def seen(values: Block, rows: slice) -> Flags:
        return np.asarray((values == values)[counts[rows]].any(axis=0))

    mask = ~lacking
    if lacking.any():
        mask[lacking] = over_curves(pixels_of(images, lacking), seen, partial(reduce, np.logical_or))
    if np.count_nonzero(mask) < 2:
        raise ValueError(f"the images need at least 2 pixels with data, but have {np.count_nonzero(mask)}")
    return mask


def _map_images(function: Callable[[Any], Any], images: Any, shape: tuple[int, ...]) -> Floats:
    """A lazy array of `function` applied to blocks of whole images. It gives this shape for each image."""
    axes = range(1, images.ndim)
    if any(len(images.chunks[axis]) > 1 for axis in axes):
        images = images.rechunk({0: "auto", **dict.fromkeys(axes, -1)})
    lazy: Floats = images.map_blocks(
        partial(serially, function),
        drop_axis=axes,
        new_axis=range(1, 1 + len(shape)),
        chunks=(images.chunks[0], *((length,) for length in shape)),
        meta=np.empty((0,) * (1 + len(shape))),
    )
    return lazy
