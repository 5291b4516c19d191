"""Opening the input, by its suffix."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import as_value_error, import_extra
from .._inputs.arrays import as_curves, unwrap
from .body import Body
from .cells import SAMPLE
from .columns import Columns
from .table import Table, assemble
from .text import read_text, starts_with_times

ARRAY_SUFFIXES = ".npy", ".h5", ".hdf5", ".hdf", ".he5", ".nc"
_NOT_READ = re.compile(
    r"\.(xls|ods|mat|npz|rds|rdata|rda|sav|dta|json|xml|zip|bz2|xz|zst|pkl|feather|edf|spc|jdx|pdf)"
)


@contextmanager
def open_table(arguments: Namespace) -> Iterator[Table]:
    """The input. Arrays stay on disk, and are read block by block."""
    path: Path = arguments.input
    suffix = path.suffix.lower()
    check_is_file(path)
    if _NOT_READ.fullmatch(suffix):
        raise ValueError(
            f"face does not read {suffix} files; save the curves as CSV, .xlsx, .parquet, .npy or HDF5"
        )
    if suffix in ARRAY_SUFFIXES:
        with open_array(path, arguments.dataset, (2, 3)) as array:
            yield _array_table(array, arguments)
    elif suffix in (".parquet", ".pq"):
        yield _read_parquet(path, arguments)
    else:
        yield read_text(path, arguments)


def check_is_file(path: Path) -> None:
    """Refuse a folder, or a path to nothing."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file" if path.exists() else f"{path} does not exist")


@contextmanager
def open_array(path: Path, wanted: str | None, dimensions: tuple[int, ...]) -> Iterator[Any]:
    """A map of a .npy file; or the wanted HDF5 data set, by default the only one with such dimensions."""
    if path.suffix.lower() == ".npy":
        with as_value_error(f"cannot read {path} as a .npy array of numbers"):
            array = np.lib.format.open_memmap(path, mode="r")
        yield array
        return
    h5py = import_extra("h5py", "cli")
    with as_value_error(f"cannot read {path} as HDF5"):
        file = h5py.File(path, "r")
    with file:
        yield file[_dataset_name(file, wanted, dimensions)]


def _array_table(array: Any, arguments: Namespace) -> Table:
    flags = "id", "subject", "drop", "grid_from_header", "header", "weight", "time"
    if any(getattr(arguments, flag) for flag in flags):
        raise ValueError(
            f"{arguments.input} is a bare array, with no header or label columns; use CSV or Parquet"
        )
    if len(array.shape) == 4:
        raise ValueError(f"{arguments.input} has shape {array.shape}; if those are volumes, add --images")
    values = array if len(array.shape) == 3 else as_curves(array)
    if arguments.transpose:  # a file cannot be turned where it lies
        values = np.swapaxes(values if isinstance(values, np.ndarray) else unwrap(values)[...], -1, -2)
    source = [f"data set {array.name.lstrip('/')}"] if hasattr(array, "name") else []
    return Table(values, notes=[str(array.dtype), *source])


def _dataset_name(file: Any, wanted: str | None, dimensions: tuple[int, ...]) -> str:
    found: list[str] = []
    file.visititems(lambda name, item: found.append(name) if getattr(item, "ndim", 0) in dimensions else None)
    if "pandas_type" in file.attrs or any(name.endswith("block0_values") for name in found):
        raise ValueError(f"{file.filename} is a pandas store, which regroups columns; save it as Parquet")
    flat = [name for name in found if file[name].ndim == 2]
    if wanted is None and len(flat or found) == 1:
        return (flat or found)[0]
    if wanted is None or not hasattr(file.get(wanted), "shape"):
        raise ValueError(f"choose a data set with --dataset; {file.filename} has {found[:10] or 'none'}")
    return wanted


def _read_parquet(path: Path, arguments: Namespace) -> Table:
    pandas = import_extra("pandas", "cli")
    import_extra("pyarrow", "cli")
    with as_value_error(f"cannot read {path} as Parquet"):
        frame = pandas.read_parquet(path)
    if not isinstance(frame.index, pandas.RangeIndex) or frame.index.name:
        named = [name or "" for name in frame.index.names]
        if (
            frame.index.nlevels == 1
            and not (arguments.id or arguments.transpose or arguments.value)
            and named[0] not in (arguments.subject, arguments.visit)
        ):
            arguments = Namespace(**vars(arguments) | {"id": ["1"]})
        frame = frame.reset_index(names=named, allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    columns = Columns(
        names, len(names), arguments, starts_with_times([str(x) for x in frame.iloc[:SAMPLE, 0]], arguments)
    )
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiub" and j in columns.data and frame.iloc[:, j].notna().any():
            raise ValueError(f"{columns.describe(j)} is not numeric; {columns.advice(j)}")
    values = frame.iloc[:, columns.data].to_numpy(dtype=float, na_value=np.nan)
    labels = {
        role: ["" if pandas.isna(label) else str(label) for label in frame.iloc[:, j]]
        for role, j in columns.labels.items()
    }
    if not len(values):
        raise ValueError(f"{path} has no curves")
    return assemble(Body(values, labels, 1 + np.arange(len(values))), columns, ".", arguments)
