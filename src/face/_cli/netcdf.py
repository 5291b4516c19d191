"""A variable of a netCDF file, opened with xarray."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from .._errors import as_value_error, import_extra, warn
from .._inputs.arrays import as_floats, title_of, unwrap
from .._inputs.times import as_times
from .arguments import InputFlags
from .doubts import is_monotone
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
    options = {"decode_coords": "all", "decode_timedelta": False, "cache": False}
    with open(path, "rb") as file:
        engine = _CLASSIC_ENGINES.get(file.read(4))

    if engine == "netcdf4" and find_spec("netCDF4") is None:
        raise ImportError(f"{path} is in the CDF-5 format, which needs netCDF4: run pip install netCDF4")

    def attempt(**more: bool) -> dict[str, Any]:
        if engine:
            return {"/": xarray.open_dataset(path, engine=engine, **options, **more)}
        return dict(xarray.open_groups(path, **options, **more))

    with as_value_error(f"cannot read {path} as netCDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about xarray's own options, and about other variables
        try:
            return attempt()
        except (ValueError, OverflowError):  # times in months, say, which are then plain numbers
            return attempt(decode_times=False)


def netcdf_table(variable: Any, group: Any, flags: InputFlags) -> Table:
    """A variable's values as they are stored, with the labels of its curves and the times of its points."""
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
        else:
            table.labels[role] = labels_of(group[name])

    times = None if flags.header or flags.grid else _coordinate(variable, points)
    if times is not None and times.dtype.kind in "fiumM" and _is_grid(times):
        table.times, table.is_grid = times, True
        table.time_title = title_of(variable[points])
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
    """The values of a 1-D variable, as text."""
    return [str(label) for label in variable.to_pandas().astype(str)]


def _coordinate(variable: Any, dim: str) -> Any:
    """The values of the dimension's own coordinate, or else of the only one along it."""
    along = [name for name, coordinate in variable.coords.items() if coordinate.dims == (dim,)]
    if dim not in along and len(along) != 1:
        return None
    coordinate = variable[dim if dim in along else along[0]]
    index = coordinate.variable.to_index()
    # The calendars of climate models have dates that NumPy lacks.
    return index.asi8 / 1e6 if hasattr(index, "calendar") else coordinate.to_numpy()


def _is_grid(times: Any) -> bool:
    return bool(np.isfinite(times).all()) and is_monotone(as_times(times))
