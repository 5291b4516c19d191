"""Many short tasks on several cores. They hold the GIL for most of their time, so they need processes.

A worker is a new interpreter that imports only this package. A fork could hang beside other threads, and
`multiprocessing` would run the user's script again. Starting takes about half a second, so a worker stays for
the next call, and ends once it has been idle for a minute.

The caller works too, and never waits for a worker to start. It also repeats any task that a worker fails to
do. So workers change only how long a call takes.
"""

import atexit
import gc
import os
import pickle
import struct
import subprocess
import sys
import threading
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, Generic, TypeVar

from .threads import threads

_BATCH_SECONDS = 0.04  # A worker takes so much work at once, and is not started for less.
_IDLE_SECONDS = 60
_LENGTH = struct.Struct("<Q")  # Each message starts with its length.
_COMMAND = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# A worker shows by this greeting that it runs the same installation as its caller.
_GREETING = os.fsencode(f"{os.path.realpath(__file__)} {os.stat(__file__).st_mtime_ns}\n")

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_processes: int
) -> Generator[Result, None, None]:
    """The function's result for each task, in order, by at most so many processes with the caller's.

    The function, the tasks and the results must pickle.
    """
    job = _Job(function, tasks, n_processes)
    results: dict[int, Result] = {}
    n_workers = 0
    try:
        for place in range(len(tasks)):
            while place not in results:
                if job.replies.empty() and (claimed := job.claim(1)):
                    results[claimed.start] = job.run(claimed.start)
                    while n_workers < job.workers_wanted():
                        worker = _workers[os.getpid(), n_workers]
                        threading.Thread(target=worker.help_with, args=(job,), daemon=True).start()
                        n_workers += 1
                    continue
                places, reply = job.replies.get()
                results.update(
                    zip(places, pickle.loads(reply) if reply else map(job.run, places), strict=True)
                )
            yield results.pop(place)
    finally:
        job.claim(len(tasks))


class _Job(Generic[Task, Result]):
    """The tasks of one call, which its caller and its workers claim in order.

    Attributes
    ----------
    replies
        The places of each batch that a worker claimed, and its pickled results; no bytes if it failed.
    """

    def __init__(self, function: Callable[[Task], Result], tasks: Sequence[Task], n_processes: int) -> None:
        self.function, self.tasks = function, tasks
        self.replies = SimpleQueue[tuple[range, bytes]]()
        self._n_processes = n_processes
        self._lock = threading.Lock()
        self._n_claimed = self._n_run = 0
        self._seconds = 0.0

    def claim(self, count: int) -> range:
        """The places of at most so many tasks that nobody has taken yet."""
        with self._lock:
            places = range(self._n_claimed, min(self._n_claimed + count, len(self.tasks)))
            self._n_claimed = places.stop
        return places

    def run(self, place: int) -> Result:
        """Do a task in the caller. The first is not timed, since it may prepare what the others share."""
        start = time.perf_counter()
        result = self.function(self.tasks[place])
        self._seconds += (time.perf_counter() - start) * (self._n_run > 0)
        self._n_run += 1
        return result

    def workers_wanted(self) -> int:
        """How many workers would each have at least one batch to do."""
        return min(self._n_processes - 1, int(self._n_left() * self._seconds_each() / _BATCH_SECONDS))

    def batch_size(self) -> int:
        """Batches shrink towards the end, so that all the processes finish together."""
        return max(
            int(min(_BATCH_SECONDS / self._seconds_each(), self._n_left() / (2 * self._n_processes + 1))), 1
        )

    def _n_left(self) -> int:
        return len(self.tasks) - self._n_claimed

    def _seconds_each(self) -> float:
        return self._seconds / max(self._n_run - 1, 1)


class _Worker:
    """The caller's end of a worker process. One thread at a time feeds it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def help_with(self, job: _Job[Any, Any]) -> None:
        """Have the process do batches, until the job has no more or the process fails.

        This thread waits long for the GIL, so it sends each batch while the process works on the one before.
        """
        unanswered = deque[range]()
        with self._lock, suppress(Exception):
            try:
                requests, replies = self._pipes()
                while (places := job.claim(job.batch_size())) or unanswered:
                    if places:
                        unanswered.append(places)
                        _send(requests, _pickled((job.function, job.tasks[places.start : places.stop])))
                    if len(unanswered) > 1 or not places:
                        job.replies.put((unanswered[0], _receive(replies)))
                        unanswered.popleft()
            finally:
                for places in unanswered:
                    job.replies.put((places, b""))
                if unanswered:
                    self.stop()

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        """The process's input and output, once it is ready. It is started if it is not running."""
        process = self._process
        is_new = process is None or process.poll() is not None
        if process is None or is_new:
            self.stop()
            if not sys.executable or hasattr(sys, "frozen"):  # A frozen program would start itself again.
                raise OSError("there is no interpreter to start")
            self._process = process = subprocess.Popen(
                [sys.executable, "-c", _COMMAND, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        assert process.stdin is not None
        assert process.stdout is not None
        if is_new and process.stdout.readline() != _GREETING:
            self.stop()
            raise OSError("the worker did not start")
        return process.stdin, process.stdout

    def stop(self) -> None:
        """End the process, and close its pipes."""
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass


# The key has the id of the caller's process, so that a forked child does not use its parent's workers.
_workers = defaultdict[tuple[int, int], _Worker](_Worker)


@atexit.register
def _stop_workers() -> None:
    for (caller, _), worker in list(_workers.items()):
        if caller == os.getpid():
            worker.stop()


def _pickled(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


def _send(pipe: IO[bytes], content: bytes) -> None:
    pipe.write(_LENGTH.pack(len(content)))
    pipe.write(content)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if len(header := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(content := pipe.read(length)) == length:
            return content
    raise EOFError("the other process has ended")


def serve() -> None:
    """The life of a worker. A batch that raises another library's warning is left to the caller."""
    gc.freeze()  # Collections then skip all that the imports have made.
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    replies.write(_GREETING)
    replies.flush()
    with threads(1), ThreadPoolExecutor(1) as sender:
        while True:
            timer = threading.Timer(_IDLE_SECONDS, os._exit, [0])
            timer.daemon = True
            timer.start()
            request = _receive(requests)
            timer.cancel()
            function, tasks = pickle.loads(request)
            with warnings.catch_warnings(record=True, action="always") as caught:
                results = [function(task) for task in tasks]
            sender.submit(_send, replies, b"" if caught else _pickled(results))
