"""Times that are written as text, as in the header of a table."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_NUMBER = r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?|[.,]\d+"
# A minus counts as a sign only where it cannot be a hyphen.
_WRAPPED = re.compile(rf"(|\D*?[\s=(]|\D*?)((?<![^\s=(])[+-])?({_NUMBER})(\D.*|)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def parse_times(texts: Sequence[str], decimal: str | None = None) -> NDArray[Any] | None:
    """Clock times, ISO dates, or numbers that all have the same words around them; otherwise None.

    "1,100" is refused with a ValueError unless `decimal` says which mark is the decimal one.
    """
    texts = [text.strip().replace("\N{MINUS SIGN}", "-") for text in texts]
    if not texts:
        return None
    if all(_CLOCK.fullmatch(text) for text in texts):
        return _clock_times(texts)
    if all(_DATE.fullmatch(text) for text in texts):
        with suppress(ValueError):
            return np.array([datetime.datetime.fromisoformat(text) for text in texts], object)
        return None
    matches = [match for text in texts if (match := _WRAPPED.fullmatch(text))]
    if len(matches) < len(texts) or len({(match[1].lower(), match[4].lower()) for match in matches}) > 1:
        return None
    numbers = [(match[2] or "") + match[3] for match in matches]
    commas = [number for number in numbers if "," in number]
    grouped = bool(commas) and all(_THOUSANDS.fullmatch(number.lstrip("+-")) for number in commas)
    if grouped and decimal is None:
        raise ValueError(
            f"{commas[0]!r} may have a decimal comma or a thousands separator; pass the times as numbers"
        )
    return np.array(
        [float(number.replace(",", "" if grouped and decimal == "." else ".")) for number in numbers]
    )


def _clock_times(texts: Sequence[str]) -> NDArray[np.timedelta64]:
    """Hours and minutes, and perhaps seconds. A record that passes midnight goes on into the next day."""
    parts = [[float(part.replace(",", ".")) for part in text.split(":")] for text in texts]
    seconds = np.array(
        [sum(x * unit for x, unit in zip(part, (3600, 60, 1), strict=False)) for part in parts]
    )
    day = 24 * 3600
    steps = np.diff(seconds, prepend=seconds[0])
    if np.median(steps) > 0 and np.count_nonzero(steps < 0) == np.count_nonzero(steps < -day / 2):
        seconds += day * np.cumsum(steps < -day / 2)
    return np.asarray(np.round(seconds * 1e6).astype(np.int64), "m8[us]")
