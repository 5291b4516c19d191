"""Times that are written as text, as in the header of a table.

pandas reads dates in other spellings than ISO's, with one format for them all.
"""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import as_value_error, import_extra, warn
from .digit_dates import DIGIT_FORMATS, check_not_dates, in_one_run_of_years, read_digits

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

_CLOCK = re.compile(
    r"(?:(\d{1,6}) days?,? )?(\d{1,6})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?(?:\s*([ap])\.?m\.?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d.*)|((?:1[89]|20)\d{6})(?:T?(\d\d.*))?")
_DOTTED_MONTH = re.compile(r"(19|20)\d\d\.(0[1-9]|1[0-2])|(0[1-9]|1[0-2])\.(19|20)\d\d")
_LEAST_MONTHS = 5  # fewer that look like 2024.01 are taken as numbers
_NUMBER = r"\d+(?:[.,]\d+(?!\.$)|(?![.,]\d))(?:[eE][+-]?\d+)?|[.,]\d+"
# No other digit may follow the number, but for those of a unit such as cm-1 or 1/cm.
_UNIT = r"(?:\D|(?<=[^\W\d][-^.])\d(?!\d)|(?<=[^\W\d]\^-)\d|(?<=[\s(\[_])1(?=/[^\W\d]))*"
# A minus counts as a sign only where it cannot be a hyphen.
_WRAPPED = re.compile(rf"(|\D*?[\s=(]|\D*?)((?<![^\s=(])[+-])?({_NUMBER})({_UNIT})")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DAY = 24 * 3600
_EXCEL_ORIGIN = datetime.datetime(1899, 12, 30)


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
    return in_one_run_of_years([None if time is pandas.NaT else time for time in times], time_format)


def _formats_of(text: str) -> Iterator[str]:
    """The formats that this date may be in. pandas' own guess knows neither short years nor PM."""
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


class NotTimesError(ValueError):
    """Some texts are not times. The arguments are the texts, and which ones the best format reads."""

    @property
    def faults(self) -> list[int]:
        """The positions of those that could not."""
        return [k for k, is_read in enumerate(self.args[1]) if not is_read]

    def __str__(self) -> str:
        texts, is_read = self.args
        faults = list(dict.fromkeys(texts[k] for k in self.faults))
        named = ", ".join(f"{text!r:.40}" for text in faults[:3]) + ", ..." * (len(faults) > 3)
        if not any(is_read):
            return f"{faults[0]!r:.40} cannot be read as a number, a clock time or a date"
        return f"{named} cannot be read in the same way as {texts[is_read.index(True)]!r:.40}"


def parse_times(
    texts: Sequence[str], decimal: str | None = None, time_format: str | None = None, in_sequence: bool = True
) -> NDArray[Any]:
    """Clock times, dates, or numbers that all have the same words around them; otherwise NotTimesError.

    A ValueError says that they can be read in two ways. `decimal` settles "1,100", and `time_format` a date:
    it is codes of `strptime`, "excel" for the day numbers of spreadsheets, or "number" for numbers that look
    like dates. Clock times that are `in_sequence` go on into the next day when they pass midnight.
    """
    texts = [text.strip().replace("\N{MINUS SIGN}", "-") for text in texts]
    if not texts:
        return np.empty(0)
    numbers = partial(_read_numbers, decimal=decimal)
    readers: list[Callable[[list[str]], list[Any]]] = [_read_clocks, _read_iso, numbers, read_dates]
    if time_format == "number":
        readers = [numbers, *readers]
    elif time_format == "excel":
        readers = [lambda texts: list(map(_excel_date, numbers(texts)))]
    elif time_format:
        readers = [partial(read_with_format, time_format=time_format)]
        if time_format in DIGIT_FORMATS:
            readers.insert(0, lambda texts: read_digits(numbers(texts), time_format))
    elif all(map(_DOTTED_MONTH.fullmatch, texts)) and len(set(texts)) >= _LEAST_MONTHS:
        readers = [read_dates, numbers]

    place = {text: k for k, text in enumerate(dict.fromkeys(texts))}
    places = [place[text] for text in texts]
    attempts = []
    for read in readers:
        times = read(list(place))
        attempts.append([time is not None for time in times])
        if all(attempts[-1]):
            if read is numbers and not time_format:
                check_not_dates(times, texts[0])
            if not isinstance(times[0], datetime.timedelta):
                return np.asarray(np.array(times)[places])
            clock = np.array(times, "m8[us]")[places]
            return _past_midnight(clock) if in_sequence else clock
    best = max(attempts, key=sum)
    raise NotTimesError(texts, [best[k] for k in places])


def unit_of(text: object) -> str:
    """The words after the number in a label such as "400 nm"."""
    match = _WRAPPED.fullmatch(text.strip()) if isinstance(text, str) else None
    return match[4].strip(" _()[]") if match else ""


def _read_clocks(texts: list[str]) -> list[datetime.timedelta | None]:
    return [_clock(*match.groups()) if (match := _CLOCK.fullmatch(text)) else None for text in texts]


def _clock(days: str, hours: str, minutes: str, seconds: str, half: str) -> datetime.timedelta | None:
    if not (1 <= int(hours) <= 12 if half else minutes):
        return None
    return datetime.timedelta(
        days=int(days or 0),
        hours=int(hours) % 12 + 12 * (half in "pP") if half else int(hours),
        minutes=int(minutes or 0),
        seconds=float((seconds or "0").replace(",", ".")),
    )


def _past_midnight(clock: NDArray[Any]) -> NDArray[Any]:
    steps = np.diff(clock, prepend=clock[0]) / np.timedelta64(1, "s")
    if np.median(steps) > 0 and np.count_nonzero(steps < 0) == np.count_nonzero(steps < -_DAY / 2):
        clock += np.cumsum(steps < 0).astype("m8[D]")
    return clock


def _read_iso(texts: list[str]) -> list[datetime.datetime | None]:
    return [_iso(*match.groups()) if (match := _ISO.fullmatch(text)) else None for text in texts]


def _iso(extended: str, date: str, time: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(extended or (f"{date}T{time}" if time else date))
    except ValueError:
        return None


def _read_numbers(texts: list[str], decimal: str | None) -> list[float | None]:
    matches = list(map(_WRAPPED.fullmatch, texts))
    words = [match and (match[1].lower(), match[4].lower()) for match in matches]
    usual = [around for around, _ in Counter(filter(None, words)).most_common(1)]
    numbers = [
        (match[2] or "") + match[3] if match and around in usual else ""
        for match, around in zip(matches, words, strict=True)
    ]
    commas, points = ([number for number in numbers if mark in number] for mark in ",.")
    if decimal == "," and points and all(map(_THOUSANDS.fullmatch, points)):
        warn(
            "doubtful_grid",
            f"the time {points[0]!r} is read with a decimal point, though the values have decimal commas; "
            "write the times as the values are written, with no thousands separator",
        )
    grouped = bool(commas) and all(map(_THOUSANDS.fullmatch, commas))
    if grouped and decimal is None and all(numbers):
        raise ValueError(
            f"{commas[0]!r} may have a decimal comma or a thousands separator; pass --decimal ',' for the "
            "former, or '.' for the latter (in Python, pass the times as numbers)"
        )
    mark = "" if grouped and decimal == "." else "."
    return [float(number.replace(",", mark)) if number else None for number in numbers]


def _excel_date(days: float | None) -> datetime.datetime | None:
    if days is None or not 0 <= days < 1e6:
        return None
    return _EXCEL_ORIGIN + datetime.timedelta(milliseconds=round(1000 * _DAY * days))
