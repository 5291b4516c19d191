"""How the kernels run: threads and vector instructions.

Idle BLAS workers spin for a long time, and would starve the kernels, so BLAS is best held to one thread
during a call. But its limit belongs to the whole process, and two threads that each save and restore it can
leave it wrong. So it is touched only from the main thread, and only while no other thread is at work.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from .._errors import Doubt, check_integer, held_warnings, import_extra, warn
from . import runtime
from .quota import cpu_quota

USE_AVX2 = bool(runtime.HAS_AVX2) and os.environ.get("FACE_SIMD") != "baseline"

_WORK_PER_THREAD = 2**17  # values read; below this, waking a thread costs more than it saves
_TASKS_PER_THREAD = 4  # with fewer, the last would leave threads idle for long
_TASKS_AHEAD = 2  # for each thread; their results wait in memory
_FORK_PATIENCE = 2.0  # seconds; a call that lasts longer spends little of its time in BLAS
_LONG_WORK = 2**31  # steps; about two seconds
_TICK = 0.5  # seconds
_POOL = "concurrent.futures.thread"
_NO_SCOPE = nullcontext()
_n_threads: ContextVar[int | None] = ContextVar("n_threads", default=None)
_progress: ContextVar[bool] = ContextVar("progress", default=False)

Result = TypeVar("Result")


class _Calls:
    """The threads that are inside a call. OpenBLAS can hang if the process forks while they are using it."""

    def __init__(self) -> None:
        self.is_forked = False
        self._forget()

    def in_child(self) -> None:
        """Start afresh, as a forked child has none of those threads."""
        self.is_forked = True
        self._forget()

    def _forget(self) -> None:
        self._changed = threading.Condition()
        self._inside: list[int] = []
        self._forks = 0

    def __enter__(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._forks, _FORK_PATIENCE)
            self._inside.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._changed:
            if threading.get_ident() in self._inside:
                self._inside.remove(threading.get_ident())
            self._changed.notify_all()

    def before_fork(self) -> None:
        """Let other threads finish their calls, and end this thread's OpenMP workers."""
        with self._changed:
            self._forks += 1
            self._changed.wait_for(lambda: set(self._inside) <= {threading.get_ident()}, _FORK_PATIENCE)
        runtime.release_threads()  # a child would inherit the record of them, and wait for them for ever

    def after_fork(self) -> None:
        """Let calls start again."""
        with self._changed:
            self._forks -= 1
            self._changed.notify_all()


_calls = _Calls()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_calls.before_fork, after_in_parent=_calls.after_fork, after_in_child=_calls.in_child
    )


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _blas() -> Any:
    return _libraries().select(user_api="blas")


def _workers_are_lost() -> bool:
    """LLVM's run time renews its workers in a forked child, unless told not to, as scikit-learn tells it."""
    if not (_calls.is_forked and "KMP_INIT_AT_FORK" in os.environ):
        return False
    return len(_libraries().select(prefix=["libomp", "libiomp"])) > 0


def _serial_blas() -> AbstractContextManager[object]:
    caller = threading.current_thread()
    if caller is not threading.main_thread() or any(
        _is_at_work(t) for t in threading.enumerate() if t is not caller
    ):
        return _NO_SCOPE
    limit: AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


def _is_at_work(thread: threading.Thread) -> bool:
    """Notebooks and progress bars always have daemons, and Dask and Zarr leave idle pools behind."""
    if thread.daemon:
        return False
    frame = sys._current_frames().get(thread.ident or 0)
    waits_for_a_task = frame and frame.f_code.co_name == "_worker" and frame.f_globals["__name__"] == _POOL
    return not waits_for_a_task


def _usable_threads(wanted: int | None) -> int:
    if not runtime.OPENMP or _workers_are_lost():
        return 1
    # When OpenMP binds its threads, the caller's affinity is the one processor that it was bound to.
    cpus = runtime.bound_processors()
    if not cpus:
        cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(wanted or runtime.max_threads(), cpus, cpu_quota() or cpus)


def threads(
    n_threads: int | None = None, work: int | None = None, *, progress: bool = False
) -> AbstractContextManager[None]:
    """The scope of one public call. None keeps an enclosing scope's count, or else follows the environment.

    A call that is known to be too little `work` for a second thread skips the set-up.
    """
    if n_threads is not None:
        return _scope(check_integer("n_threads", n_threads, 1), progress)
    is_small = work is not None and work < 2 * _WORK_PER_THREAD
    return _NO_SCOPE if is_small or _n_threads.get() else _scope(None, progress)


@contextmanager
def _scope(wanted: int | None, progress: bool) -> Iterator[None]:
    nested = _n_threads.get() is not None
    count = _n_threads.set(_usable_threads(wanted))
    shown = _progress.set(progress)
    try:
        with _NO_SCOPE if nested else _calls, _NO_SCOPE if nested else _serial_blas():
            yield
    finally:
        _progress.reset(shown)
        _n_threads.reset(count)


def patiently(function: Callable[[], Result], work: int) -> Result:
    """Call a function that cannot be interrupted. If it is long, a helper thread does.

    The caller can then answer Ctrl-C and show the time pass. After Ctrl-C the helper finishes unseen.
    """
    if work < _LONG_WORK or threading.current_thread() is not threading.main_thread():
        return function()
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    tqdm = import_extra("tqdm.auto", "progress").tqdm if _progress.get() else None
    with tqdm(bar_format="solving: {elapsed}", leave=False) if tqdm else _NO_SCOPE as bar:
        while not wait([future], _TICK).done:
            if bar is not None:
                bar.refresh()
    return future.result()


def side_by_side(tasks: Sequence[Callable[[], Result]], work: int) -> Iterator[Result]:
    """The results of tasks, in order. If there are enough, each thread takes whole tasks.

    That is quicker than sharing each kernel, since the steps between kernels then overlap too.
    """
    n_threads = team(work)
    if n_threads == 1 or len(tasks) < _TASKS_PER_THREAD * n_threads:
        yield from (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(n_threads)
    futures = (pool.submit(copy_context().run, _alone, task) for task in tasks)
    try:
        started = deque(islice(futures, _TASKS_AHEAD * n_threads))
        while started:
            result, doubts = started.popleft().result()
            started.extend(islice(futures, 1))
            for doubt in doubts:
                warn(*doubt)
            yield result
        pool.shutdown()
    finally:  # after Ctrl-C or an error, the tasks in progress finish unseen
        pool.shutdown(wait=False, cancel_futures=True)


def _alone(task: Callable[[], Result]) -> tuple[Result, list[Doubt]]:
    doubts: list[Doubt] = []
    held_warnings.set(doubts)
    _n_threads.set(1)
    return task(), doubts


def team(work: int) -> int:
    """How many threads to give a kernel that does about `work` steps."""
    return 1 if work < 2 * _WORK_PER_THREAD else min(_n_threads.get() or 1, work // _WORK_PER_THREAD)


def use_avx2() -> bool:
    """Whether the kernels should run their AVX2 loops."""
    return USE_AVX2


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
