"""From the bytes of delimited text to rows of cells."""

import codecs
import csv
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

SAMPLE = 200  # lines that decide the layout

_MARKS = {  # longest first, as UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Row(NamedTuple):
    """Trimmed cells, and the line on which they end."""

    line: int
    cells: list[str]


@contextmanager
def open_rows(path: Path, arguments: Namespace) -> Iterator[tuple[str, Iterator[Row]]]:
    """The delimiter, and the rows of the file."""
    encoding = _encoding(path, arguments.encoding)
    with open(path, encoding=encoding, newline="") as file:
        try:
            skipped = max(arguments.skip_rows, 0)
            sample = list(islice(file, skipped, skipped + SAMPLE))
            delimiter = "\t" if arguments.delimiter in ("tab", "\\t") else arguments.delimiter
            if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0])):  # Excel's convention
                delimiter, sample[0] = delimiter or declared[1], ""
            delimiter = delimiter or _delimiter(sample)
            if len(delimiter) != 1:
                raise ValueError(f"--delimiter must be one character or 'tab', not {delimiter!r}")
            yield delimiter, _split(chain(sample, file), delimiter, skipped)
        except UnicodeError as error:
            raise ValueError(
                f"{path} is not {encoding} text; name its encoding, as in --encoding cp1252"
            ) from error


def _encoding(path: Path, wanted: str | None) -> str:
    with open(path, "rb") as file:
        start = file.read(64)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if wanted:
        try:
            "a".encode(wanted)
        except LookupError as error:
            raise ValueError(f"--encoding {wanted} is not a known text encoding") from error
        return wanted
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY", b"\x89HDF", b"PAR1")):
        raise ValueError(f"{path} is not text; the input must be CSV, or named .npy, .parquet or .h5")
    even, odd = start[::2].count(0), start[1::2].count(0)
    return "utf-8" if even == odd == 0 else "utf-16-be" if even > odd else "utf-16-le"


def _delimiter(sample: list[str]) -> str:
    """The first candidate that splits most lines. The comma is late, as it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample if line.strip()]
    longest = max(map(len, lines), default=0)
    lines = [line for line in lines if len(line) >= longest / 8]  # not titles
    splits = (mark for mark in "\t;|," if lines and median_high(line.count(mark) for line in lines) > 1)
    return next(splits, " ")


def _split(lines: Iterator[str], delimiter: str, skipped: int) -> Iterator[Row]:
    lines = (line.strip(" \r\n\x1a") + "\n" if delimiter == " " else line.rstrip("\x1a") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(skipped + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise ValueError(f"line {skipped + reader.line_num} cannot be split into cells: {error}") from error
