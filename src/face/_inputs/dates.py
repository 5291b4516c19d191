"""Dates in other spellings than ISO's. pandas reads them, with one format for them all."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from .._errors import as_value_error, import_extra

_TIME_OF_DAY = re.compile(
    r"(?<!\d)\d\d?(?=:\d\d(?!\d)|\s*[ap]m)(:\d\d)?(:\d\d)?(?:([.,])\d+)?(\s*[ap]m)?(?:(\s*)(?:z|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?", re.IGNORECASE)
_FIELD = re.compile(r"(\d+|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)", re.IGNORECASE)
_BETWEEN_FIELDS = re.compile(r"X?(?:%.|[^\w%]|[_T年月日]|UTC|GMT)*")  # R puts an X before a column's name
_YEAR = re.compile(r"(?:1[6-9]|2[01])\d\d")
_ORDERS = "Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "Ym", "mY"
_TRIED = 100  # texts, of which the first date gives the formats


def read_dates(texts: Sequence[str]) -> list[Any]:
    """Each text's datetime, or None. Raises ValueError if two formats read them all, and disagree."""
    formats = next(filter(None, (list(_formats_of(text)) for text in texts[:_TRIED])), [])
    readings = {form: read_with_format(texts, form) for form in formats}
    whole = {tuple(dates): form for form, dates in readings.items() if None not in dates}
    if len(whole) > 1:
        example = next(text for text, *dates in zip(texts, *whole, strict=True) if len(set(dates)) > 1)
        flags = " or ".join(f"--time-format {form!r}" for form in whole.values())
        raise ValueError(
            f"day, month and year cannot be told apart in dates such as {example!r}; pass {flags} (in "
            "Python, convert them with pandas.to_datetime and that format)"
        )
    return min(readings.values(), key=lambda dates: dates.count(None), default=[None] * len(texts))


def read_with_format(texts: Sequence[str], time_format: str) -> list[Any]:
    """Each text's datetime by the codes of `strptime`, or None; a timedelta if the format has no date."""
    pandas = import_extra("pandas", "cli")
    given = [None if text in ("now", "today") else text for text in texts]  # which pandas would look up
    with as_value_error(f"cannot use the time format {time_format!r}"):
        times = pandas.to_datetime(
            given, format=time_format, errors="coerce", utc="%z" in time_format.lower()
        )
    if not re.search("%[YyGmbBdjcx]", time_format) and times.tz is None:
        times = times - pandas.Timestamp("1900-01-01")
    return [None if time is pandas.NaT else time for time in times]


def _formats_of(text: str) -> Iterator[str]:
    """Those that this date may be in. pandas' own guess knows neither short years nor PM."""
    template = _TIME_OF_DAY.sub(_clock_format, text.replace("%", "%%"), count=1)
    parts = _FIELD.split(_WEEKDAY.sub(lambda day: "%A" if day[1] else "%a", template, count=1))
    fields = parts[1::2]
    if not all(map(_BETWEEN_FIELDS.fullmatch, parts[::2])):
        return
    has_name = any(map(str.isalpha, fields))
    for order in _ORDERS:
        if len(order) != len(fields) or (has_name and order == "ymd"):
            continue
        if all(
            _YEAR.fullmatch(field) if code == "Y" else code == "m" if field.isalpha() else len(field) <= 2
            for code, field in zip(order, fields, strict=True)
        ):
            for month in "bB" if has_name else "m":
                parts[1::2] = ["%" + code.replace("m", month) for code in order]
                yield "".join(parts)


def _clock_format(clock: re.Match[str]) -> str:
    minutes, seconds, mark, half, before_zone = clock.groups()
    return (
        ("%I" if half else "%H")
        + (":%M" if minutes else "")
        + (":%S" if seconds else "")
        + (f"{mark}%f" if mark else "")
        + (f"{half[:-2]}%p" if half else "")
        + ("" if before_zone is None else f"{before_zone}%z")
    )
