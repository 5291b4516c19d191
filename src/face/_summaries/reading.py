"""Reading of any source of curves into their summary."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from .._errors import import_extra
from .._inputs.arrays import as_block, check_enough_curves, is_dask
from .._runtime.progress import shows_progress, with_progress
from .._runtime.tasks import in_parallel
from .._splines.design import Design
from .._typing import Block, Floats, Sliceable
from .blocks import BATCH_VALUES, batches, blocks, is_one_block, stretches
from .chunks import Part, compute, lazy_summary, reduce_chunks
from .summary import Summary, warn_if_empty
from .sweep import sweep

_STRETCH_VALUES = 2**19  # a stretch of all the curves stays in cache while it is multiplied
_LEAST_STRETCH = 64  # points


def summarise(
    Y: Sliceable,
    design: Design,
    shift: Floats | None = None,
    *,
    weights: Floats | None = None,
    row_squares: bool = False,
    center: bool = False,
) -> Summary:
    """Read Y once. `Summary` explains the arguments, and `center` moves it to the column means."""
    n_curves, n_points = Y.shape
    if is_one_block(Y) and not shows_progress():
        whole = slice(0, n_curves), slice(0, n_points), as_block(Y)
        return sweep([whole], n_curves, design, shift, weights, row_squares, center=center)
    if is_dask(Y) and n_curves:
        summary: Summary = compute(lazy_summary(Y, design, shift, weights, row_squares))
        summary = replace(summary, design=design)
        return summary.centred() if center else summary
    return sweep(blocks(Y), n_curves, design, shift, weights, row_squares, center=center)


def over_channels(
    sources: Sequence[Sliceable],
    designs: Sequence[Design],
    shifts: Sequence[Floats | None],
    function: Callable[[int, Summary], Part],
    weights: Floats | None = None,
) -> list[Part]:
    """`summarise` each channel, and apply `function` to its place and its summary while that is in cache."""
    channels = list(zip(sources, designs, shifts, strict=True))
    computed = None
    if sources[0].shape[0] and all(map(is_dask, sources)):
        # One graph, so that a chunk which holds many channels is computed once.
        lazy = [lazy_summary(*arguments, weights, False, optimise=False) for arguments in channels]
        computed = compute(import_extra("dask", "dask").delayed(list)(lazy))

    def task(k: int) -> Part:
        if computed is None:
            return function(k, summarise(*channels[k], weights=weights))
        return function(k, replace(computed[k], design=designs[k]))

    in_memory = all(isinstance(source, np.ndarray) for source in sources)  # a file may not allow threads
    work = in_memory * sum(math.prod(source.shape) for source in sources)
    tasks = [partial(task, k) for k in range(len(channels))]
    results = zip(in_parallel(tasks, work), with_progress(tasks, "channels"), strict=True)
    return [result for result, _ in results]


def summarise_for_fit(Y: Sliceable, design: Design, center: bool, weights: Floats | None = None) -> Summary:
    """Read Y once, and summarise it about its column means, or about zero."""
    check_enough_curves(Y.shape[0])
    return summarise(Y, design, None if center else np.zeros(Y.shape[1]), weights=weights, center=center)


def summarise_new(Y: Sliceable, design: Design, mean: Floats, row_squares: bool = False) -> Summary:
    """Read curves that are to be scored by a model with this mean."""
    summary = summarise(Y, design, mean, row_squares=row_squares)
    if summary.gaps is not None:
        warn_if_empty(summary.counts())
    return summary


def without_curves(summary: Summary, Y: Sliceable, weights: Floats) -> Summary:
    """The summary with these weights, which are its own but for more zeros. Only those rows are read."""
    earlier = summary.present_weights()
    rows = np.flatnonzero(earlier != weights)
    sums = summary.sums.copy()
    squares = summary.squares.copy()
    for batch_rows in (rows[batch] for batch in batches(len(rows), _STRETCH_VALUES // len(sums))):
        values = np.vstack([as_block(Y[slice(i, i + 1)]) for i in batch_rows])
        taken = summarise(values, summary.design, summary.shift, weights=earlier[batch_rows])
        sums -= taken.sums
        squares -= taken.squares
    gaps = None if summary.gaps is None else summary.gaps.reweighted(weights)
    return replace(summary, sums=sums, squares=squares, gaps=gaps, weights=weights)


def over_curves(
    Y: Sliceable,
    function: Callable[[Block, slice], Part],
    combine: Callable[[Sequence[Part]], Part],
) -> Part:
    """Read Y once, apply `function` to the values and rows of blocks of whole curves, and combine."""
    if is_one_block(Y) and not shows_progress():
        return function(as_block(Y), slice(0, len(Y)))
    if is_dask(Y):
        return reduce_chunks(Y, 0, function, combine)
    parts = (function(values, rows) for rows, _, values in blocks(Y, whole_curves=True))
    return reduce(lambda earlier, later: combine([earlier, later]), parts)


def in_memory(Y: Sliceable) -> Floats:
    """A copy of Y, as floats."""
    if is_one_block(Y) or (is_dask(Y) and Y.shape[0]):
        return over_curves(Y, lambda values, _: np.array(values, float, order="C"), np.vstack)
    copy = np.empty(Y.shape)
    for rows, columns, values in blocks(Y) if len(copy) else ():
        copy[rows, columns] = values
    return copy


def over_batches(
    Y: Sliceable,
    design: Design,
    shift: Floats,
    function: Callable[[Summary, Block], Part],
    combine: Callable[[Sequence[Part]], Part],
    row_squares: bool = False,
) -> Part:
    """Summarise a few curves at a time, apply `function` to the summary and the values, and combine."""

    def of_block(values: Block, rows: slice) -> list[Part]:
        parts = []
        for batch in batches(len(values), BATCH_VALUES // design.size):
            count = batch.stop - batch.start
            whole = slice(0, count), slice(0, len(shift)), values[batch]
            summary = sweep([whole], count, design, shift, None, row_squares, (rows.start + batch.start, 0))
            parts.append(function(summary, values[batch]))
        return parts

    return combine(over_curves(Y, of_block, lambda lists: [part for parts in lists for part in parts]))


def over_points(
    Y: Sliceable,
    function: Callable[[Block, slice], Part],
    combine: Callable[[Sequence[Part]], Part],
) -> Part:
    """Apply `function` to each stretch of the grid, for all curves at once, and combine the results."""
    if is_dask(Y):
        return reduce_chunks(Y, 1, function, combine)
    with closing(stretches(Y, max(_STRETCH_VALUES // Y.shape[0], _LEAST_STRETCH))) as source:
        parts = (function(values, columns) for columns, values in source)
        return reduce(lambda earlier, later: combine([earlier, later]), parts)


def add_up(parts: Iterable[Floats]) -> Floats:
    """The sum of at least one array."""
    return reduce(operator.add, parts)
