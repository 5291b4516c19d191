"""Reading an array block by block: in bounded memory, and with a chance for Ctrl-C between blocks."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from ._errors import import_extra
from ._inputs import as_block
from ._typing import Block, Sliceable

_IN_MEMORY_VALUES = 2**28  # per block, where a block is a view; about 0.1 s of work
_MAPPED_VALUES = 2**25  # the same for a view that may have to come from a slow disk
_COPIED_VALUES = 2**22  # per block, where it is read or converted; it is still in cache for the pass

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], progress: bool, label: str) -> Iterable[Item]:
    """`items`, behind a tqdm bar if asked."""
    if not progress:
        return items
    bar: Iterable[Item] = import_extra("tqdm.auto", "progress").tqdm(items, desc=label)
    return bar


def batches(length: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` items, and at least one."""
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def _block_shape(Y: Sliceable) -> tuple[int, int]:
    """Whole rows where possible; otherwise whole storage chunks, so that none is decoded twice."""
    n_rows, n_columns = Y.shape
    values, chunk = _COPIED_VALUES, getattr(Y, "chunksize", None) or getattr(Y, "chunks", None) or (1, 1)
    if isinstance(Y, np.ndarray):
        if Y.dtype in (np.float64, np.float32) and Y.flags.aligned and not np.ma.isMaskedArray(Y):
            values = _MAPPED_VALUES if isinstance(Y, np.memmap) else _IN_MEMORY_VALUES
        chunk = (2048 if abs(Y.strides[0]) < abs(Y.strides[1]) else 8, 64)
    rows, columns = max(min(int(chunk[0]), n_rows), 1), int(chunk[1])
    if rows * n_columns <= values:
        return rows * (values // (rows * n_columns)), n_columns
    return rows, columns * max(values // (rows * columns), 1)


def read(Y: Sliceable, rows: slice, columns: slice) -> Block:
    """One block, ready for the kernels."""
    shape = rows.stop - rows.start, columns.stop - columns.start
    block = as_block(Y[rows] if shape[1] == Y.shape[1] else Y[rows, columns])
    if block.shape != shape:
        raise ValueError(f"Y has shape {Y.shape}, but gave shape {block.shape} for a slice of shape {shape}")
    return block


def blocks(Y: Sliceable, progress: bool = False) -> Iterator[tuple[slice, slice, Block]]:
    """The rows, columns and values of each block of Y."""
    height, width = _block_shape(Y)
    places = list(itertools.product(batches(Y.shape[0], height), batches(Y.shape[1], width)))
    for rows, columns in with_progress(places, progress, "reading"):
        yield rows, columns, read(Y, rows, columns)


def column_blocks(Y: Sliceable) -> list[slice]:
    """Stretches of the grid, each small enough to hold for all curves at once."""
    return batches(Y.shape[1], max(_COPIED_VALUES // 8 // Y.shape[0], 64))
