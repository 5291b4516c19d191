"""Splitting of the bytes of delimited text into rows of cells."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice, starmap
from pathlib import Path
from statistics import median_high
from typing import BinaryIO, NamedTuple, TextIO, TypeVar, cast

from .arguments import InputFlags
from .numbers import text_markers
from .workbook import workbook_rows

SAMPLE = 200  # lines that decide the layout, or fewer if they are long
_FEWEST_LINES = 20
_SAMPLE_CHARACTERS = 2**18
_TITLE_LENGTH = 1 / 8  # of the longest line; shorter ones do not vote on the delimiter
_OTHER_FORMATS = (
    b"PK\3\4",
    b"\xd0\xcf\x11\xe0",
    b"\x1f\x8b",
    b"\x93NUMPY",
    b"\x89HDF",
    b"PAR1",
    b"%PDF",
    b"CDF\1",
    b"CDF\2",
    b"CDF\5",
)

_MARKS = {  # longest first, as UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

Line = TypeVar("Line")


class Row(NamedTuple):
    """Trimmed cells, and the line on which they end."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """The first rows of a file and all the later ones; and how it is written, if it is text."""

    sample: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""
    encoding: str = ""


def open_bytes(path: Path) -> BinaryIO:
    """The file's content, unzipped if it is named .gz."""
    return cast(BinaryIO, gzip.open(path) if path.suffix.lower() == ".gz" else open(path, "rb"))


@contextmanager
def open_sheet(path: Path, flags: InputFlags) -> Iterator[Sheet]:
    """The rows of delimited text or of a workbook."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows = _with_markers_read(starmap(Row, _unskipped(workbook_rows(path, flags.dataset), flags)), flags)
        yield Sheet(list(islice(rows, SAMPLE)), rows)
        return
    with open_text(path, flags.encoding) as file:
        yield _split_text(file, flags)


def _unskipped(lines: Iterable[Line], flags: InputFlags) -> Iterator[Line]:
    """The lines but for those of --skip-rows and --skip-footer."""
    held: deque[Line] = deque()
    for line in islice(lines, max(flags.skip_rows, 0), None):
        held.append(line)
        if len(held) > flags.skip_footer:
            yield held.popleft()


def _with_markers_read(rows: Iterator[Row], flags: InputFlags) -> Iterator[Row]:
    """The rows with NA in place of each text of --na."""
    if not (markers := text_markers(flags.na)):
        return rows
    return (Row(line, ["NA" if cell in markers else cell for cell in cells]) for line, cells in rows)


@contextmanager
def open_text(path: Path, wanted_encoding: str | None) -> Iterator[TextIO]:
    """The file's text, with one kind of error for whatever is wrong with its bytes."""
    encoding = "text"
    try:
        encoding = _encoding(path, wanted_encoding)
        with io.TextIOWrapper(open_bytes(path), encoding=encoding, newline="") as file:
            yield file
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not {encoding} text; name its encoding, as in --encoding cp1252"
        ) from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is not a whole gzip file: {error}") from error


def _split_text(file: TextIO, flags: InputFlags) -> Sheet:
    later = _unskipped(file, flags)
    lines = list(islice(later, _FEWEST_LINES))
    longest = max(map(len, lines), default=1)
    lines += islice(later, max(min(SAMPLE, _SAMPLE_CHARACTERS // longest) - len(lines), 0))
    delimiter = "\t" if flags.delimiter in ("tab", "\\t") else flags.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's convention
        delimiter = delimiter or declared[1]
        lines[0] = ""
    delimiter = delimiter or _delimiter(lines)
    rows = _with_markers_read(_split(chain(lines, later), delimiter, max(flags.skip_rows, 0)), flags)
    return Sheet(list(islice(rows, len(lines))), rows, delimiter, file.encoding)


def _encoding(path: Path, wanted: str | None) -> str:
    with open_bytes(path) as file:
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
    if start.startswith(_OTHER_FORMATS):
        raise ValueError(
            f"{path} is not text; the input must be CSV, or named .npy, .parquet, .h5, .nc, .xlsx or .gz"
        )
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    return "utf-8" if max(even, odd) <= len(start) / 8 else "utf-16-be" if even > odd else "utf-16-le"


def _delimiter(sample: list[str]) -> str:
    """The first candidate that splits most lines. The comma is late, as it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample if line.strip()]
    longest = max(map(len, lines), default=0)
    lines = [line for line in lines if len(line) >= _TITLE_LENGTH * longest]
    splits = (mark for mark in "\t;|," if lines and median_high(line.count(mark) for line in lines) > 1)
    pairs = (mark for mark in "\t;|," if lines and median_high(line.count(mark) for line in lines) == 1)
    spaced = lines and median_high(len(line.split()) for line in lines) > 2
    return next(splits, " " if spaced else next(pairs, " "))


def _split(lines: Iterator[str], delimiter: str, skipped: int) -> Iterator[Row]:
    lines = (line.strip(" \r\n\x1a") + "\n" if delimiter == " " else line.rstrip("\x1a") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(skipped + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise ValueError(f"line {skipped + reader.line_num} cannot be split into cells: {error}") from error
