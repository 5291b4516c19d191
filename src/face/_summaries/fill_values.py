"""Runs of one far value, such as -999, which as a rule stands for missing data."""

import numpy as np

from .._errors import warn
from .._typing import Floats, Sliceable
from .blocks import read
from .summary import Summary

_RUN = 3  # values; fewer are spikes
_STANDS_OUT = 40  # the range of the projections, over that of their closest quarter; about 10 if normal
_FEW_LEVELS = 40  # among data with fewer distinct values, a far one must be farther: it may be one more level


def warn_of_fill_value(Y: Sliceable, summary: Summary) -> bool:
    """Look at the curve that is farthest out where curves vary most; return whether it has such a run."""
    if (row := _suspect(Y, summary)) is None:
        return False
    values = _observed(Y, row)
    starts_run = np.ones(max(len(values) - _RUN + 1, 0), bool)
    for step in range(1, _RUN):
        starts_run &= values[step:][: len(starts_run)] == values[: len(starts_run)]
    repeated = values[: len(starts_run)][starts_run]
    if not len(repeated):
        return False
    sizes = np.where(summary.present_weights() > 0, np.abs(summary.projections).max(axis=1), np.inf)
    ordinary = (
        _observed(Y, int(k)) for k in (sizes.argmin(), np.argmax(summary.counts() * (sizes < np.inf)))
    )
    return _warn_if_far(repeated, np.concatenate([values, *ordinary]))


def warn_of_fill_value_among(values: Floats) -> None:
    """The same for the pooled values of curves with their own times, in which any repeats count as a run."""
    repeated = [
        end
        for end in (values.min(initial=np.inf), values.max(initial=-np.inf))
        if np.count_nonzero(values == end) >= _RUN
    ]
    if repeated:
        _warn_if_far(np.array(repeated), values)


def _warn_if_far(repeated: Floats, values: Floats) -> bool:
    """Warn if the least or the greatest of the `repeated` values lies far from all other `values`."""
    for value in repeated.min(), repeated.max():
        others = np.unique(values[values != value])
        if len(others) > 1 and np.abs(others - value).min() > np.ptp(others) * (
            1 + _FEW_LEVELS / len(others)
        ):
            warn(
                f"the curves have runs of the value {value:.7g}, far from their other values, and those "
                "shape the components; if it marks missing data, make it NaN"
            )
            return True
    return False


def _suspect(Y: Sliceable, summary: Summary) -> int | None:
    """The row. Any source but an array is costly to read again, so there the projections must point to it."""
    point = int(summary.squares.argmax())
    counted = 1.0 if summary.weights is None else summary.weights > 0
    if isinstance(Y, np.ndarray):
        left = max(point - 1, 0)
        near = read(Y, slice(0, len(Y)), slice(left, min(point + 2, Y.shape[1])))
        row = int(np.fmax(np.abs(near[:, point - left] - summary.shift[point]) * counted, 0).argmax())
        return row if summary.gaps is not None or len(set(near[row].tolist())) < near.shape[1] else None

    design = summary.design
    projections = summary.projections[:, design.first[point] + design.bands[: design.order, point].argmax()]
    rising = np.sort(projections)
    quarter = max(len(rising) // 4, min(3, len(rising) - 1))
    if not quarter or rising[-1] - rising[0] <= _STANDS_OUT * (rising[quarter:] - rising[:-quarter]).min():
        return None
    return int((np.abs(projections) * counted).argmax())


def _observed(Y: Sliceable, row: int) -> Floats:
    values = np.asarray(read(Y, slice(row, row + 1), slice(0, Y.shape[1]))[0], float)
    return np.asarray(values[~np.isnan(values)])
