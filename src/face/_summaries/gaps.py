"""Which values are missing, and the sums over them that `_kernels/gaps.h` defines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._inputs.arrays import as_int64
from .._kernels import gaps as kernel
from .._kernels.projection import aligned_zeros
from .._runtime.cached import cached_property
from .._runtime.threads import threads_for
from .._splines.design import Design
from .._typing import Bits, Floats, Integers
from .blocks import batches

_VALUES_PER_CALL = 2**29  # under a second of work, so that Ctrl-C is answered


def no_gaps(n_curves: int, n_points: int) -> Bits:
    """The bits of complete curves."""
    return np.zeros((n_curves, -(-n_points // 64)), np.uint64)


@dataclass(frozen=True)
class Gaps:
    """One bit for each value, set where it is missing; and the weight of each curve, or None for ones."""

    bits: Bits
    n_points: int
    weights: Floats | None = None

    @cached_property
    def per_curve(self) -> Integers:
        """How many values each curve lacks."""
        return kernel.count_by_curve(self.bits)

    @cached_property
    def incomplete(self) -> Integers:
        """The rows of the curves that lack any value."""
        return as_int64(self.per_curve.nonzero()[0])

    @cached_property
    def has_empty_curves(self) -> bool:
        """Whether any curve lacks every value."""
        return bool(self.per_curve[self.per_curve.argmax()] == self.n_points)

    @cached_property
    def starts(self) -> Integers:
        """Where each curve's missing values start if all are listed row by row, and where the last end."""
        starts = np.zeros(len(self.bits) + 1, np.int64)
        self.per_curve.cumsum(out=starts[1:])
        return starts

    @cached_property
    def per_point(self) -> Integers:
        """How many curves lack each point."""
        return kernel.count_by_point(self.bits, self.incomplete)[: self.n_points]

    @cached_property
    def weight_per_point(self) -> Floats:
        """The total weight of the curves that lack each point."""
        return self.per_point.astype(float) if self.weights is None else self._sum_weights(self.weights)

    def reweighted(self, weights: Floats) -> "Gaps":
        """A copy of the gaps, with the counts that have been made of them, for curves of other weights."""
        twin = Gaps(self.bits, self.n_points, weights)
        vars(twin).update(per_curve=self.per_curve, per_point=self.per_point)
        return twin

    def unpack(self, rows: slice | Integers, points: slice | None = None) -> NDArray[np.uint8]:
        """An array for the curves in `rows`, with 1 where a value is missing and 0 elsewhere.

        It has all the points, or a stretch of them that starts at a multiple of 64.
        """
        points = points or slice(0, self.n_points)
        octets = self.bits[rows, points.start // 64 : -(-points.stop // 64)].astype("<u8").view(np.uint8)
        return np.unpackbits(octets, axis=1, count=points.stop - points.start, bitorder="little")

    def grams(self, design: Design, rows: Integers) -> Floats:
        """The missing Gram of these curves: the band of B'PB over the points that each lacks."""
        out = aligned_zeros(len(rows), design.gram_band.size).reshape(len(rows), *design.gram_band.shape)
        self._sum(kernel.GRAMS, design, rows, out, design.point_weights[None])
        return out

    def projections(self, design: Design, y: Floats) -> Floats:
        """For each incomplete curve, B'Py over the points that it lacks."""
        out = np.zeros((len(self.incomplete), design.size))
        self._sum(
            kernel.PROJECTIONS, design, self.incomplete, out[..., None], (y * design.point_weights)[None]
        )
        return out

    def sum_splines(self, design: Design, coefficients: Floats, rows: Integers) -> Floats:
        """At each point, the sum of one spline for each of these curves that lacks it."""
        out = np.zeros((self._threads_for(len(rows)), self.n_points))
        self._sum(kernel.SPLINES, design, rows, coefficients[..., None], out)
        return np.asarray(out.sum(axis=0))

    def _sum_weights(self, weights: Floats) -> Floats:
        out = np.zeros((self._threads_for(len(weights)), self.n_points))
        unused = np.zeros(self.n_points, np.int32)
        rows = np.arange(len(weights), dtype=np.int64)
        per_curve = weights.reshape(-1, 1, 1)
        kernel.sum_gaps(kernel.WEIGHTS, self.bits, rows, out, unused, unused, 1, per_curve, out, len(out))
        return np.asarray(out.sum(axis=0))

    def _sum(self, kind: int, design: Design, rows: Integers, per_curve: Floats, per_point: Floats) -> None:
        B = design.bands, design.first, design.run, design.order
        n_threads = self._threads_for(len(rows))
        for batch in batches(len(rows), max(_VALUES_PER_CALL // self.n_points, n_threads)):
            kernel.sum_gaps(
                kind, self.bits, as_int64(rows[batch]), *B, per_curve[batch], per_point, n_threads
            )

    def _threads_for(self, n_curves: int) -> int:
        return threads_for(n_curves * self.n_points // 4)


def join_bits(parts: Sequence[Bits | None], widths: Sequence[int], n_curves: int) -> Bits:
    """The bits of consecutive stretches of the grid, side by side. None is a stretch with no gap."""
    whole = no_gaps(n_curves, sum(widths))
    for part, start in zip(parts, np.cumsum([0, *widths[:-1]]).tolist(), strict=True):
        if part is None:
            continue
        word, bit = divmod(start, 64)
        target = whole[:, word:]
        target[:, : part.shape[1]] |= part << np.uint64(bit)
        if bit:
            carried = part[:, : target.shape[1] - 1] >> np.uint64(64 - bit)
            target[:, 1 : 1 + carried.shape[1]] |= carried
    return whole
