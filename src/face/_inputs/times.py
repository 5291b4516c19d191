"""What users pass as times and grids, turned into numbers."""

import datetime
from typing import Any

import numpy as np

from .._typing import Curves, Floats, Sliceable
from .arrays import as_curves, as_floats, check_enough_curves


def as_times(t: Any, name: str = "t") -> Floats:
    """Finite times as float64. Timedeltas become seconds, and datetimes seconds since 1970 UTC."""
    if getattr(getattr(t, "dtype", None), "tz", None) is not None:  # pandas, with a time zone
        t = t.to_numpy(dtype="datetime64[ns]")
    times = t if np.ma.isMaskedArray(t) else np.asarray(t)
    if times.dtype == object:
        times = np.array([_to_seconds(item) for item in times.flat], dtype=object).reshape(times.shape)
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    seconds = as_floats(times, name)
    finite = np.isfinite(seconds)
    if not finite.all():
        where = int(finite.argmin())
        raise ValueError(f"{name} must be finite, but is {seconds.flat[where]} at position {where}")
    return seconds


def as_time_list(t: Any, name: str = "t") -> Floats:
    """One time or several, in any order, as a 1-D array."""
    times = np.atleast_1d(as_times(t, name))
    if times.ndim != 1:
        raise ValueError(f"{name} must be 1-D, but has shape {times.shape}")
    return times


def _to_seconds(item: object) -> object:
    if item != item:  # NaT
        return np.nan
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, datetime.datetime):
        return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(item, datetime.date):
        return (item - datetime.date(1970, 1, 1)).total_seconds()
    return item


def as_grid(t: Any, name: str = "t") -> Floats:
    """A strictly rising or strictly falling 1-D array of times."""
    grid = as_times(t, name)
    if grid.ndim != 1:
        raise ValueError(f"{name} must be 1-D, but has shape {grid.shape}")
    if len(grid) < 2:
        raise ValueError(f"{name} is too short: it needs at least 2 points, but has {len(grid)}")
    ordered = grid[1:] > grid[:-1] if grid[1] > grid[0] else grid[1:] < grid[:-1]
    if not ordered.all():
        ascending = np.sort(grid)
        repeats = ascending[1:][ascending[1:] == ascending[:-1]]
        if len(repeats):
            where = np.flatnonzero(grid == repeats[0])
            raise ValueError(
                f"{name} has the repeated value {repeats[0]} at positions {where[0]} and {where[1]}; "
                "drop or average the repeats"
            )
        raise ValueError(
            f"{name} must be sorted, rising or falling, but turns at position {ordered.argmin()}; "
            "sort it, together with any columns that it labels"
        )
    return grid


def default_grid(n_points: int) -> Floats:
    """The midpoints of equal cells of [0, 1]."""
    if n_points < 2:
        raise ValueError(f"the curves are too short: Y has {n_points} column(s), and curves are rows")
    return np.arange(0.5, n_points) / n_points


def curves_and_grid(Y: Curves, t: Any) -> tuple[Sliceable, Floats]:
    """The two arguments that every estimator on a common grid starts with, checked against each other."""
    grid = None if t is None else as_grid(t)
    curves = as_curves(Y, None if grid is None else len(grid))
    check_enough_curves(curves.shape[0])
    return curves, default_grid(curves.shape[1]) if grid is None else grid
