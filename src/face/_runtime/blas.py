"""Holding BLAS to one thread while any call runs, in whichever threads.

NumPy and SciPy each bring an OpenBLAS, whose idle workers spin and would starve the kernels and each other.
OpenBLAS has one limit for the whole process. So the first call to start lowers it, and the last one to end
restores it.

Another thread may meanwhile use threadpoolctl, as scikit-learn does. It would take our limit of one for the
user's, and put that back for good. So threadpoolctl's getter and setter for OpenBLAS are wrapped: during a
hold, a thread that is outside our calls reads and sets the limit that is to be restored.
"""

import threading
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

from .scope import current_scope


class _Limit(NamedTuple):
    """The C functions that read and set the limit of one OpenBLAS."""

    read: Callable[[], int]
    write: Callable[[int], object]


@cache
def libraries() -> Any:
    """The controller of the thread pools that are loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class SharedHold:
    """The limits of the OpenBLAS libraries that have a pool of their own, by the paths of those."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._limits: dict[str, _Limit] | None = None
        self._users_limits: dict[str, int] = {}

    def take(self) -> None:
        """Lower each limit to one, and remember what it was."""
        with self._lock:
            if self._limits is None:
                self._limits = self._find_limits()
            for path, limit in self._limits.items():
                self._users_limits.setdefault(path, limit.read())
                limit.write(1)

    def release(self) -> None:
        """Restore the limits that the user last asked for."""
        with self._lock:
            for path, limit in (self._limits or {}).items():
                if path in self._users_limits:
                    limit.write(self._users_limits.pop(path))

    def release_in_child(self) -> None:
        """Release the hold in a forked child, which lacks any thread that had the lock."""
        self._lock = threading.RLock()
        self.release()

    def _find_limits(self) -> dict[str, _Limit]:
        """The C functions are called directly, since threadpoolctl 3.8 lets only one thread set a limit."""
        limits: dict[str, _Limit] = {}
        for library in libraries().select(internal_api="openblas").lib_controllers:
            if library.threading_layer != "pthreads":  # An OpenMP build shares the kernels' own pool.
                continue
            if not limits:
                self._wrap(type(library))
            getter = next(name for name in library.check_symbols if hasattr(library.dynlib, name))
            functions = library.dynlib[getter], library.dynlib[getter.replace("_get_", "_set_")]
            limits[library.filepath] = _Limit(*functions)
        return limits

    def _wrap(self, controller: Any) -> None:
        get_directly, set_directly = controller.get_num_threads, controller.set_num_threads

        def is_deferred(library: Any) -> bool:
            return library.filepath in self._users_limits and current_scope.get().n_threads is None

        def get_num_threads(library: Any) -> Any:
            with self._lock:
                return self._users_limits[library.filepath] if is_deferred(library) else get_directly(library)

        def set_num_threads(library: Any, num_threads: int) -> None:
            with self._lock:
                if is_deferred(library):
                    self._users_limits[library.filepath] = num_threads
                else:
                    set_directly(library, num_threads)

        controller.get_num_threads, controller.set_num_threads = get_num_threads, set_num_threads


shared_hold = SharedHold()


@cache
def _mkl_setters() -> list[Callable[[int], int]]:
    found = libraries().select(internal_api="mkl").lib_controllers
    return [library.dynlib.MKL_Set_Num_Threads_Local for library in found]


def limit_mkl(counts: Iterable[int]) -> list[int]:
    """Set the limit of each MKL, and return the earlier ones. MKL has a limit for each calling thread."""
    return [set_limit(count) for set_limit, count in zip(_mkl_setters(), counts, strict=False)]
