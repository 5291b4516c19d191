"""Images as curves of their pixels. Only the block that is read is copied."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .._inputs.arrays import as_block, as_floats, as_int64, is_dask
from .._kernels.gather import gather
from .._runtime.threads import threads_for
from .._splines.lattice import Lattice
from .._typing import Block, Flags, Floats, Sliceable
from .blocks import BATCH_VALUES, COPIED_VALUES, MAPPED_VALUES, batches, is_view
from .chunks import serially
from .reading import over_curves
from .views import rows_view

_FEWEST = 16  # images in a block, since each block costs as much again as a few images do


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
    height = max(min(stored * -(-_FEWEST // stored), MAPPED_VALUES // mask.size), 1)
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
