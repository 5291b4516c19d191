"""Curves with their gaps filled, some of the curves, and curves side by side.

Each stays lazy: a Dask array gives a Dask array, and any other large source a `View`.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._errors import import_extra
from .._inputs.arrays import as_int64, is_dask
from .._inputs.view import View
from .._kernels.gaps import fill
from .._runtime.threads import threads_for
from .._typing import Block, Floats, Integers, Sliceable
from .blocks import BATCH_VALUES, COPIED_VALUES, is_one_block, read, storage_chunks
from .chunks import map_rows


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


def mapped(Y: Sliceable, function: Callable[[Block, slice], Floats]) -> Sliceable:
    """The curves that `function` makes of the values and the rows of each block of whole curves."""
    if is_dask(Y):
        return map_rows(function, Y)
    return rows_view((Y.shape[0], Y.shape[1]), lambda rows: function(_whole_rows(Y, rows), rows), _height(Y))


def _whole_rows(Y: Sliceable, rows: slice) -> Block:
    return read(Y, rows, slice(0, Y.shape[1]))


def _height(Y: Sliceable) -> int:
    if is_dask(Y):
        return int(getattr(Y, "chunksize", (1,))[0])
    return 1 if isinstance(Y, np.ndarray) else storage_chunks(Y)[0]


def completed(Y: Sliceable, n_missing: Integers, values: Floats) -> Sliceable:
    """Y with `values` in place of its NaN, row by row."""
    lazy = mapped(Y, partial(_fill, starts=np.append(0, as_int64(n_missing).cumsum()), values=values))
    return lazy[0 : Y.shape[0]] if is_one_block(Y) else lazy


def _fill(block: Block, rows: slice, starts: Integers, values: Floats) -> Floats:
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
    """These rows of Y, which are in rising order."""
    if is_dask(Y) or is_one_block(Y):
        indexed: Sliceable = Y[rows]
        return indexed

    def read_rows(places: slice) -> Block:
        wanted = rows[places]
        stretches = wanted // max(BATCH_VALUES // Y.shape[1], 1)
        groups = np.split(wanted, np.flatnonzero(np.diff(stretches)) + 1)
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
