"""The netCDF and CF conventions, which say which stored numbers are missing, and what the others mean."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

FILL_ATTRIBUTES = "_FillValue", "missing_value"
RANGE_ATTRIBUTES = "valid_range", "valid_min", "valid_max"
ATTRIBUTES = "scale_factor", "add_offset", "_Unsigned", *FILL_ATTRIBUTES, *RANGE_ATTRIBUTES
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
        missing = attributes.get("missing_value")  # One array would round a set of signed and unsigned ones.
        fills = attributes.get("_FillValue", default_fills), *(missing if type(missing) is set else [missing])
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
        masks = [stored == fill for fill in self._fills]
        masks += [stored < self._range[0], stored > self._range[1]] if self._range != _ANY else []
        missing = reduce(np.logical_or, masks, False)
        return np.where(missing, np.nan, values) if np.any(missing) else values

    def unpacked_range(self, dtype: np.dtype[Any]) -> tuple[float, float]:
        """The valid range in the units of the values, widened by what unpacking to `dtype` may round."""
        if not self._is_scaled:
            return self._range
        ends = np.sort(np.array(self._range, float) * self._scale)
        precision = max(
            np.finfo(kind).eps for kind in (float, dtype, self._dtype) if np.dtype(kind).kind == "f"
        )
        slack = 2 * precision * (np.abs(ends) + abs(self._offset))
        return ends[0] + self._offset - slack[0], ends[1] + self._offset + slack[1]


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


def netcdf_fills(dtype: np.dtype[Any]) -> list[Any]:
    """The default fill of netCDF for this type, if it has one."""
    return [fill for code, fill in DEFAULT_FILLS.items() if code == dtype.str[1:]]
