"""Curves with given values in their gaps, and some of the curves. Only the block that is read is copied."""

from functools import partial
from typing import Any

import numpy as np

from .._inputs.arrays import as_block, as_int64, is_dask
from .._kernels.gaps import fill
from .._runtime.threads import threads_for
from .._typing import Floats, Integers, Sliceable
from .blocks import BATCH_VALUES, is_one_block, read, storage_chunks
from .chunks import map_rows


def completed(Y: Sliceable, n_missing: Integers, values: Floats) -> Sliceable:
    """Y with `values` in place of its NaN, row by row."""
    starts = np.append(0, as_int64(n_missing).cumsum())
    if is_dask(Y):
        return map_rows(partial(_fill, starts=starts, values=values), Y)
    lazy = _Completed(Y, starts, values)
    return lazy[0 : Y.shape[0]] if is_one_block(Y) else lazy


def _fill(block: Any, rows: slice, starts: Integers, values: Floats) -> Floats:
    block = as_block(block)
    filled = fill(block, values, starts[rows.start : rows.stop + 1], threads_for(block.size))
    if filled is None:
        raise ValueError(
            "Y has other gaps than when it was first read; it must not change while it is in use"
        )
    return filled


class _Completed:
    def __init__(self, Y: Sliceable, starts: Integers, values: Floats) -> None:
        self._Y = Y
        self._fill = partial(_fill, starts=starts, values=values)
        self.shape = Y.shape
        self.chunks = 1 if isinstance(Y, np.ndarray) else storage_chunks(Y)[0], Y.shape[1]

    def __getitem__(self, rows: slice) -> Floats:
        return self._fill(read(self._Y, rows, slice(0, self.shape[1])), rows)


def some_rows(Y: Sliceable, rows: Integers) -> Sliceable:
    """These rows of Y, which are in rising order."""
    indexable: Any = Y
    return indexable[rows] if is_dask(Y) or is_one_block(Y) else _SomeRows(Y, rows)


class _SomeRows:
    def __init__(self, Y: Sliceable, rows: Integers) -> None:
        self._Y = Y
        self._rows = rows
        self.shape = len(rows), Y.shape[1]
        self.chunks = 1, Y.shape[1]

    def __getitem__(self, places: slice) -> Floats:
        rows = self._rows[places]
        columns = slice(0, self.shape[1])
        stretches = rows // max(BATCH_VALUES // self.shape[1], 1)
        near = np.split(rows, np.flatnonzero(np.diff(stretches)) + 1)
        return np.vstack([read(self._Y, slice(own[0], own[-1] + 1), columns)[own - own[0]] for own in near])
