"""The running calls, and forking beside them.

OpenBLAS can hang if the process forks while another thread is using it.
"""

import os
import threading

from .._kernels import runtime
from .blas import shared_hold

_FORK_PATIENCE = 2.0  # seconds; a call that lasts longer spends little of its time in BLAS


class RunningCalls:
    """The threads that are inside a call.

    BLAS is held while there are any. A fork waits for them, and new calls wait for the fork.
    """

    def __init__(self) -> None:
        self.is_forked = False
        self._forget()

    def in_child(self) -> None:
        """Start afresh, as a forked child has none of those threads."""
        self.is_forked = True
        self._forget()
        shared_hold.release_in_child()

    def _forget(self) -> None:
        self._changed = threading.Condition()
        self._inside: list[int] = []
        self._forks = 0

    def __enter__(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._forks, _FORK_PATIENCE)
            if not self._inside:
                shared_hold.take()
            self._inside.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._changed:
            if threading.get_ident() in self._inside:
                self._inside.remove(threading.get_ident())
            if not self._inside:
                shared_hold.release()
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


running_calls = RunningCalls()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=running_calls.before_fork,
        after_in_parent=running_calls.after_fork,
        after_in_child=running_calls.in_child,
    )
