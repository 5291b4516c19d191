"""What a command writes. The paths are checked before any reading, and replaced only on success."""

import csv
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._results.archive import replacing
from .._results.diagnosis import Diagnosis
from .._results.immutable import Saved
from .._typing import Floats

# An output fills a draft, in the format that the suffix of its final path names.
Output = Callable[[Path, Path], object]
SUFFIXES = ".csv", ".tsv", ".txt", "", ".parquet", ".npy"

# What a spreadsheet would run, or turn into a number, a date, a time or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_CONVERTED = re.compile(
    rf"[=+\-@\s'].*|true|false|#(n/a|[a-z/0]+[!?])|[$€£(]?[\d.,][\d\s.,:/%)+-]*(e[+-]?\d+|[ap]m)?|\d*[\s./-]*{_MONTH}[\d\s,./-]*\d|\d+[\s./-]*{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)
_SHOWN_AS_WRITTEN = re.compile(r"(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?|\d{4}-\d\d-\d\d")

_DIAGNOSIS = "score_distance", "score_limit", "residual_distance", "residual_limit"

Write = Callable[[Path, Output], None]


class Time(str):
    """A point of a grid as text, which a spreadsheet is meant to read as a number, a date or a clock time."""


def as_cell(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it or turn it into something else."""
    is_safe = isinstance(label, Time) or _SHOWN_AS_WRITTEN.fullmatch(label) or not _CONVERTED.fullmatch(label)
    return label if is_safe else "'" + label


def from_cell(cell: str) -> str:
    """The inverse of `as_cell`, so that a header that was written can be read again."""
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def numbered(blocks: dict[str, Floats]) -> tuple[list[str], Floats]:
    """The blocks side by side, with each one's columns numbered after its name."""
    names = [f"{kind}_{k + 1}" for kind, block in blocks.items() for k in range(block.shape[1])]
    return names, np.hstack(list(blocks.values()))


def table_output(labels: dict[str, list[str]], names: list[str], values: Floats) -> Output:
    """The output of columns of labels, and then named columns of numbers, under any of SUFFIXES."""
    return lambda draft, path: _write_table(draft, path.suffix.lower(), labels, names, values)


def model_output(model: Saved) -> Output:
    """The output of a saved model."""
    return lambda draft, _: model.save(draft)


def diagnosis_columns(diagnosis: Diagnosis) -> Floats:
    """A row for each curve: its two distances with their limits, and 1 if it is an outlier or else 0."""
    return np.column_stack(
        np.broadcast_arrays(*(getattr(diagnosis, name) for name in (*_DIAGNOSIS, "outliers")))
    )


def diagnosis_output(labels: dict[str, list[str]], columns: Floats) -> Output:
    """The output of `diagnosis_columns`. As text, the verdicts are whole numbers."""
    cells = columns.astype(object)
    cells[:, -1] = [int(verdict) if verdict == verdict else verdict for verdict in columns[:, -1].tolist()]
    return lambda draft, path: _write_table(
        draft,
        path.suffix.lower(),
        labels,
        [*_DIAGNOSIS, "outlier"],
        columns if path.suffix.lower() in (".npy", ".parquet") else cells,
    )


def _write_table(
    path: Path, suffix: str, labels: dict[str, list[str]], names: list[str], values: Floats
) -> None:
    if suffix == ".npy":
        with open(path, "wb") as binary:
            np.save(binary, values)
    elif suffix == ".parquet":
        table = import_extra("pyarrow", "cli").table([*labels.values(), *values.T], names=[*labels, *names])
        import_extra("pyarrow.parquet", "cli").write_table(table, path)
    else:
        header = [*labels, *names]
        plain = all(label.isascii() for column in (header, *labels.values()) for label in column)
        # Excel needs the byte-order mark to read anything but ASCII.
        with open(path, "w", newline="", encoding="utf-8" if plain else "utf-8-sig") as text:
            writer = csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",")
            writer.writerow(map(as_cell, header))
            for i, row in enumerate(values):
                writer.writerow([*(as_cell(column[i]) for column in labels.values()), *row.tolist()])


def check_formats(tables: list[Path | None], plot: Path | None = None) -> None:
    """Refuse a suffix that cannot be written."""
    for path in tables:
        if path and path.suffix.lower() not in SUFFIXES:
            raise ValueError(f"cannot write {path} as {path.suffix}; use .csv, .tsv, .parquet or .npy")
        if path and path.suffix.lower() == ".parquet":
            import_extra("pyarrow", "cli")
    if plot:
        import_extra("matplotlib", "plot").use("agg")
        known = import_extra("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
        if plot.suffix and plot.suffix[1:].lower() not in known:
            raise ValueError(f"cannot draw {plot} as {plot.suffix}; use .png, .pdf or .svg")


def write_plot(write: Write, path: Path, axes: Any) -> None:
    """Write the figure that has these axes."""
    write(path, lambda draft, _: axes.flat[0].figure.savefig(draft, format=path.suffix[1:] or "png"))


@contextmanager
def drafting(outputs: list[Path], inputs: list[Path]) -> Iterator[Write]:
    """Gives `write(path, output)`, which has `output` fill a draft. Drafts are moved in at the end."""
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite an input or another output; choose another name")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only; make it writable, or choose another name")
        taken.add(path.resolve())

    with ExitStack() as stack:
        drafts = {path: stack.enter_context(replacing(path)) for path in outputs}

        def write(path: Path, output: Output) -> None:
            try:
                output(drafts[path], path)
            except OSError as error:  # which would name the draft
                raise OSError(f"cannot write {path}: {error.strerror or error}") from error

        for path in outputs:
            write(path, lambda draft, _: draft.touch())
        yield write
