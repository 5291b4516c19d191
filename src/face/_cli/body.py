"""The rows below the header, as numbers and labels.

pyarrow reads regular text if it is installed. Whatever it balks at is read again cell by cell, which knows
more ways to write a number, and names the line of a mistake.
"""

import shlex
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._runtime.progress import with_progress
from .._typing import Floats, Integers
from .arguments import InputFlags
from .cells import SAMPLE, Row, Sheet, open_bytes
from .columns import Columns
from .numbers import MISSING, NumberReader, is_text, text_markers

_BLOCK_BYTES = 2**24  # that pyarrow takes at a time; it has a cost for each column of each block
_COUNTED_BYTES = 2**18  # at a time, so that they stay in the cache


class LineError(ValueError):
    """A line does not fit the table, and may be a note below it. The arguments are its number and a text."""

    def __str__(self) -> str:
        return str(self.args[1])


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
    rows = iter(rows)
    for line, cells in with_progress(rows, "reading"):
        if not any(cells):
            empty += [line] * (len(cells) > 1)
            continue
        if len(cells) < span.stop or any(cells[: span.start]) or any(cells[span.stop :]):
            raise LineError(
                line,
                f"line {line} has {len(cells)} cells, but the table has {span.stop} columns; correct or "
                "remove it",
            )
        cells = cells[span]
        try:
            curve = reader.row([cells[j] for j in columns.data], line)
        except ValueError:
            below = [row.cells[span] for row in islice(rows, SAMPLE) if len(row.cells) >= span.stop]
            raise _about_text(cells, line, below, columns) from None
        if np.isinf(curve).any():
            j = columns.data[np.isinf(curve).argmax()]
            raise ValueError(f"line {line}, {columns.describe(j)} is infinite; correct it, or leave it empty")
        curves.append(curve)
        lines.append(line)
        for role, j in columns.labels.items():
            labels[role].append(cells[j])
    notes = [f"skipped {len(empty)} empty row(s), the first on line {empty[0]}"] if empty else []
    return Body(np.array(curves).reshape(len(lines), len(columns.data)), labels, np.array(lines), notes)


def _about_text(cells: list[str], line: int, below: list[list[str]], columns: Columns) -> ValueError:
    """The error for a row with text among its data, which says what to do about it."""
    texts = [j for j in columns.data if is_text(cells[j])]
    text = cells[texts[0]]
    problem = f"line {line}, {columns.describe(texts[0])}: {text!r:.40} is not a number"
    flag = "--na" + ("=" if text.startswith("-") else " ") + shlex.quote(text[:40])
    as_marker = f"if it marks a missing value, pass {flag}"
    labels = {j for j in columns.data if sum(is_text(row[j]) for row in below) > len(below) / 2}
    is_repeated = len(texts) > 1 and labels.isdisjoint(texts)
    if {cells[j] for j in texts} == {text} and (is_repeated or not any(map(str.isalnum, text))):
        return ValueError(f"{problem}; {as_marker}")
    if len(columns.data) == 1:
        advice = "correct it, or remove that line"
    elif len(set(texts) - labels) > len(columns.data) / 2 or len(labels) == len(columns.data):
        advice = f"correct or remove that line or, if it is the header, pass --skip-rows {line - 1}"
    else:
        faults = sorted({*texts, *labels, *columns.oddly_named(with_digits=False)})
        advice = f"correct it or, {columns.unless_data(*faults)}"
    return LineError(line, f"{problem}; {advice}; or {as_marker}")


def read_quickly(
    path: Path, sheet: Sheet, start: Body, span: slice, columns: Columns, decimal: str, flags: InputFlags
) -> Body | None:
    """All the rows by pyarrow, given the `start` that was read by cell; None unless they are regular."""
    if (
        not sheet.delimiter.strip(" ")
        or not len(start.lines)
        or flags.skip_footer
        or not find_spec("pyarrow")
    ):
        return None
    arrow = import_extra("pyarrow", "cli")
    csv = import_extra("pyarrow.csv", "cli")
    first = int(start.lines[0])
    names = [
        str(j - span.start) for j in range(len(next(row for row in sheet.sample if row.line == first).cells))
    ]
    types = dict.fromkeys(names, arrow.string()) | {str(j): arrow.float64() for j in columns.data}
    markers = text_markers(flags.na)
    nulls = [*MISSING, *map(str.upper, MISSING), "NaN", "None", *markers]
    encoding = sheet.encoding.removesuffix("-sig")
    # pyarrow's threads must not call back into Python, as a bar or a codec would make them.
    threaded = encoding == "utf-8" and not flags.progress and path.suffix.lower() != ".gz"
    threaded &= flags.n_threads is None
    make_room(_room_needed(path, len(names), len(columns.data)))
    try:
        with (
            arrow.OSFile(str(path)) if threaded else open_bytes(path) as file,
            _counted(file, path) if flags.progress else nullcontext(file) as stream,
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
        and all(
            labels[role][: len(first_labels)] == first_labels for role, first_labels in start.labels.items()
        )
        and all(set(markers).isdisjoint(column) for column in labels.values() if markers)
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


def _room_needed(path: Path, width: int, n_data: int) -> int:
    """At most how many bytes pyarrow's table, its work and our copy take."""
    n_lines = n_bytes = 0
    with open_bytes(path) as file:
        while piece := file.read(_COUNTED_BYTES):
            n_lines += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n"))) or piece.count(
                b"\r"
            )
            n_bytes += len(piece)
    return int(16 * n_lines * width + n_bytes * (1 - n_data / width) + 16 * min(n_bytes, 2 * _BLOCK_BYTES))


def make_room(n_bytes: int) -> None:
    """Raise MemoryError unless pyarrow can have so much: where it runs out, it aborts the process."""
    arrow = import_extra("pyarrow", "cli")
    arrow.set_memory_pool(arrow.system_memory_pool())  # its own claims addresses by the gigabyte
    np.empty(n_bytes, np.uint8)
