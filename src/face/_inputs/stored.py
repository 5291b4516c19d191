"""Arrays in files, read slice by slice and decoded. Each library has its own way to the attributes."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import warn
from .packing import ATTRIBUTES, RANGE_ATTRIBUTES, Packing, netcdf_fills

# HDF5 and Zarr fill what was never written with some number. A small one, as of zarr.ones, is data too.
_LEAST_MARKER = 999


@dataclass
class Stored:
    """An array that is read, and decoded, only when it is sliced."""

    source: Any
    decode: Callable[[Any], Any]
    chunks: Any = None
    reads_in_any_thread: bool = False

    def __post_init__(self) -> None:
        self.shape = tuple(self.source.shape)
        self.dtype = self.source.dtype

    def __getitem__(self, key: Any) -> Any:
        return self.decode(self.source[key])


def _packed(array: Any, attributes: Any, default_fills: list[Any], chunks: Any, any_thread: bool) -> Any:
    if np.dtype(array.dtype).kind not in "fiu":
        return array
    packing = Packing(
        {key: attributes[key] for key in ATTRIBUTES if key in attributes}, array.dtype, default_fills
    )
    return array if packing.is_plain else Stored(array, packing.decode, chunks, any_thread)


def _markers(fill: Any, dtype: np.dtype[Any]) -> list[Any]:
    return [fill] if dtype.kind in "fiu" and fill is not None and abs(float(fill)) >= _LEAST_MARKER else []


def of_h5py(array: Any) -> Any:
    """A data set of h5py, which may be a netCDF variable."""
    is_netcdf = "_NCProperties" in array.file.attrs
    fills = _markers(array.fillvalue, array.dtype) or netcdf_fills(array.dtype) * is_netcdf
    return _packed(array, array.attrs, fills, array.chunks, True)


def of_zarr(array: Any) -> Any:
    """An array of Zarr. In Zarr 2, xarray keeps its _FillValue as the format's own."""
    fill_value = array.fill_value
    is_xarrays = "_ARRAY_DIMENSIONS" in array.attrs and fill_value is not None
    return _packed(
        array,
        array.attrs,
        [fill_value] if is_xarrays else _markers(fill_value, array.dtype),
        array.chunks,
        True,
    )


def of_h5netcdf(variable: Any) -> Any:
    """A variable of either of h5netcdf's interfaces."""
    chunks = _chunks_of(variable) if hasattr(variable, "chunking") else variable.chunks
    return _packed(variable, variable.attrs, netcdf_fills(np.dtype(variable.dtype)), chunks, False)


def _chunks_of(variable: Any) -> Any:
    """The chunks of a variable that has netCDF4's interface, or None if it is contiguous."""
    return chunking if isinstance(chunking := variable.chunking(), list | tuple) else None


def of_scipy(variable: Any) -> Any:
    """A variable of a classic file, as SciPy opens it."""
    return _packed(variable.data, vars(variable), netcdf_fills(variable.data.dtype), None, False)


class _Undecoded:
    """A variable of netCDF4 that gives the stored numbers, and keeps the settings that its owner chose."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        variable = self._variable
        masks, scales = variable.mask, variable.scale
        variable.set_auto_maskandscale(False)
        try:
            return variable[key]
        finally:
            variable.set_auto_mask(masks)
            variable.set_auto_scale(scales)


def of_netcdf4(variable: Any) -> Any:
    """A variable of netCDF4. That library's own decoding ignores attributes whose type is not the data's."""
    chunks, dtype = _chunks_of(variable), np.dtype(variable.dtype)
    if dtype.kind not in "fiu":
        return Stored(variable, np.asanyarray, chunks)
    attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
    return Stored(_Undecoded(variable), Packing(attributes, dtype, netcdf_fills(dtype)).decode, chunks)


def of_xarray(variable: Any) -> Any:
    """The values of an xarray Variable. Once they have left their file, its attributes may no longer hold."""
    if variable.dtype.kind not in "fiu":
        return variable.data
    if variable.chunks is not None or variable._in_memory:
        return _with_range_checked(variable)
    undecoded, backend, applied = _without_decoding(variable._data)
    if _is_layer(backend) and not applied:  # The values are in memory after all, as after an assignment.
        return _with_range_checked(variable)
    dtype = undecoded.dtype
    if (backend.dtype.kind, dtype.kind) == ("i", "u"):
        dtype, applied["_Unsigned"] = np.dtype(f"i{dtype.itemsize}"), "true"
    default_fills, chunks = _fills_and_chunks(backend)
    packing = Packing(variable.attrs | applied, dtype, default_fills)
    chunks = chunks if chunks and len(chunks) == variable.ndim else None
    return Stored(variable.copy(deep=False, data=undecoded), packing.decode, chunks)


def _without_decoding(layer: Any) -> tuple[Any, Any, dict[str, Any]]:
    """A lazy array of xarray less its masking and scaling; the file's array; and those steps' attributes.

    xarray wraps a file's array in a layer for each step of indexing or decoding. Only the layers say what it
    does to the values, since a Variable's `encoding` says how to write them, and users change that.
    """
    if not _is_layer(layer) or isinstance(getattr(layer, "array", None), np.ndarray | None):
        return layer, layer, {}
    inner, backend, applied = _without_decoding(layer.array)
    step = getattr(getattr(layer, "func", None), "keywords", {})
    if "encoded_fill_values" in step:
        return inner, backend, applied | {"missing_value": set(step["encoded_fill_values"])}
    if "scale_factor" in step:
        return inner, backend, applied | step
    outer = copy.copy(layer)
    outer.array = inner
    return outer, backend, applied


def _is_layer(array: Any) -> bool:
    """Whether this is one of xarray's own wrappers, and not a file's array."""
    return type(array).__module__.startswith(("xarray.core", "xarray.coding"))


def _fills_and_chunks(backend: Any) -> tuple[list[Any], Any]:
    """What stands for unwritten values in a file that xarray has opened, and the file's chunks."""
    if type(backend).__name__ == "ZarrArrayWrapper":
        array = backend.get_array()
        return _markers(array.fill_value, array.dtype) * ("_FillValue" not in array.attrs), array.chunks
    if type(backend).__name__ not in ("NetCDF4ArrayWrapper", "H5NetCDFArrayWrapper", "ScipyArrayWrapper"):
        return netcdf_fills(backend.dtype) * (backend.dtype.kind == "f"), None  # No measurement is so large.
    store, name = backend.datastore, backend.variable_name
    in_file = store.open_store_variable(name, store.ds.variables[name])
    fills = netcdf_fills(backend.dtype) * ("_FillValue" not in in_file.attrs)
    return fills, in_file.encoding.get("chunksizes")


def _with_range_checked(variable: Any) -> Any:
    """The values of a Variable that is loaded or chunked, which warn if any lie outside its valid range."""
    encoding = variable.encoding
    given = {key: variable.attrs[key] for key in RANGE_ATTRIBUTES if key in variable.attrs}
    if not (given and "dtype" in encoding):  # Arithmetic drops the encoding, unless it is in place.
        return variable.data
    limits = Packing(given | encoding, np.dtype(encoding["dtype"]), []).unpacked_range(variable.dtype)
    check = partial(_checked, *limits)
    if variable.chunks is None:
        return check(variable.data)
    return variable.data.map_blocks(check, dtype=variable.dtype)


def _checked(low: float, high: float, values: Any) -> Any:
    """Return the values, with a warning if any lies outside the range from `low` to `high`."""
    if values.size and (np.fmin.reduce(values, axis=None) < low or np.fmax.reduce(values, axis=None) > high):
        warn(
            "outside_valid_range",
            "the array has values outside its valid range, which xarray leaves in; pass it as open_dataset "
            "gives it, neither loaded nor chunked, or delete valid_range, valid_min and valid_max from its "
            "attrs if they no longer hold",
        )
    return values
