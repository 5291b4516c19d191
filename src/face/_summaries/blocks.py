"""Reading an array block by block: in bounded memory, and with a chance for Ctrl-C between blocks."""

import itertools
import tempfile
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import IO, Any, TypeGuard

import numpy as np

from .._inputs.arrays import View, as_block, is_dask, is_instance
from .._runtime.progress import with_progress
from .._runtime.threads import threads_for
from .._typing import Block, Sliceable

_IN_MEMORY_VALUES = 2**28  # per block, where a block is a view; about 0.1 s of work
MAPPED_VALUES = 2**25  # the same for a view that may have to come from a slow disk
COPIED_VALUES = 2**22 - 2**10  # per block, where it is read or converted; under 32 MiB, malloc reuses memory
BATCH_VALUES = 2**20  # in a temporary array that is made for a few rows at a time
# An array of so many values stays in cache, but a stretch of fewer points is slow to work on.
_CACHED_VALUES, _LEAST_CACHED_POINTS = 2**18, 64
_READ_AHEAD = 3  # blocks
_BY_ROW_TILE = 8, 64  # the least rows and columns that the pass reads at full speed
_BY_COLUMN_TILE = 2048, 64


def batches(length: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` items, and at least one."""
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def cached_stretches(n_points: int, values_by_point: int) -> list[slice]:
    """Stretches of a grid on which an array with so many values for each point stays in cache."""
    return batches(n_points, max(_CACHED_VALUES // values_by_point, _LEAST_CACHED_POINTS))


def storage_chunks(Y: Sliceable) -> tuple[int, int]:
    """The rows and columns that are best read together."""
    if isinstance(Y, np.ndarray):
        return _BY_COLUMN_TILE if abs(Y.strides[0]) < abs(Y.strides[1]) else _BY_ROW_TILE
    rows, columns = getattr(Y, "chunksize" if is_dask(Y) else "chunks", None) or (1, 1)
    return int(rows), int(columns)


def is_view(Y: Sliceable) -> TypeGuard[Block]:
    """Whether the kernels read Y as it is."""
    is_float = isinstance(Y, np.ndarray) and Y.dtype in (np.float64, np.float32) and Y.flags.aligned
    return is_float and not np.ma.isMaskedArray(Y)


def _block_shape(Y: Sliceable) -> tuple[int, int]:
    """Whole rows where possible; otherwise whole storage chunks, so that none is decoded twice."""
    n_rows, n_columns = Y.shape
    values = getattr(Y, "block_values", None) or COPIED_VALUES
    if is_view(Y):
        values = MAPPED_VALUES if isinstance(Y, np.memmap) else _IN_MEMORY_VALUES
    chunk = storage_chunks(Y)
    rows = max(min(int(chunk[0]), n_rows), 1)
    columns = int(chunk[1])
    if rows * n_columns <= values:
        return rows * (values // (rows * n_columns)), n_columns
    return rows, columns * max(values // (rows * columns), 1)


def read(Y: Sliceable, rows: slice, columns: slice) -> Block:
    """One block, ready for the kernels."""
    shape = rows.stop - rows.start, columns.stop - columns.start
    source: Any = Y
    values: Any
    if is_instance(source, "h5py", "Dataset") and source.id.get_offset() is not None and all(shape):
        # Slicing would first fill the block with zeros. A contiguous data set has no part that needs them.
        source.read_direct(values := np.empty(shape, source.dtype), (rows, columns))
    else:
        values = source[rows] if shape[1] == Y.shape[1] else source[rows, columns]
    block = as_block(values.compute() if is_dask(values) else values)  # NumPy's conversion would drop a mask
    if block.shape != shape:
        raise ValueError(f"Y has shape {Y.shape}, but gave shape {block.shape} for a slice of shape {shape}")
    return block


def is_one_block(Y: Sliceable) -> TypeGuard[Block]:
    """Whether Y is in memory, and small enough to need no plan of blocks."""
    return type(Y) is np.ndarray and 0 < Y.size <= COPIED_VALUES


def blocks(Y: Sliceable, whole_curves: bool = False) -> Iterator[tuple[slice, slice, Block]]:
    """The rows, columns and values of each block of Y."""
    height, width = _block_shape(Y)
    if whole_curves and width < Y.shape[1]:
        width = Y.shape[1]
        most = MAPPED_VALUES
        if type(Y) is np.ndarray:
            most = _IN_MEMORY_VALUES if is_view(Y) else COPIED_VALUES
        height = min(height, max(most // width, 1))
    tops = sorted({*range(0, Y.shape[0], height), *(Y.breaks if isinstance(Y, View) else ()), Y.shape[0]})
    places = list(itertools.product(map(slice, tops, tops[1:]), batches(Y.shape[1], width)))
    # Only these are known to allow reading from another thread, into an array of its own each time.
    from_file = is_instance(Y, "h5py", "Dataset") or is_instance(Y, "zarr", "Array")
    ahead = (
        (from_file or getattr(Y, "reads_in_any_thread", False))
        and len(places) > 1
        and threads_for(COPIED_VALUES) > 1
    )
    values = _read_ahead(Y, places) if ahead else (read(Y, *place) for place in places)
    with closing(values):
        for (rows, columns), block in zip(with_progress(places, "reading"), values, strict=True):
            yield rows, columns, block


def stretches(Y: Sliceable, width: int) -> Generator[tuple[slice, Block], None, None]:
    """The columns and values of stretches of about this width, for all the curves at once.

    Each storage chunk is decoded once. If that would hold too much in memory, Y goes by way of a file.
    """
    n_rows, n_columns = Y.shape
    chunk_rows, chunk_columns = (1, 1) if isinstance(Y, np.ndarray) else storage_chunks(Y)
    step = -(-width // chunk_columns) * chunk_columns
    if chunk_columns > width and n_rows * min(step, n_columns) > max(COPIED_VALUES, chunk_rows * step):
        with tempfile.TemporaryFile() as file:
            yield from stretches(_copied_to(file, Y), width)
        return
    for columns in with_progress(batches(n_columns, step), "reading"):
        values = read(Y, slice(0, n_rows), columns)
        for stretch in batches(values.shape[1], width):
            yield slice(columns.start + stretch.start, columns.start + stretch.stop), values[:, stretch]


def _copied_to(file: IO[bytes], Y: Sliceable) -> Block:
    """Y as a map of this file. It is not written through the map, where a full disk would be a crash."""
    for rows, columns, values in blocks(Y):
        for i, row in enumerate(values, rows.start):
            file.seek(8 * (i * Y.shape[1] + columns.start))
            file.write(row.astype(np.float64).tobytes())
    file.flush()
    return np.memmap(file, np.float64, "r", shape=tuple(Y.shape))


def _read_ahead(Y: Sliceable, places: list[tuple[slice, slice]]) -> Generator[Block, None, None]:
    """The blocks, read a few ahead of the one in use."""
    reader = ThreadPoolExecutor(1)
    coming = deque[Future[Block]]()
    try:
        for place in places:
            coming.append(reader.submit(read, Y, *place))
            if len(coming) > _READ_AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    finally:
        reader.shutdown(cancel_futures=True)
