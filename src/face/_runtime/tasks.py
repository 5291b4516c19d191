"""Work on helper threads: many tasks at once, or one long call that Ctrl-C could not otherwise stop."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from .._errors import Doubt, holding_warnings, warn
from .progress import stopwatch
from .threads import threads, threads_for

_TASKS_PER_THREAD = 4  # with fewer, the last would leave threads idle for long
_TASKS_AHEAD = 2  # for each thread; their results wait in memory
_LONG_WORK = 2**31  # steps; about two seconds
_TICK = 0.5  # seconds

Result = TypeVar("Result")


def interruptibly(function: Callable[[], Result], work: int) -> Result:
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
    with stopwatch("solving") as tick:
        while not wait([future], _TICK).done:
            tick()
    return future.result()


def in_parallel(
    tasks: Sequence[Callable[[], Result]], work: int, are_equal: bool = False
) -> Generator[Result, None, None]:
    """The results of tasks, in order. If there are enough, each thread takes whole tasks.

    That is quicker than sharing each kernel, since the steps between kernels then overlap too. If the
    tasks `are_equal` in length, one for each thread is enough.
    """
    n_threads = threads_for(work)
    if n_threads == 1 or len(tasks) < (1 if are_equal else _TASKS_PER_THREAD) * n_threads:
        yield from (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(n_threads)
    futures = (pool.submit(copy_context().run, _on_one_thread, task) for task in tasks)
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


def _on_one_thread(task: Callable[[], Result]) -> tuple[Result, list[Doubt]]:
    with holding_warnings() as doubts, threads(1):
        return task(), doubts
