"""What was read from a file, and which of a table's columns are labels and which are data."""

import re
from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._errors import warn
from .._typing import Floats, Sliceable

_LABEL_NAME = re.compile(
    r"(.*[\W_])?(id|index|subject|visit|sample|patient|label|class|group)", re.IGNORECASE
)


@dataclass
class Table:
    """Curves, their labels by role, the header if it is all numbers, and notes on how they were read."""

    values: Sliceable
    labels: dict[str, list[str]] = field(default_factory=dict)
    header_numbers: Floats | None = None
    notes: list[str] = field(default_factory=list)

    def grid(self) -> Floats:
        """The header as times."""
        if self.header_numbers is None:
            raise ValueError("--grid-from-header needs a header with a number above every data column")
        return self.header_numbers

    def report(self, path: Path) -> str:
        """One line on what was read."""
        size = "{:,} curves of {:,} points".format(*self.values.shape)
        return "; ".join([f"read {size} from {path}", *self.notes])


class Columns:
    """The part that each column plays, from the flags and the header (None if there is none)."""

    def __init__(self, names: list[str] | None, width: int, arguments: Namespace) -> None:
        self._names, self._width, self._arguments = names, width, arguments
        flags = {role: getattr(arguments, role) for role in ("id", "subject", "visit")}
        self.labels = {role: self._find(flag) for role, flag in flags.items() if flag is not None}
        self._dropped = {self._find(flag) for flag in arguments.drop}
        if names and names[0] in ("", "Unnamed: 0") and 0 not in {*self._dropped, *self.labels.values()}:
            self._dropped.add(0)  # row names, as R and pandas write them
            self.labels = {"id": 0} | self.labels
        others = {*self._dropped, *self.labels.values()}
        self.data = [j for j in range(width) if j not in others]
        if not self.data:
            raise ValueError("the table has no data column; check --delimiter and --drop")

    def _find(self, flag: str) -> int:
        matches = [j for j, name in enumerate(self._names or []) if name == flag]
        is_position = flag.isdecimal() and 1 <= int(flag) <= self._width
        if len(matches) > 1:
            raise ValueError(f"{len(matches)} columns are named {flag!r}; give a position instead")
        if is_position:  # before names, since those of a numeric header are never labels
            return int(flag) - 1
        if not matches:
            found = f"the header starts {self._names[:4]}" if self._names else "the table has no header"
            raise ValueError(f"there is no column {flag!r}: {found}")
        return matches[0]

    def describe(self, j: int) -> str:
        """Column j, for a message."""
        return f"column {j + 1}" + (f" ({self._names[j]!r:.40})" if self._names and self._names[j] else "")

    def advice(self, j: int) -> str:
        """How to say that column j is not data."""
        return f"if it holds labels, pass --id {j + 1} (or --subject, --visit, --drop)"

    def table(
        self, values: Floats, labels: dict[str, list[str]], header: Floats | None, notes: list[str]
    ) -> Table:
        """Assemble the result; `header` has the number in each data column's name, or NaN."""
        if not self._arguments.no_id:
            suspect = self._odd_name(header)
            suspect = _odd_values(values) if suspect is None else suspect
            if suspect is not None:
                j = self.data[suspect]
                raise ValueError(
                    f"{self.describe(j)} looks unlike the other data columns; {self.advice(j)}, "
                    "or --no-id if it is data"
                )
        numbered = [re.fullmatch(r"\D*(\d+)", self._names[j]) for j in self.data] if self._names else [None]
        steps = np.diff([float(match[1]) for match in numbered if match])
        if all(numbered) and (steps > 0).any() and (steps < 0).any():
            warn("the columns are not in the order of the numbers in their names, and are not sorted here")
        numeric = header is not None and not np.isnan(header).any()
        if self._arguments.grid_from_header:
            notes.append("grid from the header")
        elif numeric:
            notes.append("numeric header taken as names (see --grid-from-header)")
        else:
            notes.append("header of names" if self._names else "no header")
        notes += [f"{role} from {self.describe(j)}" for role, j in self.labels.items()]
        notes += [f"ignored {self.describe(j)}" for j in sorted(self._dropped - set(self.labels.values()))]
        notes.append(f"{np.count_nonzero(np.isnan(values)):,} missing values")
        return Table(values, labels, header if numeric else None, notes)

    def _odd_name(self, header: Floats | None) -> int | None:
        """A data column named like a label, or unlike the pattern (V1, V2, ...) of nearly all the others."""
        if self._names is None or header is None:
            return None
        names = [self._names[j] for j in self.data]
        stems = [
            "#" if x == x else re.sub(r"[\d.,+-]", "", name) for name, x in zip(names, header, strict=True)
        ]
        common, count = Counter(stems).most_common(1)[0]
        patterned = count > max(len(names) / 2, 2)
        odd = (
            k
            for k, stem in enumerate(stems)
            if _LABEL_NAME.fullmatch(names[k]) or (patterned and stem != common)
        )
        return next(odd, None)


def _odd_values(values: Floats) -> int | None:
    """An end column of whole numbers that, like ids, rises, stands apart, or is alone in being whole."""
    n_rows, width = values.shape
    if n_rows < 2 or width < 4:
        return None
    inner = values[:, 1:-1]
    known = inner[np.isfinite(inner)]
    for k in 0, width - 1:
        column = values[:, k]
        if not (known.size and np.isfinite(column).all()) or (column % 1).any() or not np.ptp(column):
            continue
        steps = np.diff(column)
        counts_up = n_rows >= 4 and ((steps == 1).all() or (n_rows >= 8 and (steps >= 0).all()))
        apart = np.median(np.abs(column - np.median(known))) > 3 * np.ptp(known)
        if np.mean(known % 1 != 0) > 0.5 or counts_up or apart:
            return k
    return None
