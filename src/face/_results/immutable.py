"""The base of the public classes that never change."""

from abc import ABC, abstractmethod
from typing import Any, NoReturn

import numpy as np

from .._typing import Arrays
from . import archive


class Immutable(ABC):
    """Refuses assignment, holds read-only arrays, and pickles as the versioned arrays of a saved file."""

    def _freeze(self, **members: Any) -> None:
        for value in members.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(members)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name}")

    @abstractmethod
    def _to_arrays(self) -> Arrays: ...

    @classmethod
    @abstractmethod
    def _from_arrays(cls, arrays: Arrays) -> "Immutable": ...

    def __getstate__(self) -> tuple[int, Arrays]:
        return archive.VERSION, self._to_arrays()

    def __setstate__(self, saved: tuple[int, Arrays]) -> None:
        archive.check_version(saved[0], "the pickle")
        self.__dict__.update(self._from_arrays(saved[1]).__dict__)
