"""Arrays in files, read slice by slice and decoded as the CF conventions of netCDF and xarray say."""

import base64
from typing import Any

import numpy as np


class Stored:
    """An array that is read only when it is sliced, with fill values masked and its packing undone."""

    def __init__(
        self, source: Any, chunks: Any, scale: float = 1.0, offset: float = 0.0, fills: tuple[Any, ...] = ()
    ) -> None:
        self.shape = tuple(source.shape)
        self.dtype = source.dtype
        self.chunks = chunks
        self._source = source
        self._scale = scale
        self._offset = offset
        self._fills = fills

    def __getitem__(self, key: Any) -> Any:
        raw = np.asarray(self._source[key])
        if (self._scale, self._offset, self._fills) == (1, 0, ()):
            return raw
        values = np.multiply(raw, self._scale, dtype=float)
        values += self._offset
        for fill in self._fills:
            values[raw == fill] = np.nan
        return values


def decoded(array: Any) -> Any:
    """An h5py or Zarr array, wrapped if it is packed or has a fill value."""
    if array.dtype.kind not in "fiu":
        return array
    attributes = dict(array.attrs)
    fills = [
        _fill(attributes[name], array.dtype) for name in ("_FillValue", "missing_value") if name in attributes
    ]
    # The format's own fill value is zero unless someone chose it; but xarray keeps its own there in Zarr 2.
    own = getattr(array, "fillvalue", getattr(array, "fill_value", None))
    if own is not None and (own != 0 or "_ARRAY_DIMENSIONS" in attributes):
        fills.append(_fill(own, array.dtype))
    distinct = tuple(value for value in np.unique(np.concatenate([[], *fills])).tolist() if value == value)
    scale, offset = (
        float(np.ravel(attributes.get(*pair))[0]) for pair in (("scale_factor", 1), ("add_offset", 0))
    )
    if (scale, offset, distinct) == (1, 0, ()):
        return array
    return Stored(array, array.chunks, scale, offset, distinct)


def _fill(value: Any, dtype: np.dtype[Any]) -> Any:
    if isinstance(value, str):  # how xarray writes a float in Zarr 3
        value = float(value) if value.lower() == "nan" else np.frombuffer(base64.b64decode(value), "<f8")
    values = np.ravel(value)
    return values.astype(dtype) if dtype.kind == "f" else values


def of_variable(variable: Any) -> Any:
    """The values of an xarray Variable, which stay in their file if that is where they are."""
    if variable.chunks is not None or variable.ndim < 2 or getattr(variable, "_in_memory", True):
        return variable.data
    chunks = variable.encoding.get("chunks") or variable.encoding.get("chunksizes")
    return Stored(variable, chunks if chunks and len(chunks) == variable.ndim else None)
