"""What the running public call has asked for, so that no function passes it on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(slots=True)
class Scope:
    """The call's threads; and the labels of its bars so far, or None if it shows no progress."""

    n_threads: int | None = None
    labels: set[str] | None = None


_NO_CALL = Scope()
current_scope: ContextVar[Scope] = ContextVar("current_scope", default=_NO_CALL)


@contextmanager
def opened(scope: Scope) -> Iterator[None]:
    """Make this the current scope."""
    token = current_scope.set(scope)
    try:
        yield
    finally:
        current_scope.reset(token)
        # In free-threaded Python a new thread inherits the scope, and Dask's threads outlive the call.
        scope.n_threads = scope.labels = None
