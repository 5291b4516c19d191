"""Dask arrays: chunks are summarised where they live, and only summaries travel."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._errors import import_extra
from .._inputs.arrays import as_block
from .._kernels.threads import threads
from .._splines.design import Design
from .._typing import Floats
from .summary import Summary

_FAN_IN = 8


def summarise_chunks(Y: Any, design: Design, shift: Floats | None, progress: bool) -> Summary:
    """Summarise each chunk once, and combine the summaries in a tree: across, then down."""
    delayed = import_extra("dask", "dask").delayed
    tops, lefts = (np.cumsum([0, *sizes]).tolist() for sizes in Y.chunks)
    stretches = {}
    for j in np.flatnonzero(Y.chunks[1]):
        columns = slice(lefts[j], lefts[j + 1])
        stretch = delayed(Design)(delayed(design.basis, traverse=False), design.t[columns])
        stretches[j] = stretch, None if shift is None else delayed(shift[columns])
    chunks, bands = Y.to_delayed(), []
    for i in np.flatnonzero(Y.chunks[0]):
        row = [delayed(_summarise)(chunks[i, j], *stretches[j], (tops[i], lefts[j])) for j in stretches]
        bands.append(_tree(delayed, Summary.join, row))

    with import_extra("tqdm.dask", "progress").TqdmCallback(desc="reading") if progress else nullcontext():
        summary: Summary = _tree(delayed, Summary.stack, bands).compute()
    summary.design = design
    return summary


def _tree(delayed: Any, combine: Callable[[Sequence[Summary]], Summary], nodes: list[Any]) -> Any:
    while len(nodes) > 1:
        groups = [nodes[start : start + _FAN_IN] for start in range(0, len(nodes), _FAN_IN)]
        nodes = [delayed(_serially)(combine, group) for group in groups]
    return nodes[0]


def _serially(function: Callable[..., Any], *arguments: Any) -> Any:
    with threads(1):  # Dask already runs a task per core
        return function(*arguments)


def _summarise(chunk: Any, design: Design, shift: Floats | None, origin: tuple[int, int]) -> Summary:
    block = as_block(chunk)
    if block.shape[1:] != design.t.shape:
        raise ValueError(f"the chunk of Y at {origin} has shape {block.shape}, which is not what Y declares")
    summary = Summary(design, len(block), shift)
    with threads(1):
        summary.add(block, slice(0, len(block)), slice(0, len(design.t)), origin)
    return summary


def map_curves(function: Callable[[Any], Floats], Y: Any, n_columns: int) -> Floats:
    """A lazy array of `function` applied to blocks of whole curves."""
    if len(Y.chunks[1]) > 1:
        Y = Y.rechunk({0: "auto", 1: -1})
    shared = import_extra("dask", "dask").delayed(function, traverse=False)
    lazy: Floats = Y.map_blocks(_apply, shared, chunks=(Y.chunks[0], (n_columns,)), meta=np.empty((0, 0)))
    return lazy


def _apply(block: Any, function: Callable[[Any], Floats]) -> Any:
    return _serially(function, block)
