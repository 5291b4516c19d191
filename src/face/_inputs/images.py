"""What users pass as images, as their axes and as the areas of their pixels."""

from typing import Any

import numpy as np

from .._errors import check_positive, warn
from .._typing import Curves, Flags, Floats, Sliceable
from .arrays import as_floats, as_sliceable, is_dask, is_instance
from .times import as_grid, as_time_list, as_times, default_grid

_ROUNDING = 1e-6  # relative; that of float32, in which the cosine of 90° is negative


def as_images(Y: Curves, shape: tuple[int, ...] | None = None) -> Sliceable:
    """`Y` as something to read images from, without a copy where that is possible.

    `shape` is that of a fitted model's images. Y may then be one image.
    """
    images = as_sliceable(Y)
    found = tuple(images.shape)
    if found == shape:
        return images[None] if is_dask(images) else as_floats(images, "Y")[None]
    if shape is not None and found[1:] != shape:
        raise ValueError(f"Y must be one image of shape {shape}, or a stack of those, but has shape {found}")
    if len(found) not in (3, 4):
        hint = "; for a curve in each row, use face.fit" * (len(found) == 2)
        raise ValueError(f"Y must be images x rows x columns, or x slices too, but has shape {found}{hint}")
    if not all(found[1:]):
        raise ValueError(f"the images have no pixels: Y has shape {found}")
    return images


def as_axes(
    Y: Any, shape: tuple[int, ...], axes: Any, period: Any
) -> tuple[list[Floats], list[float | None]]:
    """The coordinates of each axis, and its period."""
    grids, periods = [], []
    entries = zip(shape, _each(axes, "axes", shape), _each(period, "period", shape), strict=True)
    for axis, (length, given, own_period) in enumerate(entries):
        name = f"axes[{axis}]"
        if given is None and (index := _coordinate(Y, axis)) is not None:
            given, name = index, f"the coordinate {index.name!r} of Y"
        if given is None:
            grid = default_grid(length) if length > 1 else np.array([0.5])
        else:
            grid = np.array(as_time_list(given, name) if np.size(given) == 1 else as_grid(given, name))
        if len(grid) != length:
            raise ValueError(f"{name} has length {len(grid)}, but the images have shape {shape}")
        grids.append(grid)
        periods.append(None if own_period is None else _as_period(own_period, axis, grid, given is None))
    return grids, periods


def _each(entries: Any, name: str, shape: tuple[int, ...]) -> list[Any]:
    if entries is None:
        return [None] * len(shape)
    if (
        not np.iterable(entries)
        or isinstance(entries, str | dict)
        or len(each := list(entries)) != len(shape)
    ):
        raise ValueError(
            f"{name} must be a sequence with an entry for each of the images' {len(shape)} axes; "
            "an entry may be None"
        )
    return each


def _coordinate(Y: Any, axis: int) -> Any:
    """That of a DataArray, if it is numbers or times."""
    index = Y.indexes.get(Y.dims[1 + axis]) if is_instance(Y, "xarray", "DataArray") else None
    return index if index is not None and index.dtype.kind in "fiumM" else None


def _as_period(period: Any, axis: int, grid: Floats, is_default: bool) -> float:
    name = f"period[{axis}]"
    length = check_positive(name, as_times(period, name)[()])
    if np.ptp(grid) > length * (1 + _ROUNDING):
        raise ValueError(
            f"axis {axis} spans {np.ptp(grid):g}, more than {name} = {length:g}; pass one period"
        )
    if is_default and length >= 2:
        warn(
            f"axis {axis} has no coordinates, so it lies on [0, 1] and a period of {length:g} does not join "
            "its ends; pass axes in the units of the period, or a period of 1"
        )
    return length


def as_areas(Y: Any, weights: Any, mask: Flags) -> Floats:
    """The weight of each pixel inside the mask."""
    if is_instance(weights, "xarray", "DataArray") and is_instance(Y, "xarray", "DataArray"):
        if not set(weights.dims) <= set(Y.dims[1:]):
            raise ValueError(f"weights has the dimensions {weights.dims}, but the images have {Y.dims[1:]}")
        labelled = {
            dim: Y.indexes[dim] for dim in weights.dims if dim in weights.indexes and dim in Y.indexes
        }
        weights = weights.reindex(labelled).variable.set_dims(Y.dims[1:])
    given = as_floats(weights, "weights")
    # NumPy would spread one weight for each row along the columns, if there are as many.
    fits = given.ndim in (0, mask.ndim) and all(
        n in (1, m) for n, m in zip(given.shape, mask.shape, strict=False)
    )
    if not fits:
        raise ValueError(
            f"weights must have the images' shape, {mask.shape}, or length 1 on some of those axes, but has "
            f"shape {given.shape}; for one weight in each row, pass weights[:{', None' * (mask.ndim - 1)}]"
        )
    areas = np.broadcast_to(given, mask.shape)[mask]
    is_valid = np.isfinite(areas)
    is_valid &= areas >= -_ROUNDING * areas[is_valid].max(initial=0)
    if not is_valid.all():
        pixel = tuple(np.argwhere(mask)[is_valid.argmin()].tolist())
        raise ValueError(
            f"weights must be finite and not negative inside the mask, but is {areas[is_valid.argmin()]} at "
            f"pixel {pixel}"
        )
    if not areas.max() > 0:
        raise ValueError("weights is zero at every pixel inside the mask; give some a positive weight")
    return np.maximum(areas, 0)
