"""Passes that look for spikes, and curves without them; `_kernels/spikes.pyx` defines them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inputs.arrays import View, as_block, as_int64, is_dask
from .._kernels import spikes as kernel
from .._runtime.threads import threads_for
from .._splines.design import Design
from .._typing import Block, Flags, Floats, Integers, Sliceable
from .blocks import storage_chunks
from .gaps import Gaps, no_gaps
from .reading import over_curves
from .summary import Summary

_TILE = 128, 64  # rows and columns; blocks of this depth keep the pass at full speed


@dataclass(frozen=True)
class Spikes:
    """Each spike's row, column and value, and which tests it fails, by row; and each curve's roughness.

    A curve's roughness is the mean square of its second differences.
    """

    rows: Integers
    columns: Integers
    values: Floats
    fails: Flags
    roughness: Floats

    def where(self, kept: Flags) -> "Spikes":
        """Some of the spikes."""
        return Spikes(
            self.rows[kept], self.columns[kept], self.values[kept], self.fails[kept], self.roughness
        )


def sample_heights(Y: Sliceable, columns: Sequence[Integers]) -> list[Floats]:
    """For each test, the kernel's `heights` of each curve at that test's columns. Y is read once."""

    def heights(values: Block, _: slice) -> Floats:
        return np.hstack([kernel.heights(values, as_int64(own), test) for test, own in enumerate(columns)])

    return np.split(over_curves(Y, heights, np.vstack), np.cumsum(list(map(len, columns)))[:-1], axis=1)


def find_spikes(Y: Sliceable, limits: Floats, lines: Sequence[slice] = (slice(0, None),)) -> Spikes:
    """Read Y once, and search each of the `lines` of points by itself, with a row of limits for each test.

    The roughness is that of the last line.
    """

    def find(values: Block, rows: slice) -> Spikes:
        failures = []  # Each is a place in an array of curves x points x tests.
        for line in lines:
            bits, roughness = kernel.find(values[:, line], limits[:, line], threads_for(values[:, line].size))
            tests, owners, words = np.unravel_index(np.flatnonzero(bits.ravel() != 0), bits.shape)
            flags = np.unpackbits(bits[tests, owners, words].astype("<u8").view(np.uint8), bitorder="little")
            hits, places = np.divmod(np.flatnonzero(flags.view(bool)), 64)
            points = line.start + 64 * words[hits] + places
            failures.append((owners[hits] * limits.shape[1] + points) * len(limits) + tests[hits])
        cells, tests = np.divmod(np.concatenate(failures), len(limits))
        cells, spike_of = np.unique(cells, return_inverse=True)
        fails = np.zeros((len(cells), len(limits)), bool)
        fails[spike_of, tests] = True
        owners, columns = np.divmod(cells, limits.shape[1])
        return Spikes(rows.start + owners, columns, values[owners, columns].astype(float), fails, roughness)

    return over_curves(Y, find, _one_after_another)


def _one_after_another(parts: Sequence[Spikes]) -> Spikes:
    return Spikes(
        *(np.concatenate(members) for members in zip(*(vars(p).values() for p in parts), strict=True))
    )


def without_spikes(Y: Sliceable, spikes: Spikes) -> Sliceable:
    """Y with NaN at the spikes. Only the block that is being read is copied."""
    if not len(spikes.rows):
        return Y
    if is_dask(Y):
        lazy: Any = Y
        blanked: Sliceable = lazy.map_blocks(_blank_chunk, spikes.rows, spikes.columns, meta=np.empty((0, 0)))
        return blanked

    def read(rows: slice, columns: slice) -> Block:
        values = Y[rows] if columns.stop - columns.start == Y.shape[1] else Y[rows, columns]
        return _blank(values, spikes.rows, spikes.columns, rows.start, columns.start)

    height, width = storage_chunks(Y)
    if in_memory := isinstance(Y, np.ndarray):
        height, width = max(height, _TILE[0]), max(width, _TILE[1])
    return View((Y.shape[0], Y.shape[1]), read, (height, width), reads_in_any_thread=in_memory)


def take_out(summary: Summary, spikes: Spikes) -> Summary:
    """The summary as if the spikes had been missing, which saves copying every block."""
    if not len(spikes.rows):
        return summary
    design = summary.design
    rows = spikes.rows
    columns = spikes.columns
    n_points = len(summary.shift)
    x = spikes.values - summary.shift[columns]
    weighted = x if summary.weights is None else x * summary.weights[rows]
    cells = rows * design.size + design.first[columns] + np.arange(design.order)[:, None]
    terms = design.bands[: design.order, columns] * (x * design.point_weights[columns])
    taken = np.bincount(cells.ravel(), terms.ravel(), summary.projections.size)
    bits = no_gaps(summary.n_curves, n_points) if summary.gaps is None else summary.gaps.bits.copy()
    np.bitwise_or.at(bits, (rows, columns // 64), np.uint64(1) << (columns % 64).astype(np.uint64))
    return replace(
        summary,
        projections=summary.projections - taken.reshape(summary.projections.shape),
        sums=summary.sums - np.bincount(columns, weighted, n_points),
        squares=summary.squares - np.bincount(columns, weighted * x, n_points),
        gaps=Gaps(bits, n_points, summary.weights),
        kept_grams=None,
    )


def despiked(Y: Sliceable, limits: Floats | None, design: Design) -> Sliceable:
    """New curves as a model with these limits reads them; None is for a model that is not robust."""
    if limits is None or not Y.shape[0]:
        return Y
    return without_spikes(Y, find_spikes(Y, limits, [line.points for line in design.lines]))


def _blank(values: Any, rows: Integers, columns: Integers, top: int, left: int) -> Block:
    block = as_block(values)
    within = slice(*rows.searchsorted([top, top + len(block)]))
    rows = rows[within] - top
    columns = columns[within] - left
    inside = (columns >= 0) & (columns < block.shape[1])
    if inside.any():
        block = block.copy(order="K")
        block[rows[inside], columns[inside]] = np.nan
    return block


def _blank_chunk(values: Any, rows: Integers, columns: Integers, block_info: Any = None) -> Block:
    (top, _), (left, _) = block_info[0]["array-location"]
    return _blank(values, rows, columns, top, left)
