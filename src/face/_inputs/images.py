"""What users pass as images: the images, their axes and coordinates, and the areas of their pixels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import check_positive, warn
from .._linalg.decompose import ROUNDED_SIZE
from .._typing import Curves, Flags, Floats, Sliceable
from .arrays import as_floats, as_sliceable, is_dask, is_instance
from .names import column_order, comparable
from .times import as_grid, as_time_list, as_times, default_grid

UNNAMED = "image", "row", "column", "slice"
DESCRIPTIONS = "units", "long_name", "standard_name"  # These attributes of a variable outlive its file.
_SPACE = re.compile(r"r?(lat|lon)(g?itude)?|[xy]", re.IGNORECASE)


def with_images_first(Y: Any, dim: Any) -> Any:
    """Y with the dimension that counts the images in front. Without `dim`, a doubtful first one warns."""
    is_labelled = is_instance(Y, "xarray", "DataArray")
    if dim is not None:
        if not is_labelled:
            raise TypeError("dim names a dimension of a DataArray; for another array, use numpy.moveaxis")
        if dim not in Y.dims:
            raise ValueError(f"there is no dimension {dim!r}; the images have {Y.dims}")
        return Y if dim == Y.dims[0] else Y.transpose(dim, ...)
    if is_labelled and Y.ndim > 2 and not _has_dates(Y[first := Y.dims[0]]):
        rivals = [other for other in Y.dims[1:] if _has_dates(Y[other])]
        rivals += [
            other for other in Y.dims[1:] if _SPACE.fullmatch(str(first)) and not _SPACE.fullmatch(str(other))
        ]
        if rivals:
            warn(
                "doubtful_layout",
                f"there is taken to be an image for each {first}, but {rivals[0]} may be what counts them; "
                f"pass dim={rivals[0]!r}, or dim={first!r} if that is right (at the command line, "
                f"--id {rivals[0]} or --id {first})",
            )
    return Y


def _has_dates(coordinate: Any) -> bool:
    """Whether a DataArray holds dates, of any calendar and decoded or not."""
    is_stored = " since " in str(coordinate.attrs.get("units"))
    return is_stored or coordinate.dtype.kind == "M" or hasattr(coordinate.to_index(), "calendar")


def as_images(Y: Curves, shape: tuple[int, ...] | None = None) -> Sliceable:
    """`Y` as something to read images from, without a copy where that is possible.

    `shape` is that of a fitted model's images. Y may then be one image.
    """
    images = as_sliceable(Y)
    given_shape = tuple(images.shape)
    if given_shape == shape:
        return images[None] if is_dask(images) else as_floats(images, "Y")[None]
    if shape is not None and given_shape[1:] != shape:
        raise ValueError(
            f"Y must be one image of shape {shape}, or a stack of those, but has shape {given_shape}"
        )
    if len(given_shape) not in (3, 4):
        hint = "; for a curve in each row, use face.fit" * (len(given_shape) == 2)
        raise ValueError(
            f"Y must be images x rows x columns, or x slices too, but has shape {given_shape}{hint}"
        )
    if not all(given_shape[1:]):
        raise ValueError(f"the images have no pixels: Y has shape {given_shape}")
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
        or len(by_axis := list(entries)) != len(shape)
    ):
        raise ValueError(
            f"{name} must be a sequence with an entry for each of the images' {len(shape)} axes; "
            "an entry may be None"
        )
    return by_axis


def _coordinate(Y: Any, axis: int) -> Any:
    """A DataArray's coordinate along an axis of its images, if it holds numbers or times."""
    index = Y.indexes.get(Y.dims[1 + axis]) if is_instance(Y, "xarray", "DataArray") else None
    return index if index is not None and index.dtype.kind in "fiumM" else None


def _as_period(period: Any, axis: int, grid: Floats, is_default: bool) -> float:
    name = f"period[{axis}]"
    length = check_positive(name, as_times(period, name)[()])
    if np.ptp(grid) > length * (1 + ROUNDED_SIZE):
        raise ValueError(
            f"axis {axis} spans {np.ptp(grid):g}, more than {name} = {length:g}; pass one period"
        )
    if is_default and length >= 2:
        warn(
            "period_without_grid",
            f"axis {axis} has no coordinates, so it lies on [0, 1] and a period of {length:g} does not join "
            "its ends; pass axes in the units of the period, or a period of 1",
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
    is_valid &= areas >= -ROUNDED_SIZE * areas[is_valid].max(initial=0)
    if not is_valid.all():
        pixel = tuple(np.argwhere(mask)[is_valid.argmin()].tolist())
        raise ValueError(
            f"weights must be finite and not negative inside the mask, but is {areas[is_valid.argmin()]} at "
            f"pixel {pixel}"
        )
    if not areas.max() > 0:
        raise ValueError("weights is zero at every pixel inside the mask; give some a positive weight")
    return np.maximum(areas, 0)


@dataclass(frozen=True)
class Coordinates:
    """The names of Y's dimensions; and by name, each coordinate's dimensions, values and `DESCRIPTIONS`."""

    dims: tuple[str, ...]
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]]
    descriptions: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, Y: Any, n_axes: int) -> "Coordinates":
        """The coordinates of any stack of images. A bare array has only stock names."""
        if not is_instance(Y, "xarray", "DataArray"):
            return cls(UNNAMED[: 1 + n_axes], {})
        variables = {
            str(name): (tuple(map(str, coordinate.dims)), np.array(coordinate))
            for name, coordinate in Y.coords.items()
        }
        descriptions = {str(name): descriptions_of(coordinate) for name, coordinate in Y.coords.items()}
        return cls(tuple(map(str, Y.dims)), variables, descriptions)

    def pixel_dims(self, Y: Any) -> list[Any]:
        """The dimensions of a DataArray that are the fitted images' axes, or none if it has too few.

        They are matched by name, and those that have other names by their order.
        """
        if not is_instance(Y, "xarray", "DataArray"):
            return []
        renamed = [dim for dim in self.dims[1:] if dim not in Y.dims]
        others = [dim for dim in Y.dims if dim not in self.dims]
        if len(others) < len(renamed):
            return list(Y.dims[1 - len(self.dims) :]) if Y.ndim >= len(self.dims) - 1 else []
        new_names = dict(zip(reversed(renamed), reversed(others), strict=False))
        return [new_names.get(dim, dim) for dim in self.dims[1:]]

    def aligned(self, Y: Any, axes: Sequence[Floats]) -> tuple[Any, Callable[[Floats], Floats]]:
        """Y with its pixels in the fitted order, by its labels; and what puts images back in its own.

        An axis that was fitted with no labels goes by its `axes`, unless those are the default.
        """
        if not (dims := self.pixel_dims(Y)):
            return Y, lambda images: images
        known = {
            dim: self.variables[fitted][1] if fitted in self.variables else t
            for dim, fitted, t in zip(dims, self.dims[1:], axes, strict=True)
            if len(t) > 1 and (fitted in self.variables or not np.array_equal(t, default_grid(len(t))))
        }
        orders = {
            dim: column_order(comparable(labels), comparable(Y.indexes[dim]))
            for dim, labels in known.items()
            if dim in Y.indexes
        }
        moved = {dim: order for dim, order in orders.items() if order is not None}
        reordered = Y.transpose(..., *dims).isel(moved)

        def restore(images: Floats) -> Floats:
            for dim, order in moved.items():
                images = images[(slice(None),) * (1 + dims.index(dim)) + (np.argsort(order),)]
            lone = images.ndim - reordered.ndim  # one image has been given a first axis
            return images.transpose(*range(lone), *(lone + reordered.dims.index(dim) for dim in Y.dims))

        return reordered, restore


def descriptions_of(variable: Any) -> dict[str, str]:
    """A DataArray's units, long name and standard name, as far as it has them."""
    return {key: str(variable.attrs[key]) for key in DESCRIPTIONS if key in variable.attrs}
