"""Signs that a table does not hold one curve in each row, as the flags say. They go by appearance."""

import re
from collections import Counter

import numpy as np

from .._errors import warn
from .._typing import Floats
from .body import Body
from .cells import SAMPLE
from .columns import Columns
from .numbers import numbers_or_nan

_LABEL_NAME = re.compile(
    r"(.*[\W_])?(id|index|subject|visit|sample|patient|label|class|group)", re.IGNORECASE
)
_STATISTIC = re.compile(
    r"mean|average|median|total|sum|s\.?d\.?|std\.?( ?dev)?|stdev|s\.?e\.?m?", re.IGNORECASE
)
_APART = 3  # times the range of the other values
_FEW_ROWS = 4
_FEW_COLUMNS = 5  # of data; a table with more is not taken for a long one
_ORDERED = 0.8  # of the steps go one way
_MATCHES = 1e-3  # of the curves' spread; a row this near to their mean or total is that, but for rounding


def is_ordered(numbers: Floats) -> bool:
    """Whether nearly every step goes the same way, as those of a grid do."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 1 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= _ORDERED)


def is_monotone(numbers: Floats) -> bool:
    """Whether every step does."""
    steps = np.diff(numbers)
    return len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())


def stands_apart(some: Floats, others: Floats) -> bool:
    """Whether values are far from all the others."""
    some = some[np.isfinite(some)]
    others = others[np.isfinite(others)]
    return bool(
        some.size and others.size and np.median(np.abs(some - np.median(others))) > _APART * np.ptp(others)
    )


def check_rows(body: Body, header: Floats | None, maybe_header: bool) -> None:
    """Refuse rows that are headers or statistics of the others. `header` has its numbers, if it has any."""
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
    if is_monotone(values[0]) and stands_apart(first, rest) and len(values) > _FEW_ROWS:
        raise ValueError(f"line {lines[0]} looks like a second header; remove it, or the header above it")
    for i in range(max(len(values) - _FEW_ROWS, _FEW_ROWS - 1), len(values)):
        named = [own[i] for own in body.labels.values() if _STATISTIC.fullmatch(own[i]) and len(own[i]) > 3]
        if named or _is_statistic(values[i], values[:i]):
            raise ValueError(
                f"line {lines[i]} is the total, the mean or another statistic of the rows above it; remove "
                "it, and any like it below"
            )


def _is_statistic(row: Floats, above: Floats) -> bool:
    # A few columns tell as well as all, and cost less.
    row = row[:SAMPLE]
    above = above[:, :SAMPLE]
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
    if len(values) <= max(len(columns.data), 2 * _FEW_ROWS) or not is_monotone(first):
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
        warn(f"{doubt} if so, and no --id; or --no-id if the curves are rows")


def check_no_grid_among(curves: Floats, columns: Columns) -> None:
    """Refuse a curve that looks like the times of the others."""
    for k in (k for k, curve in enumerate(curves) if is_monotone(curve)):
        if stands_apart(curves[k], np.delete(curves, k, axis=0)):
            j = columns.data[k]
            raise ValueError(
                f"{columns.describe(j)} looks like the grid; pass --time {j + 1}, or --no-id if it is a curve"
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
    """Refuse a data column that looks like labels. A header of times vouches for them all."""
    suspect = None if header_is_grid else _odd_name(columns.data_names())
    if suspect is None and not (header_is_grid and columns.data[0] > 0):
        suspect = _odd_values(body.values)
        is_last = suspect == len(columns.data) - 1
        suspect = None if header_is_grid and is_last and not is_monotone(body.values[:, -1]) else suspect
    if suspect is not None:
        j = columns.data[suspect]
        raise ValueError(
            f"{columns.describe(j)} looks unlike the other data columns; {columns.advice(j)}, or --no-id if "
            "it is data"
        )


def _odd_name(names: list[str] | None) -> int | None:
    """A data column named like a label, or unlike the pattern (V1, V2, ...) of nearly all the others."""
    if names is None:
        return None
    stems = [
        "#" if x == x else re.sub(r"[\d.,+-]", "", name).casefold()
        for name, x in zip(names, numbers_or_nan(names), strict=True)
    ]
    counts = Counter(stems)
    common, count = counts.most_common(1)[0]
    patterned = count > max(len(names) / 2, 2)
    # A second series, such as feb01 after jan31, is no label.
    in_series = {
        stem for stem, name in zip(stems, names, strict=True) if re.search(r"\d", name) and counts[stem] > 2
    }
    odd = (
        k
        for k, stem in enumerate(stems)
        if _LABEL_NAME.fullmatch(names[k]) or (patterned and stem not in {common, *in_series})
    )
    return next(odd, None)


def check_case(role: str, labels: list[str]) -> None:
    """Warn of labels that differ only in their letters' case, or in their spaces."""
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (other := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            warn(
                f"{other!r} and {label!r} are taken as two different values of {role}; spell them alike if "
                "they are one"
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
        counts_up = n_rows >= _FEW_ROWS and (
            (steps == 1).all() or (n_rows >= 2 * _FEW_ROWS and (steps >= 0).all())
        )
        apart = np.median(np.abs(column - np.median(known))) > _APART * np.ptp(known)
        if np.mean(known % 1 != 0) > 0.5 or counts_up or apart:
            return k
    return None
