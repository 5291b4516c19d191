"""Progress bars, if the scope of the public call asks for them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from .._errors import import_extra
from .scope import current_scope

Item = TypeVar("Item")


def shows_progress() -> bool:
    """Whether the running call was asked for bars."""
    return current_scope.get().labels is not None


def bar_options(label: str, inner: bool = False) -> dict[str, Any]:
    """The options for tqdm. A repeated or `inner` loop shows a bar only if slow, and then removes it."""
    labels = current_scope.get().labels
    assert labels is not None
    stays = not (inner or label in labels)
    labels.add(label)
    return {"desc": label, "leave": stays, "delay": 0 if stays else 1}


def with_progress(items: Iterable[Item], label: str, inner: bool = False) -> Iterable[Item]:
    """`items`, behind a bar if the call shows progress."""
    if not shows_progress():
        return items
    bar: Iterable[Item] = import_extra("tqdm.auto", "progress").tqdm(items, **bar_options(label, inner))
    return bar


@contextmanager
def stopwatch(label: str) -> Iterator[Callable[[], object]]:
    """Yield a function that shows the time spent on work of unknown length, if progress is shown."""
    if not shows_progress():
        yield lambda: None
        return
    with import_extra("tqdm.auto", "progress").tqdm(bar_format=label + ": {elapsed}", leave=False) as bar:
        yield bar.refresh
