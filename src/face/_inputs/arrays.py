"""What users pass as curves, turned into arrays. No optional package is imported to do so."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Block, Curves, Floats, Integers, Sliceable
from . import stored

LARGEST_VALUE = 1e135  # sums of squares of anything larger could overflow
LARGEST_SUM = 1e280

_DECODERS: dict[tuple[str, str], Callable[[Any], Any]] = {
    ("h5py", "Dataset"): stored.of_h5py,
    ("zarr", "Array"): stored.of_zarr,
    ("h5netcdf", "Variable"): stored.of_h5netcdf,
    ("h5netcdf.legacyapi", "Variable"): stored.of_h5netcdf,
    ("netCDF4", "Variable"): stored.of_netcdf4,
    ("scipy.io", "netcdf_variable"): stored.of_scipy,
    ("xarray", "Variable"): stored.of_xarray,
    ("xarray", "DataArray"): lambda array: stored.of_xarray(array.variable),
}

_COLUMNS = ("pandas", "Series"), ("pandas", "Index"), ("polars", "Series")
_STOCK_NAME = re.compile(r"(phony_)?dim_\d+|__xarray_dataarray_variable__")


@dataclass(frozen=True)
class Named:
    """Any array, with the `Names` that a result is to remember: the command line's data frame."""

    values: Any
    names: Any


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class of an optional package; if that is not loaded, nothing is one."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_dask(value: object) -> bool:
    """Whether `value` is a Dask array."""
    return is_instance(value, "dask.array", "Array")


def is_pandas(value: object) -> bool:
    """Whether `value` is a frame or a series of pandas."""
    return is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series")


def is_arrow(value: object) -> bool:
    """Whether `value` is a table of Arrow."""
    return is_instance(value, "pyarrow", "Table") or is_instance(value, "pyarrow", "RecordBatch")


def decoded(values: Any) -> Any:
    """What a file's array means, as something that reads it when sliced; anything else as it is."""
    if isinstance(values, np.ndarray | list | tuple | float | int):
        return values
    if isinstance(values, Named):
        return decoded(values.values)
    return next((decode(values) for kind, decode in _DECODERS.items() if is_instance(values, *kind)), values)


def in_memory(values: Any) -> Any:
    """All of a file's array, or of Dask's. NumPy's conversion would ignore attributes and drop a mask."""
    values = decoded(values)
    return (
        values[...] if isinstance(values, stored.Stored) else values.compute() if is_dask(values) else values
    )


def has_coded_rows(rows: Iterable[Any]) -> bool:
    """Whether NumPy's conversion would lose the mask or the attributes of some row."""
    return any(np.ma.isMaskedArray(row) or isinstance(decoded(row), stored.Stored) for row in rows)


def as_floats(values: Any, name: str) -> Floats:
    """Real numbers as float64, with NaN for whatever marks a missing value."""
    if type(values) is np.ndarray and values.dtype == float:
        return values
    values = in_memory(values)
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
    check_dtype(array.dtype, name)
    return array.astype(float, copy=False)


def check_dtype(dtype: object, name: str) -> None:
    """Refuse a NumPy type that does not hold real numbers."""
    if not isinstance(dtype, np.dtype):
        return
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its real part, imaginary part or magnitude")
    if dtype.kind not in "fiubO":
        contents = "text" if dtype.kind in "UST" else f"values of type {dtype}"
        raise TypeError(f"{name} must be numeric, but holds {contents}; convert it to numbers")


def unwrap(Y: Any) -> Any:
    """The values of a labelled container, in the order given."""
    Y = decoded(Y)
    if is_instance(Y, "dask.dataframe", "DataFrame"):
        for key, kind in Y.dtypes.items():
            if kind.kind not in "fiub":
                raise TypeError(f"column {key!r} of Y must be numeric, but holds {kind}; drop or convert it")
        return Y.astype(float).to_dask_array(lengths=True)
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
    if is_arrow(Y):
        columns = zip(Y.column_names, Y.columns, strict=True)
        return np.transpose([as_floats(column, f"column {key!r} of Y") for key, column in columns])
    if hasattr(Y, "__array_namespace__") and not isinstance(Y, np.ndarray):
        with suppress(AttributeError, BufferError, RuntimeError):  # it may be lazy, or on another device
            return np.from_dlpack(Y)
    return Y


def as_sliceable(Y: Curves) -> Sliceable:
    """`Y` as something to read blocks of numbers from, without a copy where that is possible."""
    values: Any = Y
    if not isinstance(Y, np.ndarray):
        check_dtype(getattr(Y, "dtype", None), "Y")  # A file's dates may fail as they are read.
        values = unwrap(Y)
    if hasattr(values, "toarray"):
        raise TypeError("Y is a sparse matrix; pass a dense array, with NaN where values are missing")
    if isinstance(values, list | tuple) and has_coded_rows(values):
        values = [as_floats(row, "Y") for row in values]
    if not (hasattr(values, "shape") and hasattr(values, "__getitem__")) or len(values.shape) < 2:
        values = as_floats(values, "Y")
    check_dtype(getattr(values, "dtype", None), "Y")
    if is_dask(values) and np.isnan(values.shape).any():
        raise ValueError("Y has chunks of unknown size; call Y.compute_chunk_sizes() first")
    checked: Sliceable = values
    return checked


def as_curves(Y: Curves, n_points: int | None = None) -> Sliceable:
    """Y as a checked array-like that can be sliced, with a curve in each row.

    A 1-D array is one curve. `n_points` is the width that an existing grid requires.
    """
    if type(Y) is np.ndarray and Y.ndim == 2 and Y.dtype == float and n_points in (None, Y.shape[1]):
        return Y
    curves = as_sliceable(Y)
    curves = curves[None] if len(curves.shape) == 1 else curves
    shape = tuple(curves.shape)
    if len(shape) != 2:
        hint = "; for curves x channels x points, use face.fit_channels" * (len(shape) == 3)
        hint += "; for images or volumes, use face.fit_images" * (len(shape) in (3, 4))
        raise ValueError(
            f"Y must be 2-D, with a curve in each row, but is {len(shape)}-D with shape {shape}{hint}"
        )
    if n_points is not None and shape[1] != n_points:
        hint = "; curves are rows, so transpose Y" if shape[0] == n_points else ""
        raise ValueError(f"Y has {shape[1]} columns but the grid t has length {n_points}{hint}")
    return curves


def as_scores(scores: Any, n_components: int) -> Floats:
    """A row for each curve, of its scores on the first few of so many components."""
    given = np.atleast_2d(as_floats(scores, "scores"))
    if given.ndim != 2 or given.shape[1] > n_components:
        raise ValueError(f"scores must have {n_components} columns or fewer, but has shape {given.shape}")
    if not np.isfinite(given).all():
        raise ValueError(f"scores must be finite, but row {np.isfinite(given).all(axis=1).argmin()} is not")
    return given


def as_block(block: Any) -> Block:
    """A block of curves in a form that the kernels read: aligned, native float32 or float64."""
    if type(block) is np.ndarray and block.dtype == float and block.flags.aligned:
        return block
    array = block if np.ma.isMaskedArray(block) else np.asarray(block)
    if type(array) is not np.ndarray or array.dtype not in (np.float64, np.float32):
        array = as_floats(array, "Y")
    return array if array.flags.aligned else array.copy()


def as_int64(integers: Integers) -> Integers:
    """The integers in the 64 bits that the kernels take. Before NumPy 2, Windows defaults to 32."""
    return integers.astype(np.int64, copy=False)


def check_enough_curves(n_curves: int) -> None:
    """Refuse to estimate a covariance from one curve."""
    if n_curves < 2:
        contents = "a single curve" if n_curves else "no curve"
        raise ValueError(f"a covariance needs at least 2 curves (rows), but {contents} with data was given")


def title_of(labelled: Any, unit: str = "") -> str:
    """What a named column or a DataArray holds, with its unit, as for the axis of a plot."""
    name = None
    if any(is_instance(labelled, *kind) for kind in _COLUMNS):
        name = labelled.name
    elif is_instance(labelled, "xarray", "DataArray"):
        is_own = labelled.chunks is None or labelled.name != labelled.data.name  # or else it is Dask's hash
        name = labelled.attrs.get("long_name") or (labelled.name if is_own else None)
        unit = str(labelled.attrs.get("units", unit))
    return with_unit(name if isinstance(name, str) and not _STOCK_NAME.fullmatch(name) else "", unit)


def with_unit(name: str, unit: str) -> str:
    """Both in one title, or the one that there is."""
    return f"{name} ({unit})" if name and unit and not name.endswith(f"({unit})") else name or unit


@dataclass(frozen=True)
class View:
    """A `Sliceable` whose blocks come from a function. Only the block that is being read is in memory.

    Attributes
    ----------
    read
        Gives the values of a slice of the rows and a slice of the columns.
    chunks
        The rows and columns that are best read together, if any are.
    block_values
        How many values to read at once, if fewer than usual.
    reads_in_any_thread
        Whether another thread may read ahead.
    breaks
        Rows at which a new block should start.
    """

    shape: tuple[int, int]
    read: Callable[[slice, slice], Any]
    chunks: tuple[int, int] | None = None
    dtype: Any = None
    block_values: int | None = None
    reads_in_any_thread: bool = False
    breaks: Sequence[int] = ()

    def __getitem__(self, key: slice | tuple[slice, slice]) -> Any:
        return self.read(*key) if isinstance(key, tuple) else self.read(key, slice(0, self.shape[1]))
