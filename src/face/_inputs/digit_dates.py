"""Dates whose digits do not say all: those that are written as one number, and those with two-digit years."""

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np

# These codes of `strptime` write a date or a clock time as one number.
_FORMATS = (
    *("%Y%m%d", "%y%m%d", "%d%m%Y", "%m%d%Y", "%d%m%y", "%m%d%y", "%Y%j", "%Y%m", "%Y.%m", "%m.%Y"),
    *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%H%M", "%H.%M", "%H%M%S"),
)
# A fraction after these is a share of the day or the month. The program CDO adds ".%f" to their names.
_WITH_FRACTIONS = "%Y%m%d", "%Y%j", "%Y%m"
DIGIT_FORMATS = *_FORMATS, *(form + ".%f" for form in _WITH_FRACTIONS)
_WIDTHS = {"%Y": 4, "%j": 3}  # Other codes have two digits.
_YEARS = range(1600, 2200)
# A grid is broken if its longest step over its shortest exceeds this times the square of another reading's.
# The square lets dates skip weekends, and keeps numbers that are uneven either way from passing for clocks.
_BROKEN = 1.5
_FEWEST_TIMES = 6  # Fewer numbers are too often even as clock times by chance.


def read_digits(numbers: Sequence[float | None], form: str) -> list[Any]:
    """Each number's datetime under one of DIGIT_FORMATS, or None; a timedelta if the format has no date."""
    form = form.removesuffix(".%f")
    return in_one_run_of_years([None if x is None else _time_of(x, form) for x in numbers], form)


def _time_of(number: float, form: str) -> datetime.datetime | datetime.timedelta | None:
    """The time that a number spells, once it has regained the zeros that it lost at both ends."""
    before, _, after = form.partition(".")
    number, fraction = divmod(number, 1) if form in _WITH_FRACTIONS else (number, 0)
    digits = f"{number:0{_width(before) + bool(after) + _width(after)}.{_width(after)}f}"
    is_midnight = form.startswith("%H") and digits.startswith("24")
    with suppress(ValueError):
        time = datetime.datetime.strptime("00" + digits[2:] if is_midnight else digits, form)
        if float(digits) != number or time.year not in _YEARS:
            return None
        if form.startswith("%H"):
            return time - datetime.datetime(1900, 1, 1) + datetime.timedelta(days=is_midnight)
        days = fraction * (calendar.monthrange(time.year, time.month)[1] if form == "%Y%m" else 1)
        return time + datetime.timedelta(seconds=round(days * 86400))
    return None


def _width(form: str) -> int:
    return sum(_WIDTHS.get(code, 2) for code in re.findall("%.", form))


def check_not_dates(numbers: Sequence[float], example: str) -> None:
    """Refuse numbers whose grid is broken, if as dates or clock times they would be about even."""
    distinct = np.unique(numbers)
    steps = np.diff(distinct)
    if len(distinct) < _FEWEST_TIMES or (unevenness := steps.max() / steps.min()) <= _BROKEN:
        return
    # Doses such as 10, 20, ..., 50, 100 gain a digit at their only long step, and are no clock times.
    has_one_width = len(f"{distinct[0] // 1:.0f}") == len(f"{distinct[-1] // 1:.0f}")
    if not has_one_width and steps.argmax() == len(steps) - 1 and steps[:-1].max() <= _BROKEN * steps.min():
        return
    forms = [form for form in _FORMATS if unevenness > _BROKEN * _unevenness(distinct, form) ** 2]
    if forms:
        flags = " or ".join(f"--time-format {form!r}" for form in forms)
        raise ValueError(
            f"times such as {example!r} have steps that differ {unevenness:.0f}-fold as numbers, but are "
            f"about even as dates or clock times; pass {flags}, or --time-format number if they are numbers "
            "(in Python, convert them with pandas.to_datetime, or to floats)"
        )


def _unevenness(numbers: Any, form: str) -> float:
    """The longest step over the shortest under this format, or infinity if it does not read every number."""
    times = list(takewhile(lambda time: time is not None, (_time_of(x, form) for x in numbers.tolist())))
    if len(times) < len(numbers):
        return np.inf
    steps = np.diff(np.sort(in_one_run_of_years(times, form)))
    return float(steps.max() / steps.min()) if steps.min() else np.inf


def in_one_run_of_years(dates: list[Any], form: str) -> list[Any]:
    """Dates with two-digit years that run on from 68 to 69, moved so that they do not jump back a century.

    `strptime` puts such years in 1969 to 2068. Here the century starts after the longest stretch of years
    that have no date.
    """
    years = np.unique([date.year for date in dates if date is not None] if "%y" in form else [])
    gaps = np.diff(years)
    if not len(gaps) or gaps.max() <= 2 * (100 - np.ptp(years)):
        return dates
    last = years[gaps.argmax()]
    return [date.replace(year=date.year - 100) if date and date.year > last else date for date in dates]
