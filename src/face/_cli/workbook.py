"""The cells of an Excel workbook, as text."""

import datetime
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from .._errors import as_value_error, import_extra, warn

Cells = dict[int, dict[int, Any]]  # by line and column; a sheet may be formatted far beyond its values


def workbook_rows(path: Path, wanted: str | None) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line, in the wanted sheet or in the only one that is not empty."""
    with _open(path, data_only=False) as book:
        titles = [sheet.title for sheet in book.worksheets if next(_filled(sheet), None)]
    if (wanted is None and len(titles) > 1) or (wanted is not None and wanted not in titles):
        raise ValueError(f"choose a sheet with --dataset; {path} has {titles[:10]}")
    cells = _sheet_cells(path, wanted or titles[0]) if titles else {}
    width = max((max(row) for row in cells.values()), default=0)
    for line in range(1, max(cells, default=0) + 1):
        row = cells.get(line)
        yield line, [str(row.get(j, "")).strip() for j in range(1, width + 1)] if row else ["", ""]


@contextmanager
def _open(path: Path, data_only: bool) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "cli")
    with (
        as_value_error(f"cannot read {path} as a workbook"),
        closing(openpyxl.load_workbook(path, read_only=True, data_only=data_only)) as book,
    ):
        yield book


def _filled(sheet: Any) -> Iterator[Any]:
    """The cells that have a value, if only the empty text that a formula gave."""
    sheet.reset_dimensions()  # some programs state them wrongly
    return (
        cell for row in sheet.iter_rows() for cell in row if cell.value is not None or cell.data_type == "str"
    )


def _value(cell: Any) -> Any:
    """The cell's value. openpyxl gives a clock time from 24:00 on as a date in the calendar's first year."""
    if isinstance(cell.value, datetime.datetime):
        openpyxl = import_extra("openpyxl", "cli")
        days = openpyxl.utils.datetime.to_excel(cell.value, cell.parent.parent.epoch)
        if days < 366 and openpyxl.styles.numbers.is_datetime(cell.number_format) == "time":
            return datetime.timedelta(milliseconds=round(days * 86_400_000))
    return "" if cell.value is None else cell.value


def _sheet_cells(path: Path, title: str) -> Cells:
    cells: Cells = {}
    formulas = {}
    with _open(path, data_only=False) as book:
        for cell in _filled(book[title]):
            cells.setdefault(cell.row, {})[cell.column] = _value(cell)
            if cell.data_type == "f":
                formulas[cell.row, cell.column] = cell.coordinate
    if not formulas:
        return cells
    with _open(path, data_only=True) as book:
        stored = {
            place: _value(cell)
            for cell in _filled(book[title])
            if (place := (cell.row, cell.column)) in formulas
        }
    remedy = "open the workbook in a spreadsheet, recalculate it and save it"
    if lacking := [name for place, name in formulas.items() if place not in stored]:
        raise ValueError(
            f"{len(lacking):,} formula(s) have no stored value, the first in {lacking[0]}; {remedy}"
        )
    if set(stored.values()) == {0}:
        warn(
            "doubtful_values",
            f"every formula has the value 0, which some programs store without computing it; {remedy}",
        )
    for (line, j), value in stored.items():
        cells[line][j] = value
    return cells
