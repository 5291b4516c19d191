"""Numbers as people write them in text."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._typing import Floats

MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "."])


def _number(cell: str) -> float:
    if cell.lower() in MISSING:
        return np.nan
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("_", "!"))


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor missing."""
    try:
        _number(cell)
    except ValueError:
        return True
    return False


def text_markers(markers: Sequence[str]) -> list[str]:
    """The texts of --na that are not numbers. A number marks only values, and never a label."""
    return list(filter(is_text, markers))


def numbers_or_nan(cells: Sequence[str]) -> Floats:
    """The cells as numbers, with NaN for text."""
    return np.array([np.nan if is_text(cell) else _number(cell) for cell in cells])


class NumberReader:
    """Converts rows, and watches for a comma or point that might separate thousands."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self._decimal = decimal
        self._example: dict[str, str] = {}
        self._certain = {decimal} if decimal else set() if delimiter == ";" else {"."}

    def row(self, cells: list[str], line: int) -> Floats:
        """One row; raises ValueError if a cell is text."""
        joined = " ".join(cells)
        for mark in ".,":
            if mark in joined and (mark not in self._example or mark not in self._certain):
                marked = [cell for cell in cells if mark in cell and cell != "."]
                if marked:
                    self._example.setdefault(mark, f"{marked[0]!r} on line {line}")
                if any(not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}", cell) for cell in marked):
                    self._certain.add(mark)
        if "_" not in joined:
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        return np.array([_number(cell) for cell in cells])

    def settled_mark(self) -> str | None:
        """The decimal mark, if the rows so far leave no doubt that another would be a mistake."""
        marks = {*self._example, *(self._decimal or "")} or self._certain
        return next(iter(marks)) if len(marks) == 1 and marks <= self._certain else None

    def decimal_mark(self) -> str | None:
        """The mark that the rows used, if any; raises ValueError if it is in doubt."""
        marks = {*self._example, *(self._decimal or "")}
        if len(marks) > 1:
            raise ValueError(
                f"both '.' and ',' appear as decimal marks ({', '.join(self._example.values())}); "
                "save the numbers with one decimal mark and no thousands separators"
            )
        for mark in marks - self._certain:
            raise ValueError(
                f"{self._example[mark]} may have a decimal mark or a thousands separator; "
                f"pass --decimal '{mark}' if it is the former, and otherwise save the numbers without"
            )
        return next(iter(marks), None)
