"""The pass itself: blocks of values go in, and a summary comes out."""

import math
from collections.abc import Iterable

import numpy as np

from .._errors import InfiniteValueError
from .._inputs.arrays import LARGEST_SUM
from .._kernels.sums import add_all
from .._splines.design import Design
from .._typing import Bits, Block, Floats
from .blocks import BATCH_VALUES
from .gaps import Gaps, no_gaps
from .summary import Summary, moved_columns

# The first curve is probed at this step, since a gap there saves trying the pass that ignores gaps.
_PROBE_STEP = 64


def sweep(
    blocks: Iterable[tuple[slice, slice, Block]],
    n_curves: int,
    design: Design,
    shift: Floats | None,
    weights: Floats | None,
    row_squares: bool,
    origin: tuple[int, int] = (0, 0),
    center: bool = False,
) -> Summary:
    """Summarise the blocks that tile some curves, and `center` them if asked.

    `origin` is where they lie in Y, for error messages.
    """
    n_points = design.n_points
    about = np.full(n_points, np.nan) if shift is None else shift
    if weights is None and (design.precision is not None or row_squares):
        row_weights: Floats | None = np.ones(n_curves)
    else:
        row_weights = weights
    is_plain = row_weights is None
    totals: tuple[Floats, Floats, Floats] | None = None
    bits: Bits | None = None

    for rows, columns, block in blocks:
        own_shift = about[columns]
        if shift is None and _settle_shift(own_shift, block, rows.start == 0):
            is_plain = False
        is_plain = is_plain and not _shows_a_gap(block[0, ::_PROBE_STEP])
        if is_plain:
            projected = design.project_block(block, own_shift, columns, None)
            total = add_all(projected[2][1])
            is_plain = not math.isnan(total)
        if not is_plain:
            own_weights = None if row_weights is None else row_weights[rows]
            bits = no_gaps(n_curves, n_points) if bits is None else bits
            projected = design.project_block(block, own_shift, columns, own_weights, bits[rows])
            total = add_all(projected[2][1])
        if not total < LARGEST_SUM or (shift is None and not is_plain and np.isinf(own_shift).any()):
            raise overflow_error(block, origin[0] + rows.start, origin[1] + columns.start)

        if block.shape == (n_curves, n_points):
            totals = projected
            continue
        totals = totals or _zeros(n_curves, design)
        totals[0][rows] += projected[0]
        totals[1][rows] += projected[1]
        totals[2][:, columns] += projected[2]

    projections, by_row, by_column = totals or _zeros(n_curves, design)
    gaps = Gaps(bits, n_points, weights) if bits is not None and np.count_nonzero(bits) else None
    sums, squares = by_column[0], by_column[1]
    if center and gaps is None:
        # In place: with many short curves, the fresh pages of a copy would cost a quarter of the fit.
        weight = n_curves if weights is None else add_all(weights)
        step = sums / weight
        projections -= design.project(step)
        sums, squares = moved_columns(sums, squares, step, weight)
        return Summary(design, about + step, projections, sums, squares, None, weights)
    summary = Summary(
        design, about, projections, sums, squares, gaps, weights, by_row if row_squares else None
    )
    return summary.centred() if center else summary


def _shows_a_gap(values: Block) -> bool:
    return math.isnan(values[values.argmax()])  # NumPy's quickest way to a NaN


def _zeros(n_curves: int, design: Design) -> tuple[Floats, Floats, Floats]:
    return np.zeros((n_curves, design.size)), np.zeros(n_curves), np.zeros((2, design.n_points))


def _settle_shift(shift: Floats, block: Block, is_top: bool) -> bool:
    """Give each column that lacks a shift its first observed value; return whether a gap was met."""
    if is_top:
        shift[:] = block[0]
    if not _shows_a_gap(shift):
        return False
    open_columns = np.isnan(shift).nonzero()[0]
    row = int(is_top)
    while len(open_columns) and row < len(block):
        stop = row + max(1, min(row, BATCH_VALUES // len(open_columns)))
        values = block[row:stop, open_columns]
        shift[open_columns] = values[np.isnan(values).argmin(axis=0), np.arange(len(open_columns))]
        open_columns = open_columns[np.isnan(shift[open_columns])]
        row = stop
    return True


def overflow_error(block: Block, top: int, left: int) -> ValueError:
    """The error for a block whose squares have no finite sum. It starts at this row and column of Y."""
    infinite = np.isinf(block)
    if not infinite.any():
        return ValueError("Y is too large to square in float64 (over about 1e135); rescale it")
    row, column = np.unravel_index(infinite.argmax(), block.shape)
    return InfiniteValueError(top + int(row), left + int(column))
