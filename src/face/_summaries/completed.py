"""Curves with given values in their gaps. Only the block that is being read is copied."""

from functools import partial
from typing import Any

import numpy as np

from .._inputs.arrays import as_block, is_dask
from .._typing import Floats, Integers, Sliceable
from .blocks import is_one_block, read, storage_chunks
from .chunks import map_rows


def completed(Y: Sliceable, n_missing: Integers, values: Floats) -> Sliceable:
    """Y with `values` in place of its NaN, row by row."""
    starts = np.append(0, n_missing.cumsum())
    if is_dask(Y):
        return map_rows(partial(_fill, starts=starts, values=values), Y)
    lazy = _Completed(Y, starts, values)
    return lazy[0 : Y.shape[0]] if is_one_block(Y) else lazy


def _fill(block: Any, rows: slice, starts: Integers, values: Floats) -> Floats:
    filled = np.array(as_block(block), float, order="C")
    filled[np.isnan(filled)] = values[starts[rows.start] : starts[rows.stop]]
    return filled


class _Completed:
    def __init__(self, Y: Sliceable, starts: Integers, values: Floats) -> None:
        self._Y = Y
        self._fill = partial(_fill, starts=starts, values=values)
        self.shape = Y.shape
        self.chunks = 1 if isinstance(Y, np.ndarray) else storage_chunks(Y)[0], Y.shape[1]

    def __getitem__(self, rows: slice) -> Floats:
        return self._fill(read(self._Y, rows, slice(0, self.shape[1])), rows)
