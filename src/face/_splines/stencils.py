"""Second differences of pixels along every axis; `_kernels/bends.h` has the formula."""

import numpy as np

from .._kernels.bends import sum_bends
from .._runtime.threads import threads_for, use_avx2
from .._typing import Block, Floats, Indices

_STRIP = 2048  # pixels; every axis is done for so many before the next, while their values are in cache


class Stencils:
    """A pixel's roughness is its mean squared second difference, along the axes where it has one.

    `neighbours` is that of a `Lattice`.

    Attributes
    ----------
    counts
        The number of those axes, at each pixel.
    """

    def __init__(self, neighbours: Indices) -> None:
        pixels = np.arange(neighbours.shape[2])
        offsets = neighbours - pixels
        is_whole = np.asarray(offsets.all(axis=1))
        self.counts = is_whole.sum(axis=0)
        self._shares: Floats = 1 / np.maximum(self.counts, 1)

        runs = []
        for (before, after), whole in zip(offsets, is_whole, strict=True):
            is_new = (
                (np.diff(before, prepend=0) != 0) | (np.diff(after, prepend=0) != 0) | (pixels % _STRIP == 0)
            )
            starts = np.flatnonzero(is_new)
            stops = np.append(starts[1:], len(pixels))
            runs.append(np.column_stack([starts, stops, before[starts], after[starts]])[whole[starts]])
        every = np.concatenate(runs, dtype=np.int64)
        self._runs = every[np.argsort(every[:, 0] // _STRIP, kind="stable")]

    def by_point(self, values: Block, shift: Floats, weights: Floats) -> Floats:
        """The roughness of values - shift, summed over the rows under their weights."""
        return self._sum(values, shift, weights, True) * self._shares

    def by_curve(self, values: Block, shift: Floats, weights: Floats) -> Floats:
        """The same, summed over the pixels under theirs."""
        return self._sum(values, shift, weights * self._shares, False)

    def _sum(self, values: Block, shift: Floats, weights: Floats, sum_rows: bool) -> Floats:
        rows = values if values.strides[1] == values.itemsize else np.ascontiguousarray(values)
        return sum_bends(rows, shift, self._runs, weights, sum_rows, threads_for(rows.size), use_avx2())
