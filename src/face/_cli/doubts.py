"""Signs that a table does not hold the curves that the flags say. They go by appearance."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._typing import Floats, Integers
from .body import Body, LineError
from .cells import SAMPLE
from .columns import Columns, folded
from .numbers import MISSING, numbers_or_nan

GROUPING_ROLES = "subject", "visit", "by"

# What instruments write beside their curves.
_CONDITION = re.compile(
    r"(?<![^\W_])(time|wave ?(length|number)|cycle|index|temp(erature)?)(?![^\W_])|t°|°[cf]"
)
_STATISTIC = re.compile(
    r"mean|average|median|total|sum|s\.?d\.?|std\.?( ?dev)?|stdev|s\.?e\.?m?", re.IGNORECASE
)
_APART = 3  # times the range of the other values
_FEW_CURVES = 4
_FEW_COLUMNS = 5  # of data; a table with more is not taken for a long one
_EVEN_STEPS = 0.2  # of a step; the steps of a rounded grid differ by less
_ORDERED = 0.8  # of the steps go one way
_ROUNDED_TOTAL = 1e-6
_MATCHES = 1e-3  # of the curves' spread; a row this near to their mean or total is that, but for rounding


def is_ordered(numbers: Floats) -> bool:
    """Whether nearly every step goes the same way, as those of a grid do."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 1 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= _ORDERED)


def is_monotone(numbers: Floats) -> bool:
    """Whether every step does."""
    steps = np.diff(numbers)
    return len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())


def stands_apart(suspects: Floats, others: Floats) -> bool:
    """Whether values are far from all the others."""
    suspects = suspects[np.isfinite(suspects)]
    others = others[np.isfinite(others)]
    return bool(
        suspects.size
        and others.size
        and np.median(np.abs(suspects - np.median(others))) > _APART * np.ptp(others)
    )


class Curves(NamedTuple):
    """A table's rows or its columns, with what a message needs to speak of them.

    `removal` says how to leave some out, and `vouching` has the flags which say that all are curves.
    """

    values: Floats
    names: list[list[str]]
    describe: Callable[[list[int]], str]
    removal: Callable[[list[int]], str]
    vouching: str = "--no-id"

    @classmethod
    def in_rows(cls, body: Body) -> "Curves":
        """The curves of a table that has one in each row, as is usual."""
        return cls(
            body.values,
            list(body.labels.values()),
            lambda ks: "line" + "s" * (len(ks) > 1) + " " + ", ".join(map(str, body.lines[ks])),
            lambda ks: "remove " + ("them" if len(ks) > 1 else "it"),
        )

    @classmethod
    def in_columns(cls, values: Floats, columns: Columns) -> "Curves":
        """The curves of a table under --transpose, where --no-id alone would make a curve of the times."""
        times = [j for role, j in columns.labels.items() if role == "time"]
        return cls(
            values,
            [names] if (names := columns.data_names()) else [],
            lambda ks: columns.describe(*(columns.data[k] for k in ks)),
            lambda ks: "pass " + columns.flags("--drop", *(columns.data[k] for k in ks)),
            f"--no-id {columns.flags('--time', *times)}".strip(),
        )


def check_header(body: Body, header: Floats | None, maybe_header: bool) -> None:
    """Refuse rows that are headers. `header` has the numbers of the known one, if it has any."""
    values = body.values
    lines = body.lines
    first = values[0][np.isfinite(values[0])]
    rest = values[1:SAMPLE][np.isfinite(values[1:SAMPLE])]
    whole = (
        first.size
        and rest.size
        and np.ptp(first) > 0
        and not (first % 1).any()
        and np.mean(rest % 1 != 0) > 0.5
    )
    if maybe_header and (is_ordered(first) or stands_apart(first, rest) or whole):
        raise ValueError(
            f"line {lines[0]} looks like a numeric header; pass --grid-from-header or --header if it is a "
            "header, or --no-header if it is a curve"
        )
    if header is not None and len(repeats := np.flatnonzero((values == header).all(axis=1))):
        raise ValueError(f"line {lines[repeats[0]]} repeats the header; remove it")
    if is_monotone(values[0]) and stands_apart(first, rest) and len(values) > _FEW_CURVES:
        raise ValueError(f"line {lines[0]} looks like a second header; remove it, or the header above it")


def check_curves(curves: Curves, is_vouched: bool) -> None:
    """Refuse last curves that are statistics of the others, and warn of any that measure something else."""
    values = curves.values
    others = [] if is_vouched else _of_another_kind(curves)
    for k in range(max(len(values) - _FEW_CURVES, _FEW_CURVES - 1), len(values)):
        before = np.setdiff1d(np.arange(k), others)
        named = any(_names_a_statistic(labels[k]) for labels in curves.names)
        if named or (len(before) > 2 and _is_statistic(values[k, :SAMPLE], values[before, :SAMPLE])):
            faults = sorted({*others, *range(k, len(values))})
            raise ValueError(
                f"{curves.describe([k])} is the total, the mean or another statistic of the curves before "
                f"it; if there is no curve in {curves.describe(faults)}, {curves.removal(faults)}"
            )
    if others:
        warn(
            "doubtful_layout",
            f"{curves.describe(others)} may be no curve, but a temperature, a time or the like; if so "
            f"{curves.removal(others)}, and otherwise pass {curves.vouching}",
        )


def check_notes(body: Body) -> None:
    """Warn of last rows that follow an empty one and have at most one value, as an instrument's notes do."""
    counts = np.count_nonzero(~np.isnan(body.values[-SAMPLE:]), axis=1)
    n_notes = int((counts[::-1] > 1).argmax())
    lines = body.lines[-n_notes - 1 :]
    if n_notes and lines[1] > lines[0] + 1:
        warn(
            "doubtful_layout",
            f"the rows from line {lines[1]} on have hardly any values, but are taken for curves; if they are "
            "notes, pass the number of lines after the table as --skip-footer, and otherwise pass --no-id",
        )


def check_last_row(body: Body, curves: Integers) -> None:
    """Refuse a long table's last row if it is a lone curve, and is the total or named as a statistic."""
    if len(curves) <= _FEW_CURVES or curves[-1] in curves[:-1]:
        return
    above, last = body.values[:-1, 0], body.values[-1, 0]
    is_total = last != 0 and abs(last - np.nansum(above)) <= _ROUNDED_TOTAL * abs(last)
    if is_total or any(_names_a_statistic(labels[-1]) for labels in body.labels.values()):
        line = body.lines[-1]
        raise LineError(line, f"line {line} is the total or another statistic of the rows above; remove it")


def _names_a_statistic(label: str) -> bool:
    return len(label) > 3 and bool(_STATISTIC.fullmatch(label))  # shorter ones may be initials


def _of_another_kind(curves: Curves) -> list[int]:
    """Curves near either end that are named like a condition of the run, or are far from all the rest."""
    values = curves.values[:, :: 1 + curves.values.shape[1] // SAMPLE]
    n_curves = len(values)
    depth = max(min(_FEW_CURVES, (n_curves - 1) // 2), 0)
    ends = [*range(depth), *range(n_curves - depth, n_curves)]
    named = {
        k
        for labels in curves.names
        for k in ends
        if _is_condition(labels[k]) and not _is_condition(labels[depth])
    }
    far = {k for k in ends if stands_apart(values[k], values[depth : n_curves - depth][:SAMPLE])}
    while far:  # from every curve that is not itself far
        rest = np.delete(values, list(far | named), axis=0)
        still = {k for k in far if len(rest) >= _FEW_CURVES and stands_apart(values[k], rest)}
        if still == far:
            break
        far = still
    return sorted(far | named)


def _is_condition(name: str) -> bool:
    return bool(_CONDITION.search(folded(name)))


def _is_statistic(row: Floats, above: Floats) -> bool:
    counts = np.maximum(np.isfinite(above).sum(axis=0), 2)
    sums = np.nansum(above, axis=0)
    deviations = np.sqrt(np.nansum((above - sums / counts) ** 2, axis=0) / (counts - 1))
    spread = np.nan_to_num(np.abs(above[0] - row)).max()
    near = any(np.abs(row - x).max() < _MATCHES * spread for x in (sums, sums / counts))
    return near or bool(np.abs(row - deviations).max() < 10 * _MATCHES * deviations.max())


def check_layout(body: Body, columns: Columns, header_is_grid: bool) -> None:
    """Refuse a long table, and curves in columns."""
    values = body.values
    if len(columns.data) <= _FEW_COLUMNS and _is_long(body):
        raise ValueError(
            "this looks like a long table, with a row for each value; name its columns with --id, --time and "
            "--value, or pass --no-id if each row is a curve"
        )
    in_data = columns.data[0] == 0
    first = values[:, 0] if in_data else numbers_or_nan(next(iter(body.labels.values()), []))
    if len(values) <= max(len(columns.data), 2 * _FEW_CURVES) or not is_monotone(first):
        return
    # Down a column of curves in columns, neighbours are alike.
    rest = np.nan_to_num(values[:, in_data:] - np.nanmean(values[:, in_data:]))
    rest -= rest.mean(axis=0)
    smooth = np.vdot(rest[1:], rest[:-1]) > np.vdot(rest, rest) / 2
    is_measured = bool((first % 1).any())
    doubt = "the first column looks like a grid, with a curve in each column after it; pass --transpose"
    if (in_data and (smooth or is_measured)) or (
        is_measured and columns.has_row_names and not header_is_grid
    ):
        raise ValueError(f"{doubt}, or --no-id if the curves are rows")
    if smooth and not header_is_grid:
        warn("doubtful_layout", f"{doubt} if so, and no --id; or --no-id if the curves are rows")


def check_grid_column(curves: Floats, times: Floats | None, columns: Columns) -> None:
    """Refuse a column that looks like the grid, where the first has no times or may only number the rows."""
    if times is None:
        rising = (k for k, curve in enumerate(curves) if is_monotone(curve))
        k = next((k for k in rising if stands_apart(curves[k], np.delete(curves, k, axis=0))), None)
    elif np.array_equal(times - (times[0] == 1), np.arange(len(times))) or columns.has_row_names:
        k = 0 if not (times % 1).any() and _starts_with_grid(curves[:SAMPLE], columns) else None
    else:
        return
    if k is not None:
        j = columns.data[k]
        otherwise = "--no-id" if times is None else columns.flags("--time", 0)
        raise ValueError(
            f"{columns.describe(j)} looks like the grid; pass {columns.as_grid(j)}, or {otherwise} if it is "
            "a curve"
        )


def _starts_with_grid(curves: Floats, columns: Columns) -> bool:
    """Whether the first is in order, and unlike the others in its name, its size or its regularity."""
    if len(curves) < 3 or not is_monotone(curves[0]):
        return False
    steps = np.abs(np.diff(curves))
    in_order = np.array(list(map(is_monotone, curves)))
    is_even = in_order & (np.ptp(steps, axis=1) < _EVEN_STEPS * steps.min(axis=1))
    names = columns.data_names() or ["", ""]
    return bool(
        (_is_condition(names[0]) and not _is_condition(names[1]))
        or stands_apart(curves[0], curves[1:])
        or (is_even[0] and not is_even[1:].any())
        or (columns.has_row_names and not in_order[1:].any())
    )


def check_one_grid(curves: Floats, times: Floats, columns: Columns) -> None:
    """Refuse curves in columns that each follow a grid of their own."""
    for k, (curve, following) in enumerate(pairwise(curves)):
        if (
            is_monotone(curve)
            and np.abs(curve - times).max() < np.ptp(times) / 2
            and stands_apart(curve, following)
        ):
            raise ValueError(
                f"{columns.describe(columns.data[k])} looks like another grid; save the curves as a long "
                "table, and pass --id, --time and --value"
            )


def _is_long(body: Body) -> bool:
    """Whether some column's values come in groups, within each of which another column is in order."""
    columns = list(body.values.T)
    for keys in *map(np.array, body.labels.values()), *columns:
        distinct, codes = np.unique(keys, return_inverse=True)
        if not 1 < len(distinct) <= len(keys) / 2.5:
            continue
        order = np.argsort(codes, kind="stable")
        within = np.diff(codes[order]) == 0
        for column in (column for column in columns if column is not keys):
            cells = len(np.unique(np.column_stack([codes, column]), axis=0))
            is_crossed = cells == len(keys) and len(np.unique(column)) <= len(keys) / 2.5
            if is_crossed or (np.diff(column[order])[within] > 0).all():
                return True
    return False


def check_columns(body: Body, columns: Columns, header_is_grid: bool) -> None:
    """Refuse data columns that look like labels. A header of times vouches for them all."""
    faults = [] if header_is_grid else columns.oddly_named()
    left = [k for k, j in enumerate(columns.data) if j not in faults] if faults else range(len(columns.data))
    if not (header_is_grid and columns.data[0] > 0):
        # A label may hide another behind it.
        while (k := _odd_values(body.values[:, left] if faults else body.values)) is not None:
            if k and header_is_grid and not is_monotone(body.values[:, left[k]]):
                break
            faults.append(columns.data[left[k]])
            left = left[:-1] if k else left[1:]
    if faults:
        faults.sort()
        raise ValueError(
            f"the other data columns look unlike {columns.describe(*faults)}; {columns.advice(*faults)}; or "
            "if all are data, pass --no-id, or their times with --grid"
        )


def check_groups(role: str, labels: list[str], lines: Integers) -> None:
    """Check that the labels by which rows are grouped are there, and differ in more than what does not show.

    A subject, a visit or a group must have a label. An empty id, or a label such as NA, may be meant.
    """
    distinct = dict.fromkeys(labels)
    for label in (label for label in distinct if label.lower() in MISSING - {"none"}):
        line = lines[labels.index(label)]
        if not label and role in GROUPING_ROLES:
            raise LineError(line, f"line {line} has no value for --{role}; label that row or remove it")
        warn(
            "doubtful_values",
            f"{label!r} on line {line} is taken as one value of {role}; if it marks a missing one, label "
            "those rows or remove them, and otherwise spell it out",
        )
    spellings: dict[str, str] = {}
    for label in distinct:
        plain = "".join(filter(str.isprintable, folded(label))).replace(" ", "")
        if (other := spellings.setdefault(plain, label)) != label:
            warn(
                "similar_labels",
                f"{other!a} and {label!a} are taken as two different values of {role}; spell them alike if "
                "they are one",
            )
            return


def _odd_values(values: Floats) -> int | None:
    """An end column of whole numbers that, like ids, rises, stands apart, or is alone in being whole."""
    n_rows, width = values.shape
    if n_rows < 2 or width < 4:
        return None
    for k in 0, width - 1:
        column = values[:, k]
        if not np.isfinite(column).all() or (column % 1).any() or not np.ptp(column):
            continue
        inner = values[:, 1:-1]
        known = inner[np.isfinite(inner)]
        if not known.size:
            return None
        steps = np.diff(column)
        counts_up = n_rows >= _FEW_CURVES and (
            (steps == 1).all() or (n_rows >= 2 * _FEW_CURVES and (steps >= 0).all())
        )
        apart = np.median(np.abs(column - np.median(known))) > _APART * np.ptp(known)
        if np.mean(known % 1 != 0) > 0.5 or counts_up or apart:
            return k
    return None
