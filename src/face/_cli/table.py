"""What was read from a file: curves in rows, whichever way the file had them."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._inputs.arrays import with_unit
from .._inputs.headers import NotTimesError, parse_times, unit_of
from .._inputs.names import Names, comparable
from .._inputs.ragged import repeated_rows
from .._inputs.times import Axis, as_times
from .._typing import Floats, Integers
from . import doubts
from .arguments import InputFlags
from .body import Body, LineError
from .columns import Columns
from .grid import check_day_numbers, given_grid, label_advice, times_if_any
from .numbers import numbers_or_nan

_LEAST_FILLED = 0.5  # of the cells; a long table whose curves share that much of a grid is put on it
_LEAST_GRID = 5  # points, for cubic splines
_UNEVEN_STEP = 2  # times the typical step; rounded times have smaller jumps


@dataclass
class Table:
    """Curves, their labels by role, and notes on how they were read.

    Attributes
    ----------
    names, times
        The text above each point, and the times that it states, if any.
    is_grid
        Whether `times` are to be the grid.
    ragged
        The values, times and curve numbers of a long table that is on no grid; `values` is then None.
    time_title, quantity
        What the file calls the times and the values.
    """

    values: Any
    labels: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] | None = None
    times: NDArray[Any] | None = None
    is_grid: bool = False
    notes: list[str] = field(default_factory=list)
    weights: Floats | None = None
    ragged: tuple[Floats, NDArray[Any], NDArray[Any]] | None = None
    time_title: str = ""
    quantity: str = ""

    def remembered(self) -> Names:
        """What a model of these curves keeps of their labels."""
        times = self.ragged[1] if self.ragged else self.times if self.is_grid else None
        axis = Axis.of(times)
        if times is not None:
            unit = unit_of(self.names[0]) if self.names and axis.kind == "number" else ""
            axis = replace(axis, title=with_unit(self.time_title, unit))
        ids = {
            role: texts for role, texts in self.labels.items() if role not in doubts.GROUPING_ROLES
        } or self.labels
        rows = np.array([", ".join(row) for row in zip(*ids.values(), strict=True)]) if ids else None
        columns = None if self.names is None else comparable(self.names)
        return Names(axis, columns, rows, (", ".join(ids),) * bool(ids), self.quantity)

    def on_grid(self, times: NDArray[Any]) -> "Table":
        """The table with its times taken from --grid."""
        return replace(self, times=times, is_grid=True, notes=[*self.notes, "grid from --grid"])

    def report(self, path: Path) -> str:
        """One line on what was read."""
        if self.ragged is not None:
            size = f"{self.ragged[2].max() + 1:,} curves with their own times"
        else:
            n_curves, *channels, n_points = self.values.shape
            size = (
                f"{n_curves:,} curves of "
                + "".join(f"{n} channels x " for n in channels)
                + f"{n_points:,} points"
            )
        return "; ".join([f"read {size} from {path}", *self.notes])


def assemble(body: Body, columns: Columns, decimal: str | None, flags: InputFlags) -> Table:
    """The table, in the layout that the flags state. `decimal` is the mark that its numbers show."""
    for number in numbers_or_nan(flags.na):
        body.values[body.values == number] = np.nan
    for role, labels in body.labels.items():
        if role in doubts.GROUPING_ROLES or (flags.value and role not in ("time", "weight")):
            doubts.check_groups(role, labels, body.lines)
    layout = _from_long if flags.value else _from_columns if flags.transpose else _from_rows
    table = layout(body, columns, decimal, flags)
    if columns.names and "time" in columns.labels:
        table.time_title = columns.names[columns.labels["time"]]
        table.quantity = columns.names[columns.data[0]] if flags.value else ""
    table.notes += [
        *body.notes,
        *columns.notes(),
        f"{np.count_nonzero(np.isnan(body.values)):,} missing values",
    ]
    if "weight" in table.labels:
        texts = table.labels.pop("weight")
        table.weights = numbers_or_nan(texts)
        if np.isnan(table.weights).any():
            raise ValueError(
                f"the weight {texts[np.isnan(table.weights).argmax()]!r} is not a number; correct it"
            )
    return table


def _column_times(
    texts: list[str], lines: Integers, columns: Columns, decimal: str | None, flags: InputFlags
) -> NDArray[Any]:
    j = columns.labels["time"]
    try:
        times = parse_times(texts, decimal, flags.time_format, not flags.value)
    except NotTimesError as error:
        line = lines[error.faults[0]]
        other = "; if the times are in another column, name it with --time" * (not flags.time)
        raise LineError(
            line, f"line {line}, {columns.describe(j)}: {label_advice(error, flags)}{other}"
        ) from None
    check_day_numbers(times, columns.names[j] if columns.names else "", flags)
    return times


def _header_times(names: list[str], columns: Columns, decimal: str | None, flags: InputFlags) -> NDArray[Any]:
    try:
        return parse_times(names, decimal, flags.time_format)
    except NotTimesError as error:
        faults = [columns.data[k] for k in error.faults]
        problem = f"--grid-from-header needs a time above each column, but {label_advice(error, flags)}"
        if len(faults) == len(names):
            raise ValueError(problem) from None
        if any(re.search(r"\d", names[k]) for k in error.faults):
            raise ValueError(f"{problem}; or {columns.unless_data(*faults)}") from None
        raise ValueError(
            f"--grid-from-header finds no time above {columns.describe(*faults)}; {columns.advice(*faults)}"
        ) from None


def _from_rows(body: Body, columns: Columns, decimal: str | None, flags: InputFlags) -> Table:
    names = columns.data_names()
    times = times_if_any(names or [], decimal, flags)
    seconds = None if times is None else as_times(times)
    is_grid = seconds is not None and doubts.is_monotone(seconds)
    if not flags.no_id:
        doubts.check_notes(body)
        doubts.check_layout(body, columns, is_grid and not np.isnan(numbers_or_nan((names or [])[:1])).any())
    if flags.grid_from_header and not flags.grid:
        times = _header_times(names or [], columns, decimal, flags)
    doubts.check_header(body, seconds, names is None and not flags.no_header)
    doubts.check_curves(doubts.Curves.in_rows(body), flags.no_id)
    table = Table(body.values, body.labels, names, times)
    if flags.grid:  # whose length vouches for the columns
        return table.on_grid(given_grid(flags, len(columns.data)))
    if not flags.no_id:
        doubts.check_columns(body, columns, is_grid)

    if flags.grid_from_header:
        return replace(table, is_grid=True, notes=["grid from the header"])
    if seconds is not None and len(seconds) > 2 and flags.is_for_fit:
        steps = np.abs(np.diff(seconds))
        if not is_grid:
            warn(
                "doubtful_grid",
                "the columns are not in the order of the numbers in their names, and are not sorted here",
            )
        elif steps.max() > _UNEVEN_STEP * np.median(steps) * (1 + 1e-9) and not flags.header:
            j = int(steps.argmax())
            warn(
                "doubtful_grid",
                f"the header jumps from {(names or [])[j]} to {(names or [])[j + 1]}, but its columns are "
                "taken as evenly spaced; pass --grid-from-header, or --header if they are only names",
            )
    note = "no header" if names is None else "header taken as names" + " (see --grid-from-header)" * is_grid
    return replace(table, notes=[note])


def _from_columns(body: Body, columns: Columns, decimal: str | None, flags: InputFlags) -> Table:
    texts = body.labels.get("time")
    if flags.grid:
        times = times_if_any(texts or [], decimal, flags)
    else:
        times = None if texts is None else _column_times(texts, body.lines, columns, decimal, flags)
    notes = ["curves from columns"]
    curves = body.values.T
    if times is not None and times.dtype.kind == "f":  # instruments often repeat the grid beside every curve
        is_copy = (curves == times).all(axis=1)
        if is_copy.any() and not is_copy.all():
            curves = curves[~is_copy]
            columns.data = [j for j, skipped in zip(columns.data, is_copy, strict=True) if not skipped]
            notes.append(f"skipped {np.count_nonzero(is_copy)} copies of the grid")
    if not flags.no_id:
        if not flags.time and (texts is None or times is not None):
            doubts.check_grid_column(curves, None if times is None else as_times(times), columns)
        if times is not None and times.dtype.kind == "f":
            doubts.check_one_grid(curves, times, columns)
        doubts.check_curves(doubts.Curves.in_columns(curves, columns), False)
    names = columns.data_names()
    table = Table(curves, {} if names is None else {"id": names}, texts, times, times is not None, notes)
    return table.on_grid(given_grid(flags, curves.shape[1])) if flags.grid else table


def _by_appearance(items: Iterable[Hashable]) -> tuple[Integers, Integers]:
    """The first row of each distinct item, in their order, and each row's index into those."""
    first_rows: dict[Hashable, int] = {}
    return np.unique([first_rows.setdefault(item, i) for i, item in enumerate(items)], return_inverse=True)


def _check_order(texts: list[str], text_of_row: Integers, curves: Integers) -> None:
    """--grid gives the labels of a long table their times in the order in which they first appear."""
    order = np.argsort(curves, kind="stable")
    goes_back = (np.diff(text_of_row[order]) < 0) & (np.diff(curves[order]) == 0)
    numbers = numbers_or_nan(texts)
    numbers = numbers[np.isfinite(numbers)]
    if goes_back.any() or (len(numbers) > 2 and not doubts.is_monotone(numbers)):
        raise ValueError(
            "--grid needs the rows of a long table in the order of their times; sort them so, or write the "
            "times as numbers"
        )


def _from_long(body: Body, columns: Columns, decimal: str | None, flags: InputFlags) -> Table:
    roles = [role for role in body.labels if role not in ("time", "weight")]
    starts, curves = _by_appearance(zip(*(body.labels[role] for role in roles), strict=True))
    doubts.check_last_row(body, curves)
    labels = {role: [column[i] for i in starts] for role, column in body.labels.items() if role != "time"}
    if "weight" in labels and (np.array(labels["weight"])[curves] != body.labels["weight"]).any():
        raise ValueError("--weight must be the same in all the rows of a curve")

    rows, text_of_row = _by_appearance(body.labels["time"])
    texts = [body.labels["time"][i] for i in rows]
    if flags.grid:
        _check_order(texts, text_of_row, curves)
        parsed = given_grid(flags, len(texts))
    else:
        parsed = _column_times(texts, body.lines[rows], columns, decimal, flags)
    _, firsts, point_of_text = np.unique(as_times(parsed), return_index=True, return_inverse=True)
    points = point_of_text[text_of_row]

    values = body.values[:, 0]
    is_kept = ~repeated_rows(curves, points, values)
    curves, points, values = curves[is_kept], points[is_kept], values[is_kept]
    n_cells = len(starts) * len(firsts)
    has_repeats = len(np.unique(curves * len(firsts) + points)) < len(points)
    needs_grid = [flag for flag in ("subject", "weight", "by", "robust") if getattr(flags, flag, None)]
    if has_repeats and needs_grid:
        raise ValueError(
            f"a curve has two values at one time, and --{needs_grid[0]} needs a grid; name more columns with "
            "--id"
        )
    if has_repeats or (len(points) < _LEAST_FILLED * n_cells and not needs_grid) or len(firsts) < _LEAST_GRID:
        return Table(None, labels, notes=["a long table"], ragged=(values, parsed[firsts][points], curves))
    grid = np.full((len(starts), len(firsts)), np.nan)
    grid[curves, points] = values
    return Table(grid, labels, [texts[k] for k in firsts], parsed[firsts], True, ["a long table on one grid"])
