"""How the kernels run: threads and vector instructions.

Idle BLAS workers spin for a long time, and would starve the kernels. So the package uses one pool,
OpenMP's: BLAS is held to one thread while any call is in progress.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .._inputs.options import check_integer
from . import projection, runtime

USE_AVX2 = bool(projection.HAS_AVX2) and os.environ.get("FACE_SIMD") != "baseline"

_WORK_PER_THREAD = 2**17  # values read; below this, waking a thread costs more than it saves
_n_threads: ContextVar[int | None] = ContextVar("n_threads", default=None)


class _SerialBlas:
    """Holds BLAS to one thread from the first caller's entry until the last caller's exit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._libraries: list[Any] | None = None
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if self._callers == 0:
                self._saved = [(blas, blas.get_num_threads()) for blas in self._libraries]
                for blas in self._libraries:
                    blas.set_num_threads(1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers = max(self._callers - 1, 0)
            if self._callers == 0:
                self._restore()

    def _restore(self) -> None:
        while self._saved:
            blas, n_threads = self._saved.pop()
            blas.set_num_threads(n_threads)

    def reset(self) -> None:
        """Forget the callers: after a fork they are threads that the child does not have."""
        self._lock = threading.Lock()
        self._callers = 0
        self._restore()


_serial_blas = _SerialBlas()

if hasattr(os, "register_at_fork"):
    # A child inherits libgomp's record of its workers but not the workers, and would wait for them for ever.
    os.register_at_fork(before=runtime.release_threads, after_in_child=_serial_blas.reset)


def _usable_threads(wanted: int | None) -> int:
    if not runtime.OPENMP:
        return 1
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(wanted or runtime.max_threads(), cpus)


@contextmanager
def threads(n_threads: int | None = None) -> Iterator[None]:
    """Scope of one public call. None keeps an enclosing scope's count, or else follows the environment."""
    wanted = _n_threads.get() if n_threads is None else check_integer("n_threads", n_threads, 1)
    token = _n_threads.set(_usable_threads(wanted))
    try:
        with _serial_blas:
            yield
    finally:
        _n_threads.reset(token)


def team(work: int) -> int:
    """How many threads to give a kernel that does about `work` steps."""
    return max(1, min(_n_threads.get() or 1, work // _WORK_PER_THREAD))


def show_config() -> dict[str, bool | int | str]:
    """Print and return how the kernels run on this machine.

    Returns
    -------
    dict
        ``openmp`` (False for a serial build), ``n_threads`` (the default thread count) and ``simd``
        (``"avx2"`` or ``"baseline"``).
    """
    config: dict[str, bool | int | str] = {
        "openmp": bool(runtime.OPENMP),
        "n_threads": _usable_threads(None),
        "simd": "avx2" if USE_AVX2 else "baseline",
    }
    print("\n".join(f"{key}: {value}" for key, value in config.items()))
    return config
