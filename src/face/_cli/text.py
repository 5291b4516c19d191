"""Finding the table in delimited text. Where a file can be read in two ways, the user is asked."""

from argparse import Namespace
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path
from statistics import median_high

import numpy as np

from .._typing import Floats
from .cells import SAMPLE, Row, open_rows
from .numbers import NumberReader, is_text, numbers_or_nan
from .table import Columns, Table

_ASK_HEADER = "pass --grid-from-header or --header if it is a header, or --no-header if it is a curve"


def read_text(path: Path, arguments: Namespace) -> Table:
    """The table in a CSV file, or in other delimited text."""
    with open_rows(path, arguments) as (delimiter, rows):
        sample = list(islice(rows, SAMPLE))
        start, width = _extent(sample, path)
        span = _used_columns(sample[start:], width)
        if span != slice(0, width) and len(sample) == SAMPLE:  # a later curve may be longer
            with open_rows(path, arguments) as (_, again):
                span = _used_columns(chain(sample[start:], islice(again, SAMPLE, None)), width)
        notes = [f"skipped {start} line(s) above the table"] if start else []
        if span != slice(0, width):
            notes.append(f"skipped {width - span.stop + span.start} empty column(s) at the sides")
        names = _header(sample[start], span, width, arguments)
        columns = Columns(names, span.stop - span.start, arguments)
        reader = NumberReader(arguments.decimal, delimiter)

        curves, empty = [], []
        labels: dict[str, list[str]] = {role: [] for role in columns.labels}
        for line, cells in chain(sample[start + (names is not None) :], rows):
            if not any(cells):
                empty += [line] * (len(cells) > 1)
                continue
            if len(cells) < span.stop or any(cells[: span.start]) or any(cells[span.stop :]):
                raise ValueError(f"line {line} has {len(cells)} cells, but the table has {span.stop} columns")
            cells = cells[span]
            curves.append(_curve(cells, line, columns, reader))
            for role, j in columns.labels.items():
                labels[role].append(cells[j])

    if not curves:
        raise ValueError(f"{path} has a header but no curves")
    if empty:
        notes.append(f"skipped {len(empty)} empty row(s), the first on line {empty[0]}")
    if reader.decimal_mark() == ",":
        notes.append("decimal commas")
    values = np.array(curves)
    if names is None and not arguments.no_header and _looks_like_header(values):
        raise ValueError(f"line {sample[start].line} looks like a numeric header; {_ASK_HEADER}")
    if _ends_in_a_total(values):
        raise ValueError(f"the last row of {path} is the total or the mean of the others; remove it")
    header = None if names is None else numbers_or_nan([names[j] for j in columns.data])
    return columns.table(values, labels, header, notes)


def _extent(sample: list[Row], path: Path) -> tuple[int, int]:
    """The first row below any titles, and the length of a row."""
    widths = [len(row.cells) for row in sample if any(row.cells)]
    if not widths:
        raise ValueError(f"{path} is empty")
    width = median_high(n for n in widths if n >= max(widths) / 2)
    start = next((k for k, row in enumerate(sample) if not _is_title(row.cells, width)), None)
    if start is None:
        raise ValueError(f"{path} has no table of numbers; check --delimiter and --skip-rows")
    first = sample[start].cells
    if len(first) == width - 1 and is_text(first[0]):  # R's write.table has no cell above the row names
        first.insert(0, "")
    return start, width


def _used_columns(rows: Iterable[Row], width: int) -> slice:
    """All but the empty columns at the sides, which a trailing delimiter or a spreadsheet leaves."""
    used = {j for row in rows for j, cell in enumerate(row.cells[:width]) if cell}
    return slice(min(used, default=0), max(used, default=0) + 1)


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled:
        return True
    short = len(cells) < (width - 1 if filled[0][0] != "#" else width) or len(filled) <= min(2, width // 4)
    return short and is_text(filled[0]) and (len(filled) <= 2 or sum(map(is_text, filled)) > len(filled) / 2)


def _header(row: Row, span: slice, width: int, arguments: Namespace) -> list[str] | None:
    """The row's cells, if it is a header."""
    cells = (row.cells + [""] * (width - len(row.cells)))[span]
    if arguments.no_header:
        return None
    names = [cells[0].removeprefix("#").strip(), *cells[1:]]
    numbers, n_text = numbers_or_nan(names), sum(map(is_text, names))
    flags = arguments.id, arguments.subject, arguments.visit, *arguments.drop
    named = any(flag in names for flag in flags if flag and not flag.isdecimal())
    corner = not cells[0] and _is_ordered(numbers[1:]) and not np.isnan(numbers[1:]).any()
    if arguments.header or arguments.grid_from_header or named or corner or n_text > len(names) / 2:
        if len(row.cells) < span.stop or any(row.cells[span.stop :]):
            raise ValueError(
                f"the header on line {row.line} has {len(row.cells)} cells, but the rows have {span.stop}"
            )
        return names
    if (
        _is_ordered(numbers)
        and not any(flag and flag.isdecimal() for flag in flags)
        and (n_text or names != cells)
    ):
        return names
    return None


def _is_ordered(numbers: Floats) -> bool:
    """Whether nearly every step goes the same way, as those of a grid do."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 1 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.8)


def _looks_like_header(values: Floats) -> bool:
    """Whether the first row is ordered, is far from the others, or is alone in being whole numbers."""
    first, rest = values[0][np.isfinite(values[0])], values[1:SAMPLE][np.isfinite(values[1:SAMPLE])]
    if not (first.size and rest.size):
        return _is_ordered(first)
    far = np.median(np.abs(first - np.median(rest))) > 3 * np.ptp(rest)
    whole = np.ptp(first) > 0 and not (first % 1).any() and np.mean(rest % 1 != 0) > 0.5
    return _is_ordered(first) or bool(far or whole)


def _ends_in_a_total(values: Floats) -> bool:
    last, sums = values[-1], np.nansum(values[:-1], axis=0)
    means = sums / np.maximum(np.isfinite(values[:-1]).sum(axis=0), 1)
    spread = np.nan_to_num(np.abs(values[0] - last)).max()
    return len(values) > 3 and any(np.abs(last - x).max() < 1e-3 * spread for x in (sums, means))


def _curve(cells: list[str], line: int, columns: Columns, reader: NumberReader) -> Floats:
    try:
        curve = reader.row([cells[j] for j in columns.data], line)
    except ValueError:
        j = next(j for j in columns.data if is_text(cells[j]))
        raise ValueError(
            f"line {line}, {columns.describe(j)}: {cells[j]!r:.40} is not a number; correct it or, "
            + columns.advice(j)
        ) from None
    if np.isinf(curve).any():
        raise ValueError(
            f"line {line}, {columns.describe(columns.data[np.isinf(curve).argmax()])} is infinite"
        )
    return curve
