"""What the input calls its times and its values, for the axes of plots."""

import re
from typing import Any

from .arrays import is_instance

_COLUMNS = ("pandas", "Series"), ("pandas", "Index"), ("polars", "Series")
_STOCK_NAME = re.compile(r"(phony_)?dim_\d+|__xarray_dataarray_variable__")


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
