"""The one pass over the curves, and the small summary that it leaves."""

import math
from collections.abc import Sequence

import numpy as np

from .._kernels import gaps as gap_kernels
from .._kernels.threads import team
from .._splines.design import Design
from .._typing import Bits, Block, Floats, Integers
from .blocks import batches


class Summary:
    """Sums of X = Y - shift over the observed values.

    Without a given `shift`, each column's first observed value is taken, so that a large offset cancels
    no digits. It is NaN in a column with no observation yet.

    Attributes
    ----------
    projections
        X B, a row per curve.
    sums, total
        The column sums of X, and its sum of squares.
    squares
        Each row's sum of squares when it was read; `move` does not update it.
    gaps
        One bit per value, set where it is missing; None if nothing is.
    """

    def __init__(self, design: Design, n_curves: int, shift: Floats | None = None) -> None:
        n_points = len(design.t)
        self.design, self.n_curves = design, n_curves
        self.shift = np.full(n_points, np.nan) if shift is None else np.array(shift)
        self.projections = np.zeros((n_curves, design.basis.size))
        self.sums, self.squares, self.total = np.zeros(n_points), np.zeros(n_curves), 0.0
        self.gaps: Bits | None = None
        self._counts: tuple[Integers, Integers] | None = None

    def add(self, block: Block, rows: slice, columns: slice, origin: tuple[int, int] = (0, 0)) -> None:
        """Take in one block. `origin` is where this summary lies in Y, for error messages."""
        shift = self.shift[columns]
        skip_nan = _settle_shift(shift, block) or self.gaps is not None
        Z, squares, sums = self.design.project_block(block, shift, columns, skip_nan)
        total = float(squares.sum())
        if math.isnan(total) and not skip_nan:
            skip_nan = True
            Z, squares, sums = self.design.project_block(block, shift, columns, skip_nan)
            total = float(squares.sum())
        if not total < 1e280 or (skip_nan and np.isinf(shift).any()):
            raise _overflow_error(block, origin[0] + rows.start, origin[1] + columns.start)
        if skip_nan:
            if self.gaps is None:
                self.gaps = self._no_gaps()
            gap_kernels.mark(block, columns.start, self.gaps[rows], team(block.size))
        self.projections[rows] += Z
        self.squares[rows] += squares
        self.sums[columns] += sums
        self.total += total

    def _no_gaps(self) -> Bits:
        return np.zeros((self.n_curves, -(-len(self.shift) // 64)), np.uint64)

    def counts(self) -> tuple[Integers, Integers]:
        """How many values are observed in each row, and in each column. Ask once all blocks are in."""
        if self._counts is None:
            per_row, per_column = np.zeros(self.n_curves, np.int64), np.zeros(len(self.shift), np.int64)
            if self.gaps is not None:
                gap_kernels.count(self.gaps, per_row, per_column)
            self._counts = len(per_column) - per_row, self.n_curves - per_column
        return self._counts

    def deficits(self, weights: Floats | None = None) -> Floats | None:
        """The banded B'B of each curve's missing points, or None if there are none."""
        if self.gaps is None:
            return None
        grams = np.zeros((*self.projections.shape, self.design.order))
        self._add_missing(np.ones(len(self.shift)) if weights is None else weights, grams)
        return grams

    def _add_missing(self, d: Floats, out: Floats) -> None:
        if self.gaps is not None:
            B, order = (self.design.bands, self.design.first, self.design.run), self.design.order
            for rows in self._batches():
                gap_kernels.project(self.gaps[rows], *B, d, out[rows], order, self._team())

    def observed_sums(self, coefficients: Floats) -> Floats:
        """Column sums of one spline per curve, over the observed values only."""
        design, missing = self.design, np.zeros(len(self.shift))
        if self.gaps is not None:
            for rows in self._batches():
                x = np.ascontiguousarray(coefficients[rows])
                gap_kernels.expand(
                    self.gaps[rows], design.bands, design.first, x, missing, design.order, self._team()
                )
        return design.expand(coefficients.sum(axis=0)) - missing

    def move(self, step: Floats) -> None:
        """Become the summary of X - step."""
        design = self.design
        taken = step * (self.n_curves if self.gaps is None else self.counts()[1])
        self.total += float(step @ (taken - 2 * self.sums))
        self.sums -= taken
        self.shift += step
        self.projections -= design.project(step)
        self._add_missing(step, self.projections[..., None])

    def centre(self) -> None:
        """Move to the means of the observed values in each column."""
        self.move(self.sums / (self.n_curves if self.gaps is None else np.maximum(self.counts()[1], 1)))

    def _batches(self) -> list[slice]:
        return batches(self.n_curves, max(2**28 // len(self.shift), 64))

    def _team(self) -> int:
        return team(self.n_curves * len(self.shift) // 4)

    def _bits(self) -> Bits:
        return self._no_gaps() if self.gaps is None else self.gaps

    def copy(self) -> "Summary":
        """A summary that can be moved without changing this one."""
        twin = Summary(self.design, self.n_curves, self.shift)
        twin.projections, twin.sums = self.projections.copy(), self.sums.copy()
        twin.squares, twin.total, twin.gaps = self.squares, self.total, self.gaps
        return twin

    @staticmethod
    def stack(parts: Sequence["Summary"]) -> "Summary":
        """The summary of several sets of curves on one grid, in order."""
        shift = parts[0].shift
        for part in parts[1:]:
            shift = np.where(np.isnan(shift), part.shift, shift)
        moved = [part.copy() for part in parts]
        for part in moved:
            step = np.nan_to_num(shift - part.shift)
            if step.any():
                part.move(step)
        whole = Summary(parts[0].design, sum(part.n_curves for part in parts), shift)
        whole._pool(moved)
        whole.projections = np.concatenate([part.projections for part in moved])
        whole.squares = np.concatenate([part.squares for part in moved])
        whole.sums = np.sum([part.sums for part in moved], axis=0)
        if whole.gaps is not None:
            whole.gaps = np.concatenate([part._bits() for part in moved])
        return whole

    @staticmethod
    def join(parts: Sequence["Summary"]) -> "Summary":
        """The summary of one set of curves from consecutive stretches of the grid."""
        design = Design(parts[0].design.basis, np.concatenate([part.design.t for part in parts]))
        whole = Summary(design, parts[0].n_curves, np.concatenate([part.shift for part in parts]))
        whole._pool(parts)
        whole.sums = np.concatenate([part.sums for part in parts])
        start = 0
        for part in parts:
            whole.projections += part.projections
            whole.squares += part.squares
            if whole.gaps is not None and part.gaps is not None:
                word, bit = divmod(start, 64)
                target = whole.gaps[:, word:]
                target[:, : part.gaps.shape[1]] |= part.gaps << np.uint64(bit)
                if bit:
                    carried = part.gaps[:, : target.shape[1] - 1] >> np.uint64(64 - bit)
                    target[:, 1 : 1 + carried.shape[1]] |= carried
            start += len(part.shift)
        return whole

    def _pool(self, parts: Sequence["Summary"]) -> None:
        self.total = sum(part.total for part in parts)
        if any(part.gaps is not None for part in parts):
            self.gaps = self._no_gaps()


def _settle_shift(shift: Floats, block: Block) -> bool:
    """Give each NaN in `shift` its column's first observed value; return whether a gap was met."""
    unset = np.isnan(shift)
    if not unset.any():
        return False
    np.copyto(shift, block[0], where=unset)
    open_columns = np.isnan(shift).nonzero()[0]
    met_gap, row = len(open_columns) > 0, 1
    while len(open_columns) and row < len(block):
        stop = row + max(1, min(row, 2**20 // len(open_columns)))
        values = block[row:stop, open_columns]
        shift[open_columns] = values[np.isnan(values).argmin(axis=0), np.arange(len(open_columns))]
        open_columns, row = open_columns[np.isnan(shift[open_columns])], stop
    return met_gap


def _overflow_error(block: Block, top: int, left: int) -> ValueError:
    infinite = np.isinf(block)
    if not infinite.any():
        return ValueError("Y is too large to square in float64 (over about 1e135); rescale it")
    row, column = np.unravel_index(infinite.argmax(), block.shape)
    return ValueError(
        f"Y has an infinite value at row {top + row}, column {left + column}; "
        "correct it, or replace it with NaN to treat it as missing"
    )
