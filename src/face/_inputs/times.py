"""What users pass as times and grids, turned into numbers."""

import datetime
import math
import re
import sys
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._typing import Curves, Floats, Sliceable
from .arrays import as_curves, as_floats, check_enough_curves, in_memory, title_of
from .headers import NotTimesError, parse_times, unit_of


@dataclass(frozen=True)
class Axis:
    """What a grid is called, and whether it is plain numbers, or seconds of a "datetime" or a "timedelta"."""

    kind: str = "number"
    zone: str = ""
    title: str = ""

    @classmethod
    def of(cls, t: Any) -> "Axis":
        """The axis of any times that `as_times` accepts."""
        if t is None or _is_plain(t) or not np.size(t):
            return cls()
        first = next(iter(as_time_array(t, "t").flat))
        zone = getattr(getattr(t, "dtype", None), "tz", None) or getattr(first, "tzinfo", None)
        if isinstance(first, np.timedelta64 | datetime.timedelta):
            return cls("timedelta", "", title_of(t))
        if isinstance(first, np.datetime64 | datetime.date):
            return cls("datetime", _zone_name(zone, first) if zone else "", title_of(t))
        return cls("number", "", title_of(t, unit_of(np.asarray(t).flat[0])))

    def known_zone(self) -> str:
        """The zone's name, or "UTC" if this machine has no zone of that name, as may be after `load`."""
        with suppress(LookupError, ValueError, OSError):
            return self.zone if re.match(r"UTC[+-]", self.zone) else zoneinfo.ZoneInfo(self.zone).key
        return "UTC"

    def values(self, t: Floats) -> NDArray[Any]:
        """The times in their own type, to the microsecond; datetimes are in UTC."""
        if self.kind == "number":
            return np.array(t)
        return np.round(t * 1e6).astype(np.int64).astype("M8[us]" if self.kind == "datetime" else "m8[us]")

    def text(self, time: float) -> str:
        """One time, for a person."""
        if self.kind == "number":
            return f"{time:g}"
        if self.kind == "timedelta":
            return "-" * bool(time < 0) + str(datetime.timedelta(seconds=abs(time)))
        return str(self.values(np.array([time]))[0].item()) + " UTC" * bool(self.zone)


def _zone_name(zone: Any, first: Any) -> str:
    """The zone's name in the IANA database; or if it has none, its offset at the first time, as UTC+02:00."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    instant = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(
        0, float(as_times(first))
    )
    return str(datetime.timezone(instant.astimezone(zone).utcoffset() or datetime.timedelta()))


def _is_plain(t: Any) -> bool:
    """Whether t is an array of float64, which needs no conversion."""
    return type(t) is np.ndarray and t.dtype == float


def _rises(t: Floats) -> bool:
    """Whether t is a rising grid. With finite ends it is then finite throughout, since NaN is in no order."""
    if t.ndim != 1 or len(t) < 2:
        return False
    steps = t[1:] > t[:-1]
    return bool(steps[steps.argmin()]) and math.isfinite(t[0]) and math.isfinite(t[-1])


def as_time_array(t: Any, name: str, in_sequence: bool = True) -> NDArray[Any]:
    """Times as NumPy holds them, with text read by `parse_times` and time zones brought to UTC."""
    if getattr(getattr(t, "dtype", None), "tz", None) is not None:  # NumPy's nanoseconds would overflow
        t = (
            sys.modules["pandas"]
            .DatetimeIndex(getattr(getattr(t, "variable", None), "data", t))
            .tz_convert(None)
        )
    t = in_memory(t)
    times = t if np.ma.isMaskedArray(t) else np.asarray(t)
    if times.size and times.dtype.kind in "UTO" and all(isinstance(item, str) for item in times.flat):
        try:
            return parse_times(times.ravel().tolist(), in_sequence=in_sequence).reshape(times.shape)
        except NotTimesError as error:
            raise TypeError(
                f"{name} holds text that is not times throughout: {error}; convert it to numbers, or to "
                "dates with pandas.to_datetime"
            ) from None
    return times


def as_times(t: Any, name: str = "t") -> Floats:
    """Finite times as float64. Timedeltas become seconds, and datetimes seconds since 1970 UTC."""
    times = as_time_array(t, name)
    if times.dtype == object:
        times = np.array([_to_seconds(item) for item in times.flat], dtype=object).reshape(times.shape)
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    seconds = as_floats(times, name)
    finite = np.isfinite(seconds)
    if not finite.all():
        where = int(finite.argmin())
        raise ValueError(f"{name} must be finite, but is {seconds.flat[where]} at position {where}")
    return seconds


def as_time_list(t: Any, name: str = "t") -> Floats:
    """One time or several, in any order, as a 1-D array."""
    times = np.atleast_1d(as_times(t, name))
    if times.ndim != 1:
        raise ValueError(f"{name} must be 1-D, but has shape {times.shape}")
    return times


def _to_seconds(item: object) -> object:
    if item != item:  # NaT
        return np.nan
    if isinstance(item, np.timedelta64 | np.datetime64):
        return float(as_times(item))
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, datetime.datetime):
        return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(item, datetime.date):
        return (item - datetime.date(1970, 1, 1)).total_seconds()
    return item


def as_grid(t: Any, name: str = "t") -> Floats:
    """A strictly rising or strictly falling 1-D array of times."""
    if _is_plain(t) and _rises(t):
        return np.asarray(t)
    grid = as_times(t, name)
    if grid.ndim != 1:
        raise ValueError(f"{name} must be 1-D, but has shape {grid.shape}")
    if len(grid) < 2:
        raise ValueError(f"{name} is too short: it needs at least 2 points, but has {len(grid)}")
    ordered = grid[1:] > grid[:-1] if grid[1] > grid[0] else grid[1:] < grid[:-1]
    if not ordered.all():
        ascending = np.sort(grid)
        repeats = ascending[1:][ascending[1:] == ascending[:-1]]
        if len(repeats):
            where = np.flatnonzero(grid == repeats[0])
            raise ValueError(
                f"{name} has the repeated value {repeats[0]} at positions {where[0]} and {where[1]}; "
                "drop or average the repeats, or use face.fit_irregular, which allows them"
            )
        raise ValueError(
            f"{name} must be sorted, rising or falling, but turns at position {ordered.argmin()}; "
            "sort it, together with any columns that it labels"
        )
    return grid


@lru_cache(maxsize=1)
def default_grid(n_points: int) -> Floats:
    """The midpoints of equal cells of [0, 1]."""
    if n_points < 2:
        raise ValueError(f"the curves are too short: Y has {n_points} column(s), and curves are rows")
    grid = np.arange(0.5, n_points) / n_points
    grid.setflags(write=False)
    return grid


def curves_and_grid(Y: Curves, t: Any, period: Any = None) -> tuple[Sliceable, Floats]:
    """The two arguments that every estimator on a common grid starts with, checked against each other."""
    grid = None if t is None else as_grid(t)
    curves = as_curves(Y, None if grid is None else len(grid))
    check_enough_curves(curves.shape[0])
    if grid is None:
        check_period_of_default_grid(period)
    return curves, default_grid(curves.shape[1]) if grid is None else grid


def check_period_of_default_grid(period: Any) -> None:
    """Warn of a period that must have been meant for a grid in real units."""
    if period is not None and (length := float(as_times(period, "period").max())) >= 2:
        warn(
            "period_without_grid",
            f"no grid was given, so the curves lie on [0, 1] and a period of {length:g} does not join their "
            "ends; pass t in the units of the period (--grid-from-header at the command line), or a period "
            "of 1",
        )
