"""The bases of the public classes: how they pickle, and that results never change."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NoReturn, SupportsIndex

import numpy as np

from .._typing import Arrays
from . import archive
from .migration import migrated

_PACKAGE = __name__.removesuffix("._results.immutable")
_CLASSES: dict[str, type] = {}


def _blank(name: str) -> object:
    """An instance of a public class, for a pickle to fill. Pickles find this in the package itself."""
    return object.__new__(_CLASSES[name])


_blank.__module__ = _PACKAGE


class Pickled:
    """Pickles under its public name alone, so that its module is free to move."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith(_PACKAGE + "._"):
            _CLASSES[cls.__name__] = cls

    def _public_name(self) -> str:
        """The name of the public class, of which this may be a user's subclass."""
        return next(kind.__name__ for kind in type(self).__mro__ if _CLASSES.get(kind.__name__) is kind)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if _CLASSES.get(name) is not type(self):  # a user's subclass
            return super().__reduce_ex__(protocol)
        return _blank, (name,), self.__getstate__()


def freeze_arrays(values: Iterable[Any]) -> None:
    """Make the arrays among these values read-only, and those in a dict or a tuple among them."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        elif type(value) in (dict, tuple):
            freeze_arrays(value.values() if isinstance(value, dict) else value)


class Immutable(Pickled, ABC):
    """Refuses assignment, holds read-only arrays, and pickles as the versioned arrays of a saved file."""

    def _freeze(self, **members: Any) -> None:
        freeze_arrays(members.values())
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
        self.__dict__.update(self._from_arrays(migrated(saved[1])).__dict__)


class Saved(Immutable):
    """A result that `load` can open."""

    def save(self, path: archive.PathOrFile) -> None:
        """Write the result as a versioned .npz with no pickle; `load` reads it.

        Parameters
        ----------
        path : str, path or binary file
            A path is replaced atomically. An open file is written at its position, and is left open.
        """
        archive.write(path, self._public_name(), self._to_arrays())
