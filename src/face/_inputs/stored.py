"""Arrays in files, read slice by slice and decoded. Each library has its own way to the attributes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import warn
from .packing import ATTRIBUTES, DEFAULT_FILLS, RANGE_ATTRIBUTES, Packing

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


def _default_fills(dtype: np.dtype[Any]) -> list[Any]:
    return [fill for code, fill in DEFAULT_FILLS.items() if code == dtype.str[1:]]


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
    """A data set, which may be a netCDF variable."""
    is_netcdf = "_NCProperties" in array.file.attrs
    fills = _markers(array.fillvalue, array.dtype) or _default_fills(array.dtype) * is_netcdf
    return _packed(array, array.attrs, fills, array.chunks, True)


def of_zarr(array: Any) -> Any:
    """An array. In Zarr 2, xarray keeps its _FillValue as the format's own."""
    own = array.fill_value
    is_xarrays = "_ARRAY_DIMENSIONS" in array.attrs and own is not None
    return _packed(
        array, array.attrs, [own] if is_xarrays else _markers(own, array.dtype), array.chunks, True
    )


def of_h5netcdf(variable: Any) -> Any:
    """A variable."""
    return _packed(variable, variable.attrs, _default_fills(np.dtype(variable.dtype)), variable.chunks, False)


def of_scipy(variable: Any) -> Any:
    """A variable of a classic file."""
    return _packed(variable.data, vars(variable), _default_fills(variable.data.dtype), None, False)


def of_netcdf4(variable: Any) -> Any:
    """A variable. The library decodes it, unless its masking or scaling is turned off."""
    chunks = chunking if isinstance(chunking := variable.chunking(), list) else None
    if variable.scale and variable.mask:
        return Stored(variable, np.asanyarray, chunks)
    attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
    packing = Packing(attributes, variable.dtype, _default_fills(variable.dtype))
    return Stored(variable, packing.finish if variable.scale else packing.decode, chunks)


def of_xarray(variable: Any) -> Any:
    """The values of a Variable. Once they have left their file, its attributes may no longer hold."""
    encoding = variable.encoding
    is_in_file = variable.chunks is None and not getattr(variable, "_in_memory", True)
    # Arithmetic drops the encoding, unless it is in place.
    has_range = "dtype" in encoding and any(key in variable.attrs for key in RANGE_ATTRIBUTES)
    if variable.dtype.kind not in "fiu" or not (is_in_file or has_range):
        return variable.data
    dtype = np.dtype(encoding.get("dtype", variable.dtype))
    is_netcdf = "chunksizes" in encoding or not ("chunks" in encoding or dtype.kind == "u")  # or classic
    packing = Packing(variable.attrs | encoding, dtype, _default_fills(dtype) * is_netcdf)
    decode = packing.finish if any(key in encoding for key in ATTRIBUTES) else packing.decode
    if is_in_file:
        chunks = encoding.get("chunks") or encoding.get("chunksizes")
        return Stored(variable, decode, chunks if chunks and len(chunks) == variable.ndim else None)
    if variable.chunks is None:
        return _checked(variable.data, decode)
    return variable.data.map_blocks(_checked, decode, dtype=variable.dtype)


def _checked(values: Any, decode: Callable[[Any], Any]) -> Any:
    """The same values, with a warning if the least or the greatest is not valid."""
    ends = np.array([end.reduce(values, axis=None) for end in (np.fmin, np.fmax)] if values.size else [])
    if np.isnan(decode(ends[np.isfinite(ends)])).any():
        warn(
            "the array has values outside its valid range, which xarray leaves in; pass it as open_dataset "
            "gives it, neither loaded nor chunked, or delete valid_range, valid_min and valid_max from its "
            "attrs if they no longer hold"
        )
    return values
