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
from .summary import Summary

# The first curve is probed at this step, since a gap there saves trying the pass that ignores gaps.
_PROBE_STEP = 64
_MENDING_COST = 8  # for each value, in units of a pass over it
_MENDING_VALUES = 2**12  # the fixed cost of mending is that of so many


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
        # The pass stays plain only if the first rows have given every column its shift.
        is_settled = shift is not None or (is_plain and rows.start > 0)
        if not is_settled and _settle_shift(own_shift, block, rows.start == 0):
            is_plain = False
        is_plain = is_plain and not _shows_a_gap(block[0, ::_PROBE_STEP])
        if is_plain:
            projected = design.project_block(block, own_shift, columns, None)
            total = add_all(projected[2][1])
        if not is_plain or math.isnan(total):
            bits = no_gaps(n_curves, n_points) if bits is None else bits
            is_plain = is_plain and _mend(projected, block, design, own_shift, columns, bits[rows])
            if not is_plain:
                own_weights = None if row_weights is None else row_weights[rows]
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
    summary = Summary(
        design, about, projections, by_column[0], by_column[1], gaps, weights, by_row if row_squares else None
    )
    # With many short curves, the fresh pages of a copy would cost a quarter of the fit.
    return summary.centred(in_place=True) if center else summary


def _mend(
    projected: tuple[Floats, Floats, Floats],
    block: Block,
    design: Design,
    shift: Floats,
    columns: slice,
    bits: Bits,
) -> bool:
    """Sum again the rows and columns that NaN has spoiled, unless a second pass is quicker; say which."""
    projections, _, by_column = projected
    points = np.isnan(by_column[1]).nonzero()[0]
    if _MENDING_COST * (len(points) * len(block) + _MENDING_VALUES) > block.size:
        return False
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports infinite values
        values = block[:, points] - shift[points]
        is_missing = np.isnan(values)
        values[is_missing] = 0
        by_column[:, points] = values.sum(axis=0), (values * values).sum(axis=0)
    rows = is_missing.any(axis=1).nonzero()[0]
    if _MENDING_COST * len(rows) > len(block):
        return False
    own_bits = bits[rows]
    projections[rows] = design.project_block(block[rows], shift, columns, None, own_bits)[0]
    bits[rows] = own_bits
    return True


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
