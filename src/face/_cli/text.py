"""Finding the table in delimited text. Where a file can be read in two ways, the user is asked."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate, chain, takewhile
from pathlib import Path
from statistics import median_high

import numpy as np

from .._runtime.threads import threads
from .arguments import InputFlags
from .body import LineError, read_cells, read_quickly
from .cells import SAMPLE, Row, open_sheet
from .columns import Columns, column_flags, folded
from .doubts import is_ordered, stands_apart
from .grid import is_time
from .numbers import NumberReader, is_text, numbers_or_nan
from .outputs import from_cell
from .table import Table, assemble


def read_text(path: Path, flags: InputFlags) -> Table:
    """The table in a CSV file, in other delimited text, or in a workbook."""
    with open_sheet(path, flags) as sheet:
        start, width = _extent(sheet.sample, path)
        if flags.value:  # a long table is too narrow for titles to stand out, but its header is named
            start = _row_naming(flags.value, sheet.sample) or start
        rows = sheet.sample[start:]
        span = _used_columns(rows, width)
        if span != slice(0, width):  # a later curve may be longer
            with open_sheet(path, flags) as again:
                span = _used_columns(chain(rows, again.rest), width)
        if (
            flags.transpose
            and len(rows) > 2
            and _is_names(rows[0].cells[span])
            and _is_names(rows[1].cells[span])
        ):
            rows = [_joined(*rows[:2]), *rows[2:]]
        names = _header(rows, span, width, flags)
        names = names and list(map(from_cell, names))
        rows = rows[names is not None :]
        first_column = [
            row.cells[span.start] for row in rows if len(row.cells) > span.start and any(row.cells)
        ]
        columns = Columns(names, span, flags, starts_with_times(first_column, flags))

        reader = NumberReader(flags.decimal, sheet.delimiter)
        body = None
        with _naming_a_footer(span, columns, flags):
            if (following := next(sheet.rest, None)) is not None:
                sampled = read_cells(rows, span, columns, reader)
                rows = [*rows, following]
                if decimal := reader.settled_mark():
                    body = read_quickly(path, sheet, sampled, span, columns, decimal, flags)
            with threads(flags.n_threads, progress=flags.progress):
                body = body or read_cells(chain(rows, sheet.rest), span, columns, reader)

    if not len(body.values):
        raise ValueError(f"{path} has a header but no curves")
    body.notes += [f"skipped {start} line(s) above the table"] * bool(start)
    body.notes += [f"skipped {flags.skip_footer} line(s) below the table"] * bool(flags.skip_footer)
    if span != slice(0, width):
        body.notes.append(f"skipped {width - span.stop + span.start} empty column(s) at the sides")
    decimal = reader.decimal_mark()
    body.notes += ["decimal commas"] * (decimal == ",")
    with _naming_a_footer(span, columns, flags):
        return assemble(body, columns, decimal, flags)


@contextmanager
def _naming_a_footer(span: slice, columns: Columns, flags: InputFlags) -> Iterator[None]:
    """Add the advice of --skip-footer to the error of a line, if no row of the table follows that line."""

    def is_of_table(cells: list[str]) -> bool:
        if len(cells) < span.stop or _is_title(cells, span.stop):
            return False
        data = [cells[span.start + j] for j in columns.data]
        time = cells[span.start + columns.labels["time"]] if "time" in columns.labels else None
        has_time = time is None or bool(flags.grid) or is_time(time, flags)
        return has_time and len(list(filter(None, data))) > 2 * sum(map(is_text, data))

    try:
        yield
    except LineError as error:
        last_line = error.args[0]
        with open_sheet(flags.path, flags) as sheet:
            rows = chain(sheet.sample, sheet.rest)
            above = deque(takewhile(lambda row: row.line < last_line, rows), maxlen=SAMPLE)
            end_of_table = next((row.line for row in reversed(above) if is_of_table(row.cells)), None)
            if end_of_table is None:
                raise
            for row in rows:
                if is_of_table(row.cells):
                    raise
                last_line = row.line
        raise ValueError(
            f"{error}; or if the table ends on line {end_of_table}, pass --skip-footer "
            f"{flags.skip_footer + last_line - end_of_table}"
        ) from None


def starts_with_times(first_column: list[str], flags: InputFlags) -> bool:
    """Whether curves in columns come after a column of times."""
    if not flags.transpose or flags.no_id:
        return False
    return any(map(is_text, first_column)) or is_ordered(numbers_or_nan(first_column))


def _is_names(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(map(is_text, filled)) > len(filled) / 2


def _or_before(before: str, cell: str) -> str:
    return cell or before


def _joined(upper: Row, lower: Row) -> Row:
    """Two lines of names as one. A name may stand above only the first of the columns that it covers."""
    covering: list[str] = list(accumulate(upper.cells, _or_before))
    pairs = zip(covering, lower.cells, strict=False)
    return Row(lower.line, [above or below if below else "" for above, below in pairs])


def _extent(sample: list[Row], path: Path) -> tuple[int, int]:
    """The first row below any titles, and the length of a row."""
    widths = [len(row.cells) for row in sample if any(row.cells)]
    if not widths:
        raise ValueError(f"{path} is empty")
    width = median_high(n for n in widths if n >= max(widths) / 2)
    start = next((k for k, row in enumerate(sample) if not _is_title(row.cells, width)), None)
    if start is None:
        raise ValueError(f"{path} has no table of numbers; check --delimiter and --skip-rows")
    # Above a header, even a lone number is a title.
    full = next((k for k, row in enumerate(sample) if k >= start and not _is_short(row.cells, width)), start)
    start = full if _is_names(sample[full].cells) and not _is_names(sample[start].cells) else start
    first = sample[start].cells
    if len(first) == width - 1 and is_text(first[0]):  # R's write.table has no cell above the row names
        first.insert(0, "")
    return start, width


def _row_naming(column: str, sample: list[Row]) -> int | None:
    if column.isdecimal():
        return None
    named = (k for k, row in enumerate(sample) if folded(column) in map(folded, row.cells))
    return next(named, None)


def _used_columns(rows: Iterable[Row], width: int) -> slice:
    """All but the empty columns at the sides, which a trailing delimiter or a spreadsheet leaves."""
    used = {j for row in rows for j, cell in enumerate(row.cells[:width]) if cell}
    return slice(min(used, default=0), max(used, default=0) + 1)


def _is_short(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) <= min(2, (width + 1) // 4) or len(cells) < width - (filled[0][0] != "#")


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    return not filled or (
        _is_short(cells, width) and is_text(filled[0]) and (len(filled) <= 2 or _is_names(cells))
    )


def _header(rows: list[Row], span: slice, width: int, flags: InputFlags) -> list[str] | None:
    """The first row's cells, if it is a header."""
    if flags.no_header:
        return None
    row = rows[0]
    cells = (row.cells + [""] * (width - len(row.cells)))[span]
    names = [cells[0].removeprefix("#").strip(), *cells[1:]]
    numbers = numbers_or_nan(names)
    n_text = sum(map(is_text, names))
    given = column_flags(flags)
    named = any(folded(flag) in map(folded, names) for flag in given if not flag.isdecimal())
    corner = not cells[0] and is_ordered(numbers[1:]) and not np.isnan(numbers[1:]).any()
    if flags.transpose:  # the curves' names may be numbers, but the first time is not a word
        corner = not cells[0] or not (cells[0][0].isdecimal() or is_time(cells[0], flags))
    if flags.header or flags.grid_from_header or named or corner or n_text > len(names) / 2:
        if len(row.cells) < span.stop or any(row.cells[span.stop :]):
            raise ValueError(
                f"the header on line {row.line} has {len(row.cells)} cells, but the rows have {span.stop}"
            )
        return names
    if flags.transpose or not (is_ordered(numbers) and (n_text or names != cells)):
        return None
    # A label by position says that a curve may start with text, so the numbers must be unlike those below.
    below = np.array(
        [numbers_or_nan(other.cells[span]) for other in rows[1:] if len(other.cells) >= span.stop]
    )
    steps = np.diff(numbers[np.isfinite(numbers)])
    is_plain = stands_apart(numbers, below) or np.allclose(steps, steps[0])
    return names if is_plain or not any(flag.isdecimal() for flag in given) else None
