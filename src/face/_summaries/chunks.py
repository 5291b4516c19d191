"""Dask arrays: chunks are summarised where they live, and only summaries travel."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._errors import import_extra
from .._inputs.arrays import as_block
from .._runtime.progress import bar_options, shows_progress, with_progress
from .._runtime.threads import threads
from .._splines.design import Design
from .._typing import Block, Floats
from .summary import Summary, join, stack
from .sweep import sweep

_FAN_IN = 8  # results that one task combines

Part = TypeVar("Part")


def lazy_summary(
    Y: Any,
    design: Design,
    shift: Floats | None,
    weights: Floats | None,
    row_squares: bool,
    optimise: bool = True,
) -> Any:
    """Summarise each chunk once, and combine the summaries in a tree: across, then down.

    Dask would `optimise` a graph that is shared with others by repeating its tasks.
    """
    delayed = import_extra("dask", "dask").delayed
    whole = delayed(design, traverse=False)
    stretches = {
        j: (columns.start, whole.stretch(columns), None if shift is None else delayed(shift[columns]))
        for j, columns in chunk_slices(Y, 1).items()
    }
    chunks = Y.to_delayed(optimize_graph=optimise)
    batches = []
    for i, rows in chunk_slices(Y, 0).items():
        own_weights = None if weights is None else weights[rows]
        parts = [
            delayed(_summarise)(chunks[i, j], stretch, centre, own_weights, row_squares, (rows.start, left))
            for j, (left, stretch, centre) in stretches.items()
        ]
        batches.append(tree(join, parts))
    return tree(stack, batches)


def chunk_slices(Y: Any, axis: int) -> dict[int, slice]:
    """Where each chunk that is not empty lies along an axis."""
    ends = np.cumsum(Y.chunks[axis]).tolist()
    return {k: slice(ends[k] - size, ends[k]) for k, size in enumerate(Y.chunks[axis]) if size}


def tree(combine: Callable[[Sequence[Part]], Part], nodes: list[Any]) -> Any:
    """One lazy result from many, combined a few at a time and in order."""
    delayed = import_extra("dask", "dask").delayed
    while len(nodes) > 1:
        groups = [nodes[start : start + _FAN_IN] for start in range(0, len(nodes), _FAN_IN)]
        nodes = [delayed(serially)(combine, group) for group in groups]
    return nodes[0]


def compute(result: Any) -> Any:
    """The value of a lazy result, behind a bar if asked."""
    if not shows_progress():
        return result.compute()
    scheduler = import_extra("dask.base", "dask").get_scheduler(collections=[result])
    client: Any = getattr(scheduler, "__self__", None)
    if not hasattr(client, "futures_of"):
        with import_extra("tqdm.dask", "progress").TqdmCallback(**bar_options("reading")):
            return result.compute()
    # A cluster runs no callbacks, so it is asked for a token of each summary too.
    graph = dict(result.dask)
    watched = [key for key in graph if str(key).startswith(("_summarise-", "_apply_at-", "serially-"))]
    tokens = {f"token-{key}": (_token, key) for key in watched}
    futures = client.get(graph | tokens, [*tokens, result.key], sync=False)
    finished = import_extra("distributed", "dask").as_completed(futures)
    for _ in with_progress(futures, "reading"):
        next(finished)
    return futures[-1].result()


def _token(_: object) -> None:
    """Nothing, but only once its argument has been computed."""


def serially(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call with one thread, since Dask already runs a task on each core."""
    with threads(1):
        return function(*arguments)


def _summarise(
    chunk: Any,
    design: Design,
    shift: Floats | None,
    weights: Floats | None,
    row_squares: bool,
    origin: tuple[int, int],
) -> Summary:
    block = as_block(chunk)
    if block.shape[1:] != (design.n_points,) or (weights is not None and len(weights) != len(block)):
        raise ValueError(f"the chunk of Y at {origin} has shape {block.shape}, which is not what Y declares")
    whole = slice(0, len(block)), slice(0, design.n_points), block
    with threads(1):
        return sweep([whole], len(block), design, shift, weights, row_squares, origin)


def _whole_lines(Y: Any, axis: int) -> Any:
    """Y in chunks that are cut along `axis` only."""
    return Y.rechunk({axis: "auto", 1 - axis: -1}) if len(Y.chunks[1 - axis]) > 1 else Y


def reduce_chunks(
    Y: Any,
    axis: int,
    function: Callable[[Block, slice], Part],
    combine: Callable[[Sequence[Part]], Part],
) -> Part:
    """Apply `function` to chunks that are cut along `axis` only, where they live, and combine the results."""
    delayed = import_extra("dask", "dask").delayed
    Y = _whole_lines(Y, axis)
    chunks = Y.to_delayed().ravel()
    shared = delayed(function, traverse=False)
    parts = [delayed(_apply_at)(shared, chunks[k], place) for k, place in chunk_slices(Y, axis).items()]
    combined: Part = compute(tree(combine, parts))
    return combined


def _apply_at(function: Callable[[Block, slice], Part], chunk: Any, place: slice) -> Part:
    with threads(1):
        return function(as_block(chunk), place)


def map_curves(function: Callable[[Any], Floats], Y: Any, n_columns: int) -> Floats:
    """A lazy array of `function` applied to blocks of whole curves."""
    Y = _whole_lines(Y, 0)
    shared = import_extra("dask", "dask").delayed(function, traverse=False)
    lazy: Floats = Y.map_blocks(_apply, shared, chunks=(Y.chunks[0], (n_columns,)), meta=np.empty((0, 0)))
    return lazy


def map_rows(function: Callable[[Any, slice], Block], Y: Any) -> Floats:
    """A lazy array like Y, of `function` applied to the values and rows of blocks of whole curves."""
    shared = import_extra("dask", "dask").delayed(function, traverse=False)
    lazy: Floats = _whole_lines(Y, 0).map_blocks(_apply_to_rows, shared, meta=np.empty((0, 0)))
    return lazy


def _apply_to_rows(block: Any, function: Callable[[Any, slice], Floats], block_info: Any = None) -> Floats:
    return function(as_block(block), slice(*block_info[0]["array-location"][0]))


def _apply(block: Any, function: Callable[[Any], Floats]) -> Any:
    return serially(function, block)
