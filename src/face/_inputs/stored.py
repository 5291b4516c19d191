"""Arrays in files, read slice by slice and decoded. Each library has its own way to the attributes.

The netCDF and CF conventions say which of the numbers are missing, and what the others mean.
"""

import base64
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn

RANGE_ATTRIBUTES = "valid_range", "valid_min", "valid_max"
ATTRIBUTES = "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value", *RANGE_ATTRIBUTES
# What netCDF leaves where nothing was written, unless there is a _FillValue. Any byte may be a real value.
DEFAULT_FILLS = {
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
_ANY = -np.inf, np.inf

# HDF5 and Zarr fill what was never written with some number. A small one, as of zarr.ones, is data too.
_LEAST_MARKER = 999


class Packing:
    """How a variable with these attributes is stored as `dtype`.

    A value is missing if it equals a fill or lies outside the valid range, both in the stored units. Any
    other stands for value * scale_factor + add_offset. `default_fills` apply if there is no _FillValue.
    """

    def __init__(self, attributes: Mapping[str, Any], dtype: np.dtype[Any], default_fills: list[Any]) -> None:
        flag = np.ravel(attributes.get("_Unsigned", "")).astype(str)[0]
        self._is_unsigned = dtype.kind == "i" and flag.lower() == "true"
        self._dtype = np.dtype(f"u{dtype.itemsize}") if self._is_unsigned else dtype
        self._scale = float(np.append(_numbers(attributes.get("scale_factor")), 1)[0])
        self._offset = float(np.append(_numbers(attributes.get("add_offset")), 0)[0])
        fills = attributes.get("_FillValue", default_fills), attributes.get("missing_value")
        self._fills = {fill for given in fills for fill in self._as_stored(given) if fill == fill}
        self._range = self._valid_range(attributes)

    def _as_stored(self, attribute: Any) -> list[float]:
        numbers = _numbers(attribute)
        if self._dtype.kind == "f":
            with np.errstate(over="ignore"):
                numbers = numbers.astype(self._dtype)
        turn = 256**self._dtype.itemsize * self._is_unsigned
        return [x + turn if x < 0 else x for x in numbers.tolist()]

    def _valid_range(self, attributes: Mapping[str, Any]) -> tuple[float, float]:
        given = [*_numbers(attributes.get("valid_range"))]
        if len(given) != 2:
            given = [attributes.get("valid_min"), attributes.get("valid_max")]
        low, high = ([*self._as_stored(x), end][0] for x, end in zip(given, _ANY, strict=True))
        if self._dtype.kind == "f":
            return low, high
        if self._scale and any(isinstance(x, float) and x not in _ANY for x in (low, high)):
            # Floats are often meant in the unpacked units, against the conventions, so either may hold.
            ends = (low - self._offset) / self._scale, (high - self._offset) / self._scale
            return min(low, np.floor(min(ends))), max(high, np.ceil(max(ends)))
        limits = np.iinfo(self._dtype)
        fits = all(limits.min <= x <= limits.max for x in (low, high) if x not in _ANY)
        return (low, high) if fits else _ANY

    @property
    def _is_scaled(self) -> bool:
        return (self._scale, self._offset) != (1, 0)

    @property
    def is_plain(self) -> bool:
        """Whether every stored number means itself."""
        return not (self._fills or self._is_unsigned or self._is_scaled or self._range != _ANY)

    def decode(self, stored: Any) -> NDArray[Any]:
        """What the stored numbers mean, with NaN for the missing."""
        stored = values = np.asarray(stored).astype(self._dtype, copy=False)
        if self._is_scaled:
            values = np.multiply(stored, self._scale, dtype=float)
            values += self._offset
        return _masked(values, [stored == fill for fill in self._fills] + _outside(stored, *self._range))

    def finish(self, unpacked: Any) -> NDArray[Any]:
        """Put NaN for invalid values that a library has scaled: xarray ignores ranges and default fills."""
        values = np.asarray(unpacked)
        low, high = self._unpacked(*self._range, values.dtype)
        fills = (self._unpacked(fill, fill, values.dtype) for fill in self._fills)
        return _masked(
            values, [(a <= values) & (values <= b) for a, b in fills] + _outside(values, low, high)
        )

    def _unpacked(self, low: float, high: float, dtype: np.dtype[Any]) -> tuple[float, float]:
        """A stored interval, widened by what the library may have rounded on its way to `dtype`."""
        if not self._is_scaled:
            return low, high
        ends = np.sort(np.array([low, high], float) * self._scale)
        precision = max(
            np.finfo(kind).eps for kind in (float, dtype, self._dtype) if np.dtype(kind).kind == "f"
        )
        slack = 2 * precision * (np.abs(ends) + abs(self._offset))
        return ends[0] + self._offset - slack[0], ends[1] + self._offset + slack[1]


def _outside(values: NDArray[Any], low: float, high: float) -> list[Any]:
    return [values < low, values > high] if (low, high) != _ANY else []


def _masked(values: NDArray[Any], masks: list[Any]) -> NDArray[Any]:
    missing = reduce(np.logical_or, masks, False)
    return np.where(missing, np.nan, values) if np.any(missing) else values


def _numbers(attribute: Any) -> NDArray[Any]:
    """The numbers in an attribute, if there is one and it has any."""
    values = np.ravel([] if attribute is None else attribute)
    if values.dtype.kind in "fiu":
        return values
    with suppress(ValueError, TypeError):
        return values.astype(float)
    with suppress(ValueError, TypeError):  # how xarray writes a float in Zarr 3
        return np.frombuffer(base64.b64decode(attribute, validate=True), "<f8")
    return np.empty(0)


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
    """Return the values, with a warning if the least or the greatest is not valid."""
    ends = np.array([end.reduce(values, axis=None) for end in (np.fmin, np.fmax)] if values.size else [])
    if np.isnan(decode(ends[np.isfinite(ends)])).any():
        warn(
            "outside_valid_range",
            "the array has values outside its valid range, which xarray leaves in; pass it as open_dataset "
            "gives it, neither loaded nor chunked, or delete valid_range, valid_min and valid_max from its "
            "attrs if they no longer hold",
        )
    return values
