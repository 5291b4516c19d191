"""How the kernels run: threads and vector instructions."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import repeat
from pathlib import Path

from .._errors import check_integer
from .._kernels import runtime
from .blas import libraries, limit_mkl
from .forks import running_calls
from .scope import Scope, current_scope, opened

runtime.allow_avx2(os.environ.get("FACE_SIMD") != "baseline")

_WORK_PER_THREAD = 2**17  # values read; below this, waking a thread costs more than it saves
_NO_SCOPE = nullcontext()


@cache
def cpu_quota(groups: str = "/proc/self/cgroup", mount: str = "/sys/fs/cgroup") -> int | None:
    """The tightest quota of this process's groups and their parents, in whole CPUs; None without one."""
    quotas = []
    for line in _words(Path(groups), "\n"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        # RHEL 7 lists "cpuacct,cpu" but mounts "cpu,cpuacct", and links "cpu" to that.
        roots = {controllers, "cpu"} if controllers else {""}
        for folder in (Path(mount, root, part) for root in roots for part in (group, *group.parents)):
            version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
            limit = _words(folder / "cpu.max") or version_1
            if len(limit) == 2 and all(word.isdecimal() and int(word) > 0 for word in limit):
                quotas.append(math.ceil(int(limit[0]) / int(limit[1])))
    return min(quotas, default=None)


def _words(path: Path, separator: str | None = None) -> list[str]:
    try:
        return path.read_text(errors="replace").strip().split(separator)
    except OSError:
        return []


def _workers_are_lost() -> bool:
    """LLVM's run time renews its workers in a forked child, unless told not to, as scikit-learn tells it."""
    if not (running_calls.is_forked and "KMP_INIT_AT_FORK" in os.environ):
        return False
    return len(libraries().select(prefix=["libomp", "libiomp"])) > 0


def _usable_threads(wanted: int | None) -> int:
    return usable_cores(wanted) if runtime.OPENMP and not _workers_are_lost() else 1


def usable_cores(wanted: int | None) -> int:
    """How many cores a call may use: the `wanted` ones or OpenMP's default, if the process has so many."""
    # When OpenMP binds its threads, the caller's affinity is the one processor that it was bound to.
    cpus = runtime.bound_processors()
    if not cpus:
        cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(wanted or (runtime.max_threads() if runtime.OPENMP else cpus), cpus, cpu_quota() or cpus)


def threads(
    n_threads: int | None = None, work: int | None = None, *, progress: bool = False
) -> AbstractContextManager[None]:
    """The scope of one public call. None keeps an enclosing scope's count, or else follows the environment.

    A call that is known to be too little `work` for a second thread skips the set-up. With `progress`,
    every loop inside the scope may show a bar.
    """
    if n_threads is not None:
        return _scope(check_integer("n_threads", n_threads, 1), progress)
    if progress:
        return _scope(current_scope.get().n_threads, progress)
    is_small = work is not None and work < 2 * _WORK_PER_THREAD
    return _NO_SCOPE if is_small or current_scope.get().n_threads else _scope(None, progress)


@contextmanager
def _scope(wanted: int | None, progress: bool) -> Iterator[None]:
    is_nested = current_scope.get().n_threads is not None
    scope = Scope(_usable_threads(wanted), set() if progress else None)
    with opened(scope), _NO_SCOPE if is_nested else running_calls:
        mkl_limits = limit_mkl(repeat(1))
        try:
            yield
        finally:
            limit_mkl(mkl_limits)


def threads_for(work: int) -> int:
    """How many threads to give a kernel that does about `work` steps."""
    if work < 2 * _WORK_PER_THREAD:
        return 1
    return min(current_scope.get().n_threads or 1, work // _WORK_PER_THREAD)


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
        "simd": "avx2" if runtime.uses_avx2() else "baseline",
    }
    print("\n".join(f"{key}: {value}" for key, value in config.items()))
    return config
