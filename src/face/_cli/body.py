"""The rows below the header, as numbers and labels.

pyarrow reads regular text if it is installed. Whatever it balks at is read again cell by cell, which knows
more ways to write a number, and names the line of a mistake.
"""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._runtime.progress import with_progress
from .._typing import Floats, Integers
from .cells import Row, Sheet, open_bytes
from .columns import Columns
from .numbers import MISSING, NumberReader, is_text

_BLOCK_BYTES = 2**24  # that pyarrow takes at a time; it has a cost for each column of each block


@dataclass
class Body:
    """The data cells, the labels by role, the line of each row, and notes on how they were read."""

    values: Floats
    labels: dict[str, list[str]]
    lines: Integers
    notes: list[str] = field(default_factory=list)


def read_cells(rows: Iterable[Row], span: slice, columns: Columns, reader: NumberReader) -> Body:
    """The cells within `span` of each row."""
    curves = []
    lines = []
    empty = []
    labels: dict[str, list[str]] = {role: [] for role in columns.labels}
    for line, cells in with_progress(rows, "reading"):
        if not any(cells):
            empty += [line] * (len(cells) > 1)
            continue
        if len(cells) < span.stop or any(cells[: span.start]) or any(cells[span.stop :]):
            raise ValueError(f"line {line} has {len(cells)} cells, but the table has {span.stop} columns")
        cells = cells[span]
        curves.append(_curve(cells, line, columns, reader))
        lines.append(line)
        for role, j in columns.labels.items():
            labels[role].append(cells[j])
    notes = [f"skipped {len(empty)} empty row(s), the first on line {empty[0]}"] if empty else []
    return Body(np.array(curves).reshape(len(lines), len(columns.data)), labels, np.array(lines), notes)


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


def read_quickly(
    path: Path, sheet: Sheet, start: Body, span: slice, columns: Columns, decimal: str, arguments: Namespace
) -> Body | None:
    """All the rows by pyarrow, given the `start` that was read by cell; None unless they are regular."""
    if not sheet.delimiter.strip(" ") or not len(start.lines) or find_spec("pyarrow") is None:
        return None
    arrow = import_extra("pyarrow", "cli")
    csv = import_extra("pyarrow.csv", "cli")
    first = int(start.lines[0])
    names = [
        str(j - span.start) for j in range(len(next(row for row in sheet.sample if row.line == first).cells))
    ]
    types = dict.fromkeys(names, arrow.string()) | {str(j): arrow.float64() for j in columns.data}
    nulls = [*MISSING, *map(str.upper, MISSING), "NaN", "None"]
    encoding = sheet.encoding.removesuffix("-sig")
    # pyarrow's threads must not call back into Python, as a bar or a codec would make them.
    threaded = encoding == "utf-8" and not arguments.progress and path.suffix.lower() != ".gz"
    threaded &= arguments.n_threads is None
    try:
        with (
            arrow.OSFile(str(path)) if threaded else open_bytes(path) as file,
            _counted(file, path) if arguments.progress else nullcontext(file) as stream,
        ):
            table = csv.read_csv(
                stream,
                csv.ReadOptions(
                    use_threads=threaded,
                    block_size=_BLOCK_BYTES,
                    skip_rows=first - 1,
                    column_names=names,
                    encoding=encoding,
                ),
                csv.ParseOptions(delimiter=sheet.delimiter),
                csv.ConvertOptions(column_types=types, null_values=nulls, decimal_point=decimal),
            )
    except (arrow.ArrowException, UnicodeError):
        return None

    values = np.empty((table.num_rows, len(columns.data)), order="F")
    for k, j in enumerate(columns.data):
        values[:, k] = table.column(span.start + j).to_numpy()
    labels = {
        role: [cell.strip() for cell in table.column(span.start + j).to_pylist()]
        for role, j in columns.labels.items()
    }
    outside = [*range(span.start), *range(span.stop, len(names))]
    is_regular = (
        np.array_equal(values[: len(start.values)], start.values, equal_nan=True)
        and all(labels[role][: len(own)] == own for role, own in start.labels.items())
        and not np.isinf(values).any()
        and not np.isnan(values).all(axis=1).any()
        and not any(cell.strip() for j in outside for cell in table.column(j).to_pylist())
    )
    later = start.lines[-1] + 1 + np.arange(max(len(values) - len(start.lines), 0))
    return Body(values, labels, np.append(start.lines, later), start.notes) if is_regular else None


def _counted(file: Any, path: Path) -> Any:
    """The file behind a bar of the bytes that have been read."""
    size = None if path.suffix.lower() == ".gz" else path.stat().st_size
    return import_extra("tqdm.auto", "progress").tqdm.wrapattr(file, "read", total=size, desc="reading")
