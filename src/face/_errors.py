"""The package's warnings, checks of scalar arguments, and errors for what goes wrong in other libraries."""

import importlib
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import ModuleType
from typing import Literal, NamedTuple

import numpy as np

# The built-in types come first, as they are far quicker to test for.
_INTEGERS = int, Integral
_NUMBERS = float, Real
_FLAGS = bool, np.bool_

# These are the values of `FaceWarning.code`. Programs test for them, so none may be renamed.
Code = Literal[
    "not_converged", "uneven_noise", "spikes", "unresolved", "oversmoothed", "dominant_curve",
    "dominant_subject", "correlated_noise", "no_signal", "rank_exceeded", "close_eigenvalues",
    "extrapolated", "few_curves", "undetermined_points", "wild_smooth", "robust_ignored",
    "empty_curves", "flat_channels", "fill_value", "outside_valid_range", "period_without_grid",
    "other_labels", "doubtful_grid", "doubtful_layout", "doubtful_values", "similar_labels",
    "failed_fit", "repeated_values",
]  # fmt: skip


class FaceWarning(UserWarning):
    """A doubt about a result; the base of all the package's warnings.

    To stop an unattended job at one, use ``warnings.simplefilter("error", face.FaceWarning)``.

    Attributes
    ----------
    code : str
        A short, stable name for the kind of doubt, which a program can test. The manual lists them.
    """

    code: str = "other"


class ConvergenceWarning(FaceWarning):
    """The EM loop stopped at `max_iter` before it settled.

    Attributes
    ----------
    code : str
        ``"not_converged"``.
    """

    code = "not_converged"


class InfiniteValueError(ValueError):
    """An infinite value was read. The arguments are its row and column, or its image and pixel."""

    def __str__(self) -> str:
        row, place = self.args
        where = (
            f"in image {row}, pixel {place}" if isinstance(place, tuple) else f"at row {row}, column {place}"
        )
        return f"Y has an infinite value {where}; correct it, or replace it with NaN to treat it as missing"


@contextmanager
def naming_points(place_of: Callable[[int], int | tuple[int, ...]]) -> Iterator[None]:
    """Report an infinite value by its column's place, since users have not seen the points end to end."""
    try:
        yield
    except InfiniteValueError as error:
        row, column = error.args
        raise InfiniteValueError(row, place_of(column)) from None


class Doubt(NamedTuple):
    """The code and the text of a warning that has not yet been issued."""

    code: Code
    message: str


# A helper thread has no caller to blame, so it keeps its warnings here for the thread that has.
_held_warnings: ContextVar[list[Doubt] | None] = ContextVar("held_warnings", default=None)


def warn(code: Code, message: str) -> None:
    """Warn, blaming the first caller outside the package."""
    if (held := _held_warnings.get()) is not None:
        held.append(Doubt(code, message))
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warning = (ConvergenceWarning if code == ConvergenceWarning.code else FaceWarning)(message)
    warning.code = code
    warnings.warn(warning, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[Doubt]]:
    """Collect the package's warnings in a list, for the caller to issue later or to drop."""
    doubts: list[Doubt] = []
    token = _held_warnings.set(doubts)
    try:
        yield doubts
    finally:
        _held_warnings.reset(token)


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as an int in a closed range."""
    if isinstance(value, bool) or not isinstance(value, _INTEGERS):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return int(value)


def check_positive(name: str, value: object, *, or_zero: bool = False, most: float = math.inf) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (math.isfinite(number) and 0 <= number <= most and (number > 0 or or_zero)):
        upper = "finite" if most == math.inf else f"at most {most:g}"
        raise ValueError(f"{name} must be {'at least' if or_zero else 'above'} 0 and {upper}, not {value}")
    return number


def check_flag(name: str, value: object) -> None:
    """Refuse what is not True or False."""
    if not isinstance(value, _FLAGS):
        raise TypeError(f"{name} must be True or False, not {value!r}")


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
