"""The times of the points: from a file's labels, or from --grid."""

import re
from argparse import Namespace
from contextlib import suppress
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import as_value_error, unwarned, warn
from .._inputs.headers import NotTimesError, parse_times
from .._inputs.times import as_grid
from .cells import open_text

_DATE_NAME = re.compile(r"(?<![a-z])dat(e|um)|stamp", re.IGNORECASE)
_DAY_NUMBERS = 18_264, 73_051  # of 1950 and 2100 in a spreadsheet


def times_if_any(texts: list[str], decimal: str | None, arguments: Namespace) -> NDArray[Any] | None:
    """The times that labels state beyond doubt, where they might be only names."""
    with suppress(ValueError, ImportError), unwarned():
        return parse_times(texts, decimal, arguments.time_format) if texts else None
    return None


def is_time(text: str, arguments: Namespace) -> bool:
    """Whether the text can be read as a time, in one way or more."""
    try:
        parse_times([text], ".", arguments.time_format)
    except (ValueError, ImportError) as error:
        return not isinstance(error, NotTimesError)
    return True


def label_advice(error: NotTimesError, arguments: Namespace) -> str:
    """The labels at fault, and what to do about them."""
    if arguments.time_format not in (None, "number"):
        return f"{error}, by --time-format {arguments.time_format!r}; correct the one or the other"
    return f"{error}; correct that, or pass the times with --grid, or the format of dates with --time-format"


def check_day_numbers(times: NDArray[Any], name: str, arguments: Namespace) -> None:
    """Warn of dates that a spreadsheet has turned into numbers."""
    if times.dtype.kind != "f" or arguments.time_format or not _DATE_NAME.search(name):
        return
    if _DAY_NUMBERS[0] < times.min() and times.max() < _DAY_NUMBERS[1]:
        warn(
            f"{name!r} looks like a spreadsheet's day numbers, but is taken as plain numbers; pass "
            "--time-format excel to have dates, which count in seconds, or --time-format number"
        )


def given_grid(arguments: Namespace, n_points: int) -> NDArray[Any]:
    """The times of --grid."""
    given = arguments.grid
    path = Path(given)
    try:
        if isfile(given) and path.suffix.lower() == ".npy":
            with as_value_error(f"cannot read {path}"):
                times = np.load(path)
        else:
            times = parse_times(_listed(arguments, n_points), arguments.decimal, arguments.time_format)
    except NotTimesError as error:
        raise ValueError(f"--grid needs times, or the name of a file of them: {error}") from None
    if np.shape(times) != (n_points,):
        raise ValueError(f"--grid has {np.size(times):,} time(s), but the curves have {n_points:,} points")
    as_grid(times, "--grid")
    return np.asarray(times)


def _listed(arguments: Namespace, n_points: int) -> list[str]:
    """The cells of one row or one column, without any title."""
    lines = [arguments.grid]
    if isfile(arguments.grid):
        with open_text(Path(arguments.grid), arguments.encoding) as file:
            lines = [line.strip() for line in file if line.strip()]
    elif re.fullmatch(r"[^,;]*\.[a-zA-Z]+", arguments.grid):
        raise FileNotFoundError(f"--grid {arguments.grid} is not a file")
    if len(lines) == 1:
        lines = lines[0].split(next((mark for mark in ";\t," if mark in lines[0]), None))
    elif arguments.decimal != "," and (pair := next((x for x in lines if re.search(r"\d,\d", x)), None)):
        raise ValueError(
            f"--grid needs one column, but has {pair!r}; for a decimal comma, pass --decimal ','"
        )
    return [
        line.strip('" ') for line in lines[len(lines) == n_points + 1 and not is_time(lines[0], arguments) :]
    ]
