"""Images as curves of their pixels. Only the block that is read is copied."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np

from .._errors import InfiniteValueError
from .._inputs.arrays import as_block, as_floats, as_int64, is_dask
from .._kernels.gather import gather
from .._runtime.threads import threads_for
from .._typing import Block, Flags, Floats, Sliceable
from .blocks import BATCH_VALUES, COPIED_VALUES, MAPPED_VALUES, batches, is_view
from .chunks import serially
from .reading import over_curves

_FEWEST = 16  # images in a block, since each block costs as much again as a few images do


def pixels_of(images: Sliceable, mask: Flags) -> Sliceable:
    """A row for each image, of its pixels inside the mask."""
    if is_dask(images):
        size = int(np.count_nonzero(mask))
        return map_images(partial(_inside, mask=mask), images, (size,))
    n_images = images.shape[0]
    if isinstance(images, np.ndarray) and images[:1].flags.c_contiguous and mask.all():
        return images.reshape(n_images, mask.size)
    pixels = _Pixels(images, mask)
    return pixels[0:n_images] if math.prod(pixels.shape) <= COPIED_VALUES else pixels


def _inside(images: Any, mask: Flags) -> Block:
    rows = np.ascontiguousarray(as_block(images)).reshape(len(images), mask.size)
    if mask.all():
        return rows
    runs = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False)).reshape(-1, 2)
    return gather(rows, as_int64(runs), threads_for(rows.size))


class _Pixels:
    def __init__(self, images: Sliceable, mask: Flags) -> None:
        self._images = images
        self._mask = mask
        self.shape = images.shape[0], int(np.count_nonzero(mask))
        # A stored chunk is decoded once, unless the images that it is part of would fill the memory.
        stored = (getattr(images, "chunks", None) or (1,))[0]
        height = stored * -(-_FEWEST // stored)
        self.chunks = max(min(height, MAPPED_VALUES // mask.size), 1), self.shape[1]
        self.block_values = BATCH_VALUES  # so that the copy is still in cache when it is used

    def __getitem__(self, rows: slice) -> Block:
        images = self._images
        if is_view(images) and images.flags.c_contiguous:
            return _inside(images[rows], self._mask)
        # Whole images are copied on the way, and the mask may be a small part of them.
        height = self.chunks[0] * max(COPIED_VALUES // (self.chunks[0] * self._mask.size), 1)
        parts = [
            _inside(images[rows.start + few.start : rows.start + few.stop], self._mask)
            for few in batches(rows.stop - rows.start, height)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, self.shape[1]), "f"), *parts])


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


def map_images(function: Callable[[Any], Any], images: Any, shape: tuple[int, ...]) -> Floats:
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


@contextmanager
def naming_pixels(mask: Flags) -> Iterator[None]:
    """Report an infinite value by its pixel, since users have not seen the columns."""
    try:
        yield
    except InfiniteValueError as error:
        image, column = error.args
        raise InfiniteValueError(image, tuple(np.argwhere(mask)[column].tolist())) from None
