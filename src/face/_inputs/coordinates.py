"""The dimensions and coordinates of a DataArray of images, which a result remembers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from .arrays import is_instance
from .names import column_order, comparable

UNNAMED = "image", "row", "column", "slice"


@dataclass(frozen=True)
class Coordinates:
    """The names of Y's dimensions; and by name, the dimensions and values of each of its coordinates."""

    dims: tuple[str, ...]
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]]

    @classmethod
    def of(cls, Y: Any, n_axes: int) -> "Coordinates":
        """Those of any stack of images. A bare array has only stock names."""
        if not is_instance(Y, "xarray", "DataArray"):
            return cls(UNNAMED[: 1 + n_axes], {})
        variables = {str(name): (tuple(map(str, own.dims)), np.array(own)) for name, own in Y.coords.items()}
        return cls(tuple(map(str, Y.dims)), variables)

    def aligned(self, Y: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        """Y with its pixels in the fitted order, by its labels; and what puts images back in its own."""
        dims = self.dims[1:]
        if not (is_instance(Y, "xarray", "DataArray") and set(dims) <= set(Y.dims)):
            return Y, lambda images: images
        orders = {
            dim: column_order(comparable(self.variables[dim][1]), comparable(Y.indexes[dim]))
            for dim in dims
            if dim in self.variables and dim in Y.indexes and Y.sizes[dim] > 1
        }
        moved = {dim: order for dim, order in orders.items() if order is not None}
        ours = Y.transpose(..., *dims).isel(moved)

        def restore(images: Floats) -> Floats:
            for dim, order in moved.items():
                images = images[(slice(None),) * (1 + dims.index(dim)) + (np.argsort(order),)]
            lone = images.ndim - ours.ndim  # one image has been given a first axis
            return images.transpose(*range(lone), *(lone + ours.dims.index(dim) for dim in Y.dims))

        return ours, restore
