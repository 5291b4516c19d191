"""What users pass as curves and times, turned into arrays. No optional package is imported to do so."""

import datetime
import sys
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Block, Curves, Floats, Sliceable


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class of an optional package; if that is not loaded, nothing is one."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_dask(value: object) -> bool:
    """Whether `value` is a Dask array."""
    return is_instance(value, "dask.array", "Array")


def as_floats(values: Any, name: str) -> Floats:
    """Real numbers as float64, with NaN for whatever marks a missing value."""
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data, name))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of different lengths; pad them with NaN, or use face.fit_irregular"
        ) from error
    if array.dtype == object:
        missing = getattr(sys.modules.get("pandas"), "NA", None)
        items = [np.nan if item is None or item is missing else item for item in array.flat]
        for item in items:
            if not isinstance(item, Number | np.bool_) or isinstance(item, complex):
                raise TypeError(f"{name} must hold real numbers, but holds {item!r:.60}")
        return np.array(items, dtype=float).reshape(array.shape)
    _check_dtype(array.dtype, name)
    return array.astype(float, copy=False)


def _check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its real part, imaginary part or magnitude")
    if dtype.kind not in "fiubO":
        found = "text" if dtype.kind in "UST" else f"values of type {dtype}"
        raise TypeError(f"{name} must be numeric, but holds {found}; convert it to numbers")


def _unwrap_table(Y: Any) -> Any:
    """The values of a labelled container, in the order given."""
    if is_instance(Y, "xarray", "DataArray"):
        return Y.data
    if is_instance(Y, "pandas", "DataFrame"):
        kinds = set(Y.dtypes)
        if any(kind.kind not in "fiub" for kind in kinds):
            return np.column_stack([as_floats(column, f"column {key!r} of Y") for key, column in Y.items()])
        if all(isinstance(kind, np.dtype) and kind.kind != "b" for kind in kinds):
            return Y.to_numpy()
        return Y.to_numpy(dtype=float, na_value=np.nan)
    if is_instance(Y, "polars", "DataFrame"):
        for key, kind in Y.schema.items():
            if not kind.is_numeric() and str(kind) not in ("Boolean", "Null"):
                raise TypeError(f"column {key!r} of Y must be numeric, but holds {kind}; drop or convert it")
        return Y.to_numpy()
    return Y


def as_curves(Y: Curves, n_points: int | None = None) -> Sliceable:
    """`Y` as something two-dimensional to read blocks from, without a copy where that is possible.

    A 1-D array is one curve. `n_points` is the width that an existing grid requires.
    """
    curves: Any = Y if isinstance(Y, np.ndarray) else _unwrap_table(Y)
    if hasattr(curves, "toarray"):
        raise TypeError("Y is a sparse matrix; pass a dense array, with NaN where values are missing")
    if isinstance(curves, list | tuple) and any(np.ma.isMaskedArray(row) for row in curves):
        curves = [as_floats(row, "Y") for row in curves]
    if not (hasattr(curves, "shape") and hasattr(curves, "__getitem__")) or len(curves.shape) < 2:
        curves = as_floats(curves, "Y")
        curves = curves[None] if curves.ndim == 1 else curves
    if isinstance(dtype := getattr(curves, "dtype", None), np.dtype):
        _check_dtype(dtype, "Y")

    shape = tuple(curves.shape)
    if len(shape) != 2:
        raise ValueError(f"Y must be 2-D, with a curve in each row, but is {len(shape)}-D with shape {shape}")
    if is_dask(curves) and np.isnan(shape).any():
        raise ValueError("Y has chunks of unknown size; call Y.compute_chunk_sizes() first")
    if n_points is not None and shape[1] != n_points:
        hint = "; curves are rows, so transpose Y" if shape[0] == n_points else ""
        raise ValueError(f"Y has {shape[1]} columns but the grid t has length {n_points}{hint}")
    checked: Sliceable = curves
    return checked


def as_block(block: Any) -> Block:
    """A block of curves in a form that the kernels read: aligned, native float32 or float64."""
    array = block if np.ma.isMaskedArray(block) else np.asarray(block)
    if type(array) is not np.ndarray or array.dtype not in (np.float64, np.float32):
        array = as_floats(array, "Y")
    return array if array.flags.aligned else array.copy()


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
