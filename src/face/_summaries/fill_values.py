"""Values that were not measured: runs of a far one such as -999, and readings that were copied."""

import numpy as np

from .._errors import warn
from .._inputs.ragged import Ragged
from .._typing import Block, Floats, Sliceable
from .blocks import read
from .summary import Summary

_RUN = 3  # values; fewer are spikes
_STANDS_OUT = 40  # the range of the projections, over that of their closest quarter; about 10 if normal
_COMPARED = 2**17  # So many values are searched for copies.
_COPIED = 0.02  # A smaller share of copied values harms little.
_FEW_LEVELS = 40  # among data with fewer distinct values, a far one must be farther: it may be one more level


def warn_of_fill_value(Y: Sliceable, summary: Summary) -> bool:
    """Look at the lowest and the highest curve where curves vary most; say whether they have such a run."""
    if not (rows := _suspects(Y, summary)):
        return False
    values = np.hstack([read(Y, slice(row, row + 1), slice(0, Y.shape[1]))[0] for row in rows], dtype=float)
    values = values[values == values]
    ends = values[_RUN - 1 :]
    repeated = ends[np.logical_and.reduce([values[k : k + len(ends)] == ends for k in range(_RUN - 1)])]
    return bool(len(repeated)) and _warn_if_far(repeated, values)


def warn_of_fill_value_among(values: Floats) -> None:
    """Warn of a likely fill value among the pooled values of curves, where any repeats count as a run."""
    ends = values.min(initial=np.inf), values.max(initial=-np.inf)
    repeated = [end for end in ends if np.count_nonzero(values == end) >= _RUN]
    if repeated:
        _warn_if_far(np.array(repeated), values)


def warn_of_copied_values(curves: Ragged) -> None:
    """Warn if a curve's values tie far more often than their rounding explains, as when readings are copied.

    Pairs that tie are counted against pairs at neighbouring levels. By chance they are half as many, or as
    they are between curves if some levels are preferred, such as zero.
    """
    levels, level_of = np.unique(curves.values[:_COMPARED], return_inverse=True)
    if len(levels) < _FEW_LEVELS:
        return
    cells, counts = np.unique(curves.owners[:_COMPARED] * (len(levels) + 1) + level_of, return_counts=True)
    ties, neighbours = counts @ (counts - 1) / 2, counts[1:] * counts[:-1] @ (np.diff(cells) == 1)
    pooled = np.bincount(level_of)
    between = (pooled @ (pooled - 1) / 2 - ties) / max(pooled[1:] @ pooled[:-1] - neighbours, 1)
    excess = ties - 2 * max(between, 0.5) * neighbours
    if excess > max(_COPIED * len(level_of), 3 * np.sqrt(ties)):
        warn(
            "repeated_values",
            f"{1 - len(cells) / len(level_of):.0%} of the values repeat another of the same curve exactly, "
            "which is too many for chance and makes the noise seem small; if readings were copied or carried "
            "forward, keep only the first of each",
        )


def _warn_if_far(repeated: Floats, values: Floats) -> bool:
    """Warn if the least or the greatest of the `repeated` values lies far from all other `values`."""
    for value in repeated.min(), repeated.max():
        others = values[values != value]
        if not len(others):
            continue
        distance, spread = np.abs(others - value).min(), others.max() - others.min()
        if distance > spread > 0 and distance > spread * (1 + _FEW_LEVELS / len(np.unique(others))):
            warn(
                "fill_value",
                f"the curves have runs of the value {value:.7g}, far from their other values, and those "
                "shape the result; if it marks missing data, make it NaN",
            )
            return True
    return False


def _suspects(Y: Sliceable, summary: Summary) -> list[int]:
    """The rows of those two curves, or none. Only an array is read again; otherwise projections serve."""
    point = int(summary.squares.argmax())
    weights = summary.counted_weights()

    def extremes(values: Block) -> list[int]:
        highest = int(values.argmax())  # or the first NaN
        if weights is None and values[highest] == values[highest]:
            return [int(values.argmin()), highest]
        rows = np.flatnonzero(~np.isnan(values) * (1 if weights is None else weights))
        return rows[[values[rows].argmin(), values[rows].argmax()]].tolist() if len(rows) else []

    if isinstance(Y, np.ndarray):
        left = max(point - 1, 0)
        near = read(Y, slice(0, len(Y)), slice(left, min(point + 2, Y.shape[1])))
        rows = extremes(np.ascontiguousarray(near[:, point - left]))
        # A run may go on across a gap.
        levels = ({value for value in near[row].tolist() if value == value} for row in rows)
        return rows if any(len(distinct) < near.shape[1] for distinct in levels) else []

    design = summary.design
    projections = summary.projections[:, design.first[point] + design.bands[: design.order, point].argmax()]
    rising = np.sort(projections)
    quarter = max(len(rising) // 4, min(3, len(rising) - 1))
    if not quarter or rising[-1] - rising[0] <= _STANDS_OUT * (rising[quarter:] - rising[:-quarter]).min():
        return []
    return extremes(projections)
