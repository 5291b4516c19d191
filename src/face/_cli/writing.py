"""Writing tables of scores, functions and fitted curves."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._errors import import_extra
from .._typing import Floats

# An output fills a draft, in the format that the suffix of its final path names.
Output = Callable[[Path, Path], object]
SUFFIXES = ".csv", ".tsv", ".txt", "", ".parquet", ".npy"

# What a spreadsheet would run, or turn into a number, a date, a time or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_CONVERTED = re.compile(
    rf"[=+\-@\s'].*|true|false|[$€£(]?[\d.,][\d\s.,:/%)+-]*(e[+-]?\d+|[ap]m)?|\d*[\s./-]*{_MONTH}[\d\s,./-]*\d|\d+[\s./-]*{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)
_SHOWN_AS_WRITTEN = re.compile(r"(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?|\d{4}-\d\d-\d\d")


def as_cell(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it or turn it into something else."""
    return "'" + label if _CONVERTED.fullmatch(label) and not _SHOWN_AS_WRITTEN.fullmatch(label) else label


def numbered(blocks: dict[str, Floats]) -> tuple[list[str], Floats]:
    """The blocks side by side, with each one's columns numbered after its name."""
    names = [f"{kind}_{k + 1}" for kind, block in blocks.items() for k in range(block.shape[1])]
    return names, np.hstack(list(blocks.values()))


def table_output(labels: dict[str, list[str]], names: list[str], values: Floats) -> Output:
    """The output of columns of labels, and then named columns of numbers, under any of SUFFIXES."""
    return lambda draft, path: _write_table(draft, path.suffix.lower(), labels, names, values)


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
        plain = all(label.isascii() for column in labels.values() for label in column)
        # Excel needs the byte-order mark to read anything but ASCII.
        with open(path, "w", newline="", encoding="utf-8" if plain else "utf-8-sig") as text:
            writer = csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",")
            writer.writerow([*labels, *names])
            for i, row in enumerate(values):
                cells = [column[i] if role == "t" else as_cell(column[i]) for role, column in labels.items()]
                writer.writerow([*cells, *row.tolist()])
