"""Curves that each have their own times, laid end to end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._runtime.cached import cached_property
from .._typing import Flags, Floats, Integers
from .arrays import LARGEST_VALUE, Named, as_floats, in_memory, is_instance, title_of
from .labels import check_same_order, encode_labels
from .names import Names
from .times import Axis, as_time_array, as_times


@dataclass(frozen=True)
class Ragged:
    """Curve i is values[starts[i]:starts[i + 1]], at those `times`. Missing values are left out."""

    values: Floats
    times: Floats
    starts: Integers

    @property
    def counts(self) -> Integers:
        """The length of each curve."""
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Integers:
        """The curve of each value."""
        return np.repeat(np.arange(len(self.starts) - 1), self.counts)

    def take(self, rows: Integers) -> "Ragged":
        """Some of the curves."""
        counts = self.counts[rows]
        starts = np.append(0, counts.cumsum())
        places = np.repeat(self.starts[rows] - starts[:-1], counts) + np.arange(starts[-1])
        return Ragged(self.values[places], self.times[places], starts)


def as_ragged(values: Any, times: Any, ids: Any) -> tuple[Ragged, Names]:
    """Check and pool curves given as one array each, or as the columns of a long table with `ids`."""
    if ids is not None:
        times, ids = (_aligned(values, column, name) for column, name in ((times, "times"), (ids, "ids")))
        y, t = _as_curve(values, as_time_array(times, "times", in_sequence=False), "")
        labels, curve = encode_labels(ids, "ids", len(y))
        order = np.argsort(curve, kind="stable")
        y = y[order]
        t = t[order]
        curve = curve[order]
        n_curves = len(labels)
        names = Names(
            Axis.of(times), None, labels, (str(getattr(ids, "name", None) or ""),), title_of(values)
        )
        names = values.names if isinstance(values, Named) else names
    else:
        values = _as_rows(values, "values")
        times = _as_rows(times, "times")
        if len(values) != len(times):
            raise ValueError(f"values has {len(values)} curves but times has {len(times)}; pass one of each")
        pairs = [_as_curve(*pair, f"[{i}]") for i, pair in enumerate(zip(values, times, strict=True))]
        y, t = (np.concatenate([np.empty(0), *(pair[k] for pair in pairs)]) for k in (0, 1))
        n_curves = len(pairs)
        axis = Axis.of(next((curve_times for curve_times in times if np.size(curve_times)), None))
        names = Names(axis, quantity=title_of(values[0]) if values else "")
        curve = np.repeat(np.arange(n_curves), [len(pair[0]) for pair in pairs])
    observed = ~np.isnan(y)
    observed[observed] = ~repeated_rows(curve[observed], t[observed], y[observed])
    return Ragged(y[observed], t[observed], np.searchsorted(curve[observed], np.arange(n_curves + 1))), names


def repeated_rows(curves: Integers, times: NDArray[Any], values: Floats) -> Flags:
    """Which rows of a long table have the curve, the time and the value of an earlier one, with a warning.

    Two readings that agree exactly would say that there is no noise, so such a row counts once.
    """
    is_repeat = np.zeros(len(values), bool)
    steps = np.diff(curves)
    if ((steps > 0) | ((steps == 0) & (np.diff(times) > 0))).all():
        return is_repeat
    order = np.lexsort((values, times, curves))
    is_same = [(x[1:] == x[:-1]) | np.isnan(x[:-1]) for x in (curves[order], times[order], values[order])]
    is_repeat[order[1:]] = np.logical_and.reduce(is_same)
    if is_repeat.any():
        warn(
            "repeated_values",
            f"{np.count_nonzero(is_repeat):,} row(s) repeat the curve, the time and the value of another, "
            "and count once; drop them, or if they are separate readings give them slightly different times",
        )
    return is_repeat


def _aligned(values: Any, column: Any, name: str) -> Any:
    """A pandas column in the order of `values`, if its index has the same labels in another."""
    both = is_instance(values, "pandas", "Series") and is_instance(column, "pandas", "Series")
    if not both or values.index.equals(column.index):
        return column
    if column.index.is_unique and len(column) == len(values) and values.index.isin(column.index).all():
        return column.loc[values.index]
    check_same_order(values, column, name, "values")
    return column


def _as_rows(curves: Any, name: str) -> list[Any]:
    if is_instance(curves, "pandas", "DataFrame") or is_instance(curves, "polars", "DataFrame"):
        curves = curves.to_numpy()
    curves = in_memory(curves)
    if not np.iterable(curves) or isinstance(curves, dict | str):
        raise TypeError(f"{name} must be a sequence with one array per curve, not {type(curves).__name__}")
    return list(curves)


def _as_curve(values: Any, times: Any, place: str) -> tuple[Floats, Floats]:
    y = as_floats(values, f"values{place}")
    t = as_times(times, f"times{place}")
    if y.ndim != 1 or t.ndim != 1:
        raise ValueError(
            f"values{place} and times{place} must be 1-D, but have shapes {y.shape} and {t.shape}; "
            "pass one array per curve in each, or the columns of a long table together with ids"
        )
    if len(y) != len(t):
        raise ValueError(f"values{place} has length {len(y)} but times{place} has length {len(t)}")
    if (np.abs(y) > LARGEST_VALUE).any():
        where = int((np.abs(y) > LARGEST_VALUE).argmax())
        raise ValueError(
            f"values{place} is infinite or too large to square at position {where}; "
            "correct it, or replace it with NaN to treat it as missing"
        )
    return y, t
