"""What was read from a file: curves in rows, whichever way the file had them."""

from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._inputs.headers import parse_times
from .._inputs.times import as_times
from .._typing import Floats
from . import doubts
from .body import Body
from .columns import Columns
from .numbers import numbers_or_nan

_LEAST_FILLED = 0.5  # of the cells; a long table whose curves share that much of a grid is put on it
_LEAST_GRID = 5  # points, for cubic splines
_UNEVEN = 2  # times the typical step; rounded times have smaller jumps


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
    """

    values: Any
    labels: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] | None = None
    times: NDArray[Any] | None = None
    is_grid: bool = False
    notes: list[str] = field(default_factory=list)
    weights: Floats | None = None
    ragged: tuple[Floats, NDArray[Any], NDArray[Any]] | None = None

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


def assemble(body: Body, columns: Columns, decimal: str | None, arguments: Namespace) -> Table:
    """The table, in the layout that the flags state. `decimal` is the mark that its numbers show."""
    for role, labels in body.labels.items():
        if role in ("subject", "visit") or (arguments.value and role not in ("time", "weight")):
            doubts.check_case(role, labels)
    layout = _from_long if arguments.value else _from_columns if arguments.transpose else _from_rows
    table = layout(body, columns, decimal, arguments)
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


def _times(texts: list[str], decimal: str | None, needed_for: str | None = None) -> NDArray[Any] | None:
    try:
        times = parse_times(texts, decimal)
    except ValueError as error:
        if needed_for:
            raise ValueError(
                f"{str(error).partition(';')[0]}; pass --decimal ',' for the former, or '.' for the latter"
            ) from None
        return None
    if times is None and needed_for:
        raise ValueError(
            f"{needed_for} throughout: numbers, with the same words around each, or clock times, or ISO dates"
        )
    return times


def _from_rows(body: Body, columns: Columns, decimal: str | None, arguments: Namespace) -> Table:
    names = columns.data_names()
    times = _times(names or [], decimal)
    seconds = None if times is None else as_times(times)
    is_grid = seconds is not None and doubts.is_monotone(seconds)
    if not arguments.no_id:
        doubts.check_layout(body, columns, is_grid and not np.isnan(numbers_or_nan((names or [])[:1])).any())
    doubts.check_rows(body, seconds, names is None and not arguments.no_header)
    if not arguments.no_id:
        doubts.check_columns(body, columns, is_grid)

    if arguments.grid_from_header:
        times = _times(names or [], decimal, "--grid-from-header needs a header of times")
        return Table(body.values, body.labels, names, times, True, ["grid from the header"])
    if seconds is not None and len(seconds) > 2 and arguments.command == "fit":
        steps = np.abs(np.diff(seconds))
        if not is_grid:
            warn("the columns are not in the order of the numbers in their names, and are not sorted here")
        elif steps.max() > _UNEVEN * np.median(steps) * (1 + 1e-9) and not arguments.header:
            j = int(steps.argmax())
            warn(
                f"the header jumps from {(names or [])[j]} to {(names or [])[j + 1]}, but its columns are "
                "taken as evenly spaced; pass --grid-from-header, or --header if they are only names"
            )
    note = "no header" if names is None else "header taken as names" + " (see --grid-from-header)" * is_grid
    return Table(body.values, body.labels, names, times, False, [note])


def _from_columns(body: Body, columns: Columns, decimal: str | None, arguments: Namespace) -> Table:
    texts = body.labels.get("time")
    times = None if texts is None else _times(texts, decimal, "the first column must hold times")
    curves = body.values.T
    kept = np.ones(len(curves), bool)
    if times is not None and times.dtype.kind == "f":  # instruments often repeat the grid beside every curve
        kept = ~(curves == times).all(axis=1)
        span = np.ptp(times)
        for k in np.flatnonzero(kept):
            if (
                doubts.is_monotone(curves[k])
                and np.abs(curves[k] - times).max() < span / 2
                and (k + 1 < len(curves) and doubts.stands_apart(curves[k], curves[k + 1]))
            ):
                raise ValueError(
                    f"{columns.describe(columns.data[k])} looks like another grid; save the curves as a long "
                    "table, and pass --id, --time and --value"
                )
    if times is None and not arguments.no_id:
        doubts.check_no_grid_among(curves, columns)
    names = columns.data_names()
    labels = {} if names is None else {"id": [name for name, keep in zip(names, kept, strict=True) if keep]}
    notes = ["curves from columns"] + [f"skipped {np.count_nonzero(~kept)} copies of the grid"] * (
        not kept.all()
    )
    return Table(curves if kept.all() else curves[kept], labels, texts, times, times is not None, notes)


def _from_long(body: Body, columns: Columns, decimal: str | None, arguments: Namespace) -> Table:
    texts, text_of_row = np.unique(body.labels["time"], return_inverse=True)
    parsed = _times(texts.tolist(), decimal, "--time needs a column of times")
    assert parsed is not None
    _, firsts, point_of_text = np.unique(as_times(parsed), return_index=True, return_inverse=True)
    points = point_of_text[text_of_row]

    roles = [role for role in body.labels if role not in ("time", "weight")]
    keys = list(zip(*(body.labels[role] for role in roles), strict=True))
    first_rows: dict[tuple[str, ...], int] = {}
    starts, curves = np.unique(
        [first_rows.setdefault(key, i) for i, key in enumerate(keys)], return_inverse=True
    )
    labels = {role: [own[i] for i in starts] for role, own in body.labels.items() if role != "time"}
    if "weight" in labels and (np.array(labels["weight"])[curves] != body.labels["weight"]).any():
        raise ValueError("--weight must be the same in all the rows of a curve")

    n_cells = len(starts) * len(firsts)
    has_repeats = len(np.unique(curves * len(firsts) + points)) < len(points)
    needs_grid = [flag for flag in ("subject", "weight", "robust") if getattr(arguments, flag, None)]
    if has_repeats and needs_grid:
        raise ValueError(
            f"a curve has two values at one time, and --{needs_grid[0]} needs a grid; name more columns with "
            "--id"
        )
    values = body.values[:, 0]
    if has_repeats or (len(points) < _LEAST_FILLED * n_cells and not needs_grid) or len(firsts) < _LEAST_GRID:
        return Table(None, labels, notes=["a long table"], ragged=(values, parsed[firsts][points], curves))
    grid = np.full((len(starts), len(firsts)), np.nan)
    grid[curves, points] = values
    return Table(grid, labels, texts[firsts].tolist(), parsed[firsts], True, ["a long table on one grid"])
