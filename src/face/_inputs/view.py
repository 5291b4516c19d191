"""Curves that are worked out from other data, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class View:
    """A `Sliceable` whose blocks come from a function. Only the block that is being read is in memory.

    Attributes
    ----------
    read
        Gives the values of a slice of the rows and a slice of the columns.
    chunks
        The rows and columns that are best read together, if any are.
    block_values
        How many values to read at once, if fewer than usual.
    reads_in_any_thread
        Whether another thread may read ahead.
    """

    shape: tuple[int, int]
    read: Callable[[slice, slice], Any]
    chunks: tuple[int, int] | None = None
    dtype: Any = None
    block_values: int | None = None
    reads_in_any_thread: bool = False

    def __getitem__(self, key: slice | tuple[slice, slice]) -> Any:
        return self.read(*key) if isinstance(key, tuple) else self.read(key, slice(0, self.shape[1]))
