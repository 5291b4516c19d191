"""The times of the points: from a file's labels, or from --grid."""

import re
from contextlib import suppress
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import as_value_error, holding_warnings, warn
from .._inputs.headers import NotTimesError, parse_times
from .._inputs.times import as_grid
from .arguments import InputFlags
from .cells import open_text

_DATE_NAME = re.compile(r"(?<![a-z])dat(e|um)|stamp", re.IGNORECASE)
_DAY_NUMBERS = 18_264, 73_051  # of 1950 and 2100 in a spreadsheet


def times_if_any(texts: list[str], decimal: str | None, flags: InputFlags) -> NDArray[Any] | None:
    """The times that labels state beyond doubt, where they might be only names."""
    with suppress(ValueError, ImportError), holding_warnings():
        return parse_times(texts, decimal, flags.time_format) if texts else None
    return None


def is_time(text: str, flags: InputFlags) -> bool:
    """Whether the text can be read as a time, in one way or more."""
    try:
        parse_times([text], ".", flags.time_format)
    except (ValueError, ImportError) as error:
        return not isinstance(error, NotTimesError)
    return True


def is_plain_time(text: str) -> bool:
    """Whether the text starts with a digit, and so is no formula, and can be read as a time."""
    return text[:1].isdecimal() and is_time(text, InputFlags(Path()))


def label_advice(error: NotTimesError, flags: InputFlags) -> str:
    """The labels at fault, and what to do about them."""
    if flags.time_format not in (None, "number"):
        return f"{error}, by --time-format {flags.time_format!r}; correct the one or the other"
    return f"{error}; correct that, or pass the times with --grid, or the format of dates with --time-format"


def check_day_numbers(times: NDArray[Any], name: str, flags: InputFlags) -> None:
    """Warn of dates that a spreadsheet has turned into numbers."""
    if times.dtype.kind != "f" or flags.time_format or not _DATE_NAME.search(name):
        return
    if _DAY_NUMBERS[0] < times.min() and times.max() < _DAY_NUMBERS[1]:
        warn(
            "doubtful_grid",
            f"{name!r} looks like a spreadsheet's day numbers, but is taken as plain numbers; pass "
            "--time-format excel to have dates, which count in seconds, or --time-format number",
        )


def given_grid(flags: InputFlags, n_points: int) -> NDArray[Any]:
    """The times of --grid."""
    given = flags.grid
    path = Path(given)
    try:
        if isfile(given) and path.suffix.lower() == ".npy":
            with as_value_error(f"cannot read {path}"):
                times = np.load(path)
        else:
            times = parse_times(_listed(flags, n_points), flags.decimal, flags.time_format)
    except NotTimesError as error:
        raise ValueError(f"--grid needs times, or the name of a file of them: {error}") from None
    if np.shape(times) != (n_points,):
        raise ValueError(f"--grid has {np.size(times):,} time(s), but the curves have {n_points:,} points")
    as_grid(times, "--grid")
    return np.asarray(times)


def _listed(flags: InputFlags, n_points: int) -> list[str]:
    """The cells of one row or one column, without any title."""
    lines = [flags.grid]
    if isfile(flags.grid):
        with open_text(Path(flags.grid), flags.encoding) as file:
            lines = [line.strip() for line in file if line.strip()]
    elif re.fullmatch(r"[^,;]*\.[a-zA-Z]+", flags.grid):
        raise FileNotFoundError(f"--grid {flags.grid} is not a file")
    if len(lines) == 1:
        lines = lines[0].split(next((mark for mark in ";\t," if mark in lines[0]), None))
    elif flags.decimal != "," and (pair := next((x for x in lines if re.search(r"\d,\d", x)), None)):
        raise ValueError(
            f"--grid needs one column, but has {pair!r}; for a decimal comma, pass --decimal ','"
        )
    return [line.strip('" ') for line in lines[len(lines) == n_points + 1 and not is_time(lines[0], flags) :]]
