"""Opening the input, by its suffix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import as_value_error, import_extra, warn
from .._inputs.arrays import as_curves, as_floats
from .arguments import InputFlags, is_netcdf
from .body import Body, make_room
from .cells import SAMPLE
from .columns import Columns
from .grid import given_grid
from .netcdf import netcdf_table, open_variable
from .table import Table, assemble
from .text import read_text, starts_with_times

ARRAY_SUFFIXES = ".npy", ".h5", ".hdf5", ".hdf", ".he5", ".nc"
_NOT_READ = re.compile(
    r"\.(xls|ods|mat|npz|rds|rdata|rda|sav|dta|json|xml|zip|bz2|xz|zst|pkl|feather|edf|spc|jdx|pdf)"
)


@contextmanager
def open_table(flags: InputFlags) -> Iterator[Table]:
    """The input. Arrays stay on disk, and are read block by block."""
    path = flags.path
    suffix = path.suffix.lower()
    check_is_file(path)
    if _NOT_READ.fullmatch(suffix):
        raise ValueError(
            f"face does not read {suffix} files; save the curves as CSV, .xlsx, .parquet, .npy, HDF5 or "
            "netCDF"
        )
    if suffix in ARRAY_SUFFIXES:
        with open_array(path, flags.dataset, (2, 3)) as (array, group):
            yield _array_table(array, group, flags)
        return
    try:
        table = (_read_parquet if suffix in (".parquet", ".pq") else read_text)(path, flags)
    except MemoryError:
        raise MemoryError(
            f"{path} does not fit in memory; save the curves as HDF5 or netCDF, which are read block by block"
        ) from None
    yield table


def check_is_file(path: Path) -> None:
    """Refuse a folder, or a path to nothing."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file" if path.exists() else f"{path} does not exist")


@contextmanager
def open_array(path: Path, wanted: str | None, dimensions: tuple[int, ...]) -> Iterator[tuple[Any, Any]]:
    """The wanted array, by default the only one with such dimensions; and its group, in netCDF."""
    if is_netcdf(path):
        with open_variable(path, wanted, dimensions) as opened:
            yield opened
    elif path.suffix.lower() == ".npy":
        with as_value_error(f"cannot read {path} as a .npy array of numbers"):
            array = np.lib.format.open_memmap(path, mode="r")
        yield array, None
    else:
        h5py = import_extra("h5py", "cli")
        with as_value_error(f"cannot read {path} as HDF5"):
            file = h5py.File(path, "r")
        with file:
            yield file[_dataset_name(file, wanted, dimensions)], None


def _array_table(array: Any, group: Any, flags: InputFlags) -> Table:
    refused = [
        "drop",
        "time",
        "na",
        "skip_footer",
        *["id", "subject", "weight", "by", "grid_from_header", "header"] * (group is None),
    ]
    if given := [flag.replace("_", "-") for flag in refused if getattr(flags, flag)]:
        raise ValueError(
            f"{flags.path} holds an array, with no header, labels or notes; leave out --{given[0]}, or "
            "use CSV or Parquet"
        )
    if len(array.shape) == 4:
        raise ValueError(f"{flags.path} has shape {array.shape}; if those are volumes, add --images")
    if len(array.shape) == 3 and (flags.subject or flags.weight):
        raise ValueError("curves with several channels take neither --subject nor --weight; leave that out")
    if group is not None and array.ndim in (2, 3):
        table = netcdf_table(array, group, flags)
    else:
        values = array if len(array.shape) == 3 else as_curves(array)
        source = [f"data set {array.name.lstrip('/')}"] if hasattr(array, "name") else []
        table = Table(values, notes=[str(array.dtype), *source])
    if flags.transpose:  # a file cannot be turned where it lies
        values = table.values if isinstance(table.values, np.ndarray) else as_floats(table.values, "Y")
        table.values = np.swapaxes(values, -1, -2)
    return table.on_grid(given_grid(flags, table.values.shape[-1])) if flags.grid else table


def _dataset_name(file: Any, wanted: str | None, dimensions: tuple[int, ...]) -> str:
    datasets: list[str] = []
    file.visititems(
        lambda name, item: datasets.append(name) if getattr(item, "ndim", 0) in dimensions else None
    )
    if "pandas_type" in file.attrs or any(name.endswith("block0_values") for name in datasets):
        raise ValueError(f"{file.filename} is a pandas store, which regroups columns; save it as Parquet")
    flat = [name for name in datasets if file[name].ndim == 2]
    if wanted is None and len(flat or datasets) == 1:
        if len(datasets) > 1:
            warn(
                "doubtful_layout",
                f"{flat[0]} was read, but {file.filename} has {datasets[:10]}; choose one with --dataset",
            )
        return (flat or datasets)[0]
    if wanted is None or not hasattr(file.get(wanted), "shape"):
        raise ValueError(f"choose a data set with --dataset; {file.filename} has {datasets[:10] or 'none'}")
    return wanted


def _read_parquet(path: Path, flags: InputFlags) -> Table:
    pandas = import_extra("pandas", "cli")
    parquet = import_extra("pyarrow.parquet", "cli")
    if flags.skip_footer:
        raise ValueError(f"{path} is Parquet, which has no lines of notes; leave out --skip-footer")
    with as_value_error(f"cannot read {path} as Parquet"):
        size = parquet.read_metadata(path)
        make_room(2 * 8 * size.num_rows * size.num_columns)  # for the frame, and for its values
        # NumPy's integers have no null. Old versions of pyarrow cannot give a zoned index Arrow's type.
        frame = parquet.read_table(path).to_pandas(
            types_mapper=lambda kind: None if hasattr(kind, "tz") else pandas.ArrowDtype(kind)
        )
    index = frame.index
    is_plain = isinstance(index, pandas.RangeIndex) and not (
        flags.transpose and (index.start, index.step) != (0, 1)
    )
    if index.name or not is_plain:
        named = [name or "" for name in index.names]
        if (
            index.nlevels == 1
            and not (flags.id or flags.transpose or flags.value)
            and named[0] not in (flags.subject, flags.visit, flags.by)
        ):
            flags = replace(flags, id=["1"])
        frame = frame.reset_index(names=named, allow_duplicates=True)
    if frame.empty:
        raise ValueError(f"{path} has no curves")

    def texts(column: Any) -> list[str]:
        return ["" if pandas.isna(label) else str(label) for label in column]

    names = [str(name) for name in frame.columns]
    has_times = starts_with_times(texts(frame.iloc[:SAMPLE, 0]), flags)
    columns = Columns(names, slice(0, len(names)), flags, has_times)
    is_numeric = [pandas.api.types.is_numeric_dtype(kind) or kind.kind == "b" for kind in frame.dtypes]
    if faults := [j for j in columns.data if not is_numeric[j] and frame.iloc[:, j].notna().any()]:
        faults = sorted({*faults, *columns.oddly_named(with_digits=False)})
        advice = "name another with --value" if flags.value else columns.advice(*faults)
        raise ValueError(f"there is no numeric data in {columns.describe(*faults)}; {advice}")
    values = frame.iloc[:, columns.data].to_numpy(dtype=float, na_value=np.nan, copy=bool(flags.na))
    labels = {role: texts(frame.iloc[:, j]) for role, j in columns.labels.items()}
    return assemble(Body(values, labels, 1 + np.arange(len(values))), columns, ".", flags)
