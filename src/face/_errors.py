"""The package's warnings, and errors for what goes wrong in other libraries."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class FaceWarning(UserWarning):
    """A doubt about a result; the base of all the package's warnings."""


class ConvergenceWarning(FaceWarning):
    """The EM loop stopped at `max_iter` before it settled."""


def warn(message: str, category: type[FaceWarning] = FaceWarning) -> None:
    """Warn, blaming the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with the extra face-fpca[{extra}]: "
            f"run pip install '.[{extra}]' in a checkout of face"
        ) from error


@contextmanager
def as_value_error(problem: str) -> Iterator[None]:
    """Report a file reader's failure as one kind of error: readers raise a dozen kinds between them."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{problem}: {error}") from error
