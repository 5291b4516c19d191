"""A variable of a netCDF file, opened with xarray, and the coordinates of what is written beside it.

The file is opened as it is stored. `_inputs/packing.py` decodes the curves, and xarray their coordinates.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from .._errors import as_value_error, import_extra, warn
from .._inputs.arrays import as_floats, title_of, unwrap
from .._inputs.digit_dates import check_not_dates
from .._inputs.headers import NotTimesError, parse_times
from .._inputs.packing import FILL_ATTRIBUTES, Packing, netcdf_fills
from .._inputs.times import as_times
from .arguments import InputFlags
from .doubts import is_monotone
from .grid import label_advice
from .table import Table

# Where SciPy refuses a file that was cut short, netCDF4 reads zeros. Only it knows the last format.
_CLASSIC_ENGINES = {b"CDF\1": "scipy", b"CDF\2": "scipy", b"CDF\5": "netcdf4"}


@contextmanager
def open_variable(path: Path, wanted: str | None, dimensions: tuple[int, ...]) -> Iterator[tuple[Any, Any]]:
    """The wanted variable, by default the only one with so many dimensions; and the group that has it."""
    with ExitStack() as stack:
        groups = {name: stack.enter_context(group) for name, group in _open_groups(path).items()}
        variables = {
            str(PurePosixPath(name, str(key))).lstrip("/"): (name, key)
            for name, group in groups.items()
            for key in group.variables
        }
        candidates = [
            full
            for full, (name, key) in variables.items()
            if key in groups[name].data_vars and groups[name][key].ndim in dimensions
        ]
        chosen = candidates[0] if wanted is None and len(candidates) == 1 else (wanted or "").lstrip("/")
        if chosen not in variables:
            kinds = " or ".join(map(str, dimensions))
            raise ValueError(
                f"choose a variable with --dataset; of {kinds} dimensions, {path} has "
                f"{candidates[:10] or 'none'}"
            )
        name, key = variables[chosen]
        variable = groups[name][key]
        for parent in PurePosixPath(name).parents:  # a group inherits their coordinates
            for dim, coordinate in groups[str(parent)].coords.items():
                if dim not in variable.coords and coordinate.shape == (variable.sizes.get(dim),):
                    variable = variable.assign_coords({dim: coordinate.variable})
        yield variable, groups[name]


def _open_groups(path: Path) -> dict[str, Any]:
    xarray = import_extra("xarray", "cli")
    options = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta", "cache"), False)
    with open(path, "rb") as file:
        engine = _CLASSIC_ENGINES.get(file.read(4))

    if engine == "netcdf4" and find_spec("netCDF4") is None:
        raise ImportError(f"{path} is in the CDF-5 format, which needs netCDF4: run pip install netCDF4")

    with as_value_error(f"cannot read {path} as netCDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about xarray's own options, and about other variables.
        if engine:
            return {"/": xarray.open_dataset(path, engine=engine, decode_coords="all", **options)}
        return dict(xarray.open_groups(path, decode_coords="all", **options))


def with_decoded_coordinates(variable: Any) -> Any:
    """The variable, still in its file, under what its coordinates mean."""
    return variable.assign_coords({name: _decoded(own.variable) for name, own in variable.coords.items()})


def _decoded(variable: Any) -> Any:
    """A small Variable, unpacked. Times that xarray cannot read, such as months, stay plain numbers."""
    xarray = import_extra("xarray", "cli")
    dataset = xarray.Dataset({"stored values": variable.to_base_variable()})
    with warnings.catch_warnings(action="ignore"):
        try:
            return xarray.decode_cf(dataset, decode_timedelta=False).variables["stored values"].load()
        except (ValueError, OverflowError):
            return xarray.decode_cf(dataset, decode_times=False).variables["stored values"].load()


def with_stored_coordinates(written: Any, variable: Any, group: Any) -> Any:
    """A Dataset to write, with the coordinates of the variable that was read as its file has them.

    The bounds of their cells are written too. No attribute names any other variable, which would be absent.
    """
    for name in [name for name in variable.coords if name in written.coords]:
        stored = variable.coords[name].variable
        bounds = {key: to for key in ("bounds", "climatology") if (to := stored.encoding.get(key)) in group}
        written = written.assign_coords({name: _to_write(stored, bounds)})
        written = written.assign({to: _to_write(group.variables[to], {}) for to in bounds.values()})
    return written


def _to_write(stored: Any, links: dict[str, str]) -> Any:
    """A Variable with its stored values and their attributes, and these links to other variables."""
    attributes = {key: value for key, value in stored.attrs.items() if key != "ancillary_variables"}
    return import_extra("xarray", "cli").Variable(stored.dims, stored.to_numpy(), attributes | links)


def netcdf_table(variable: Any, group: Any, flags: InputFlags) -> Table:
    """A variable's values, still in the file, with the labels of its curves and the times of its points."""
    dims = variable.dims
    curves, *_, points = (*dims[:-2], dims[-1], dims[-2]) if flags.transpose else dims
    table = Table(unwrap(variable), notes=[f"variable {variable.name}", f"a curve for each {curves}"])
    table.quantity = title_of(variable)

    ids = {"id": flags.id[0]} if len(flags.id) == 1 else {f"id_{name}": name for name in flags.id}
    others = {role: name for role in ("subject", "visit", "weight", "by") if (name := getattr(flags, role))}
    for role, name in (ids | others).items():
        if name not in group.variables or group[name].dims != (curves,):
            along_curves = [key for key, other in group.variables.items() if other.dims == (curves,)]
            raise ValueError(
                f"there is no variable {name!r} along {curves}; those that are: {along_curves[:10]}"
            )
        if role == "weight":
            table.weights = as_floats(group[name], name)
            continue
        table.labels[role] = labels = labels_of(group[name])
        if role in others and "" in labels:
            raise ValueError(
                f"{name} is missing in curve {labels.index('') + 1}; label that curve or drop it"
            )

    times, title = (None, "") if flags.header or flags.grid else _coordinate(variable, points, flags)
    if times is not None and times.dtype.kind in "fiumM" and _is_grid(times):
        table.times, table.is_grid = times, True
        table.time_title = title
        table.notes.append(f"grid from {points}")
    elif times is not None:
        warn(
            "doubtful_grid",
            f"the coordinate of {points} is not times in order, so the points are taken as evenly spaced; "
            f"pass --header if that is right, --grid for other times, or --transpose if {points} counts the "
            "curves",
        )
    return table


def labels_of(variable: Any) -> list[str]:
    """The values of a 1-D variable as text, which is empty where they are missing. Integers stay exact."""
    present = variable.variable.to_base_variable().copy().load()
    fills = {key: present.attrs.pop(key) for key in FILL_ATTRIBUTES if key in present.attrs}
    if present.dtype.kind in "fiu":
        rows = ~np.isnan(Packing(fills, present.dtype, netcdf_fills(present.dtype)).decode(present))
    else:
        rows = np.array([label not in fills.values() for label in present.to_numpy()], bool)
    texts = np.full(len(rows), "", object)
    texts[rows] = import_extra("xarray", "cli").DataArray(_decoded(present[rows])).to_pandas().astype(str)
    return list(map(str, texts))


def _coordinate(variable: Any, dim: str, flags: InputFlags) -> tuple[Any, str]:
    """The times and the title of the dimension's own coordinate, or else of the only one along it."""
    along = [name for name, coordinate in variable.coords.items() if coordinate.dims == (dim,)]
    if dim not in along and len(along) != 1:
        return None, ""
    name = dim if dim in along else along[0]
    coordinate = import_extra("xarray", "cli").DataArray(_decoded(variable[name].variable), name=name)
    index, times = coordinate.to_index(), coordinate.to_numpy()
    if hasattr(index, "calendar"):  # The calendars of climate models have dates that NumPy lacks.
        times = index.asi8 / 1e6
    elif times.dtype.kind in "fiu" and np.isfinite(times).all() and flags.time_format != "number":
        times = _numbers_or_dates(coordinate, flags)
    return times, title_of(coordinate)


def _numbers_or_dates(coordinate: Any, flags: InputFlags) -> Any:
    """A coordinate's numbers; or dates, if a flag or units such as "day as %Y%m%d.%f" give their format."""
    texts = [np.format_float_positional(number, trim="-") for number in coordinate.to_numpy()]
    _, _, declared = str(coordinate.attrs.get("units")).partition(" as %")
    time_format = flags.time_format or (declared and "%" + declared)
    if not time_format:
        check_not_dates(list(map(float, texts)), texts[0])
        return coordinate.to_numpy()
    coordinate.attrs.pop("units", None)
    try:
        return np.ravel(import_extra("pandas", "cli").Index(parse_times(texts, ".", time_format)))
    except NotTimesError as error:
        raise ValueError(f"the coordinate {coordinate.name}: {label_advice(error, flags)}") from None


def _is_grid(times: Any) -> bool:
    return bool(np.isfinite(times).all()) and is_monotone(as_times(times))
