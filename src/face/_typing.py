"""Type names shared by the package."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.int32]
Flags: TypeAlias = NDArray[np.bool_]
Bits: TypeAlias = NDArray[np.uint64]
Block: TypeAlias = NDArray[np.floating[Any]]  # float32 or float64, in any layout
Arrays: TypeAlias = dict[str, NDArray[Any]]


class Sliceable(Protocol):
    """An array that can be read in blocks: NumPy, a memory map, h5py, Zarr, Dask."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


Curves: TypeAlias = ArrayLike | Sliceable
