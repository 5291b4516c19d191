"""Writing scores."""

import csv
import re
from pathlib import Path

import numpy as np

from .._errors import import_extra
from .._typing import Floats

# What a spreadsheet shows unchanged: a short plain integer, or a word that is no date or truth value.
_PLAIN = re.compile(r"0|[1-9]\d{0,10}|[^\W\d].*", re.DOTALL)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CONVERTED = re.compile(rf"true|false|({_MONTHS})[a-z]{{0,6}}[\d\s,./-]*\d", re.IGNORECASE)


def as_cell(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it or turn it into something else."""
    return (
        label if not label or (_PLAIN.fullmatch(label) and not _CONVERTED.fullmatch(label)) else "'" + label
    )


def write_scores(path: Path, suffix: str, labels: dict[str, list[str]], scores: dict[str, Floats]) -> None:
    """A row for each curve: its labels, then each kind of score. `suffix` chooses the format."""
    names = [f"{kind}_{k + 1}" for kind, block in scores.items() for k in range(block.shape[1])]
    values, suffix = np.hstack(list(scores.values())), suffix.lower()
    if suffix == ".npy":
        with open(path, "wb") as binary:
            np.save(binary, values)
    elif suffix == ".parquet":
        table = import_extra("pyarrow", "cli").table(labels | dict(zip(names, values.T, strict=True)))
        import_extra("pyarrow.parquet", "cli").write_table(table, path)
    elif suffix in (".csv", ".tsv", ".txt", ""):
        plain = all(label.isascii() for column in labels.values() for label in column)
        # Excel needs the byte-order mark to read anything but ASCII.
        with open(path, "w", newline="", encoding="utf-8" if plain else "utf-8-sig") as text:
            writer = csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",")
            writer.writerow([*labels, *names])
            for i, row in enumerate(values):
                writer.writerow([*(as_cell(column[i]) for column in labels.values()), *row.tolist()])
    else:
        raise ValueError(f"cannot write scores as {suffix}; use .csv, .tsv, .parquet or .npy")
