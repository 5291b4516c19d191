"""Which of a table's columns are labels and which are data."""

import re
import unicodedata
from collections import Counter

from .arguments import InputFlags
from .numbers import numbers_or_nan

_LABEL_NAME = re.compile(
    r"(.*[\W_])?(id|index|subject|visit|sample|patient|label|class|group)", re.IGNORECASE
)


def folded(text: str) -> str:
    """The text without regard to letter case, or to how its accents are composed."""
    return unicodedata.normalize("NFC", text).casefold()


def column_flags(flags: InputFlags) -> list[str]:
    """The names and positions that the flags give."""
    single = flags.subject, flags.visit, flags.weight, flags.by, flags.time, flags.value
    return [flag for flag in (*flags.id, *flags.drop, *single) if flag]


class Columns:
    """The part that each column plays, from the flags and the header (None if there is none).

    Columns are counted from the start of `span`, which leaves out empty ones at the sides. Flags and messages
    count as the file does.

    Attributes
    ----------
    labels
        The column of each role. Several ids go under their columns' names.
    data
        The other columns, but for those that are dropped.
    has_row_names
        Whether the first column was taken for labels because nothing stands above it.
    """

    def __init__(
        self, names: list[str] | None, span: slice, flags: InputFlags, starts_with_times: bool = False
    ) -> None:
        self.names = names
        self._flags = flags
        self._width = width = span.stop - span.start
        # Whoever points at an empty margin has counted from the table's own first column.
        positions = [int(flag) for flag in column_flags(flags) if flag.isdecimal()]
        self._first = 1 if min(positions, default=span.stop) <= span.start else 1 + span.start
        ids = [self._find(flag) for flag in flags.id]
        self.labels = {"id": ids[0]} if len(ids) == 1 else {self._id_title(j): j for j in ids}
        given = {role: getattr(flags, role) for role in ("subject", "visit", "weight", "by", "time")}
        self.labels |= {role: self._find(flag) for role, flag in given.items() if flag is not None}
        self.dropped = {self._find(flag) for flag in flags.drop}

        is_free = 0 not in {*self.dropped, *self.labels.values()}
        self.has_row_names = is_free and bool(names) and (names or [""])[0] in ("", "Unnamed: 0")
        if is_free and starts_with_times and "time" not in self.labels:
            self.labels["time"] = 0
        elif self.has_row_names:  # as R and pandas write them
            self.dropped.add(0)
            if not (ids or flags.value or flags.transpose):
                self.labels = {"id": 0} | self.labels
        others = {*self.dropped, *self.labels.values()}
        self.data = [self._find(flags.value)] if flags.value else [j for j in range(width) if j not in others]
        if not self.data:
            raise ValueError("the table has no data column; check --delimiter and --drop")

    def _id_title(self, j: int) -> str:
        name = self.names[j] if self.names else ""
        taken = name in ("", "subject", "visit", "weight", "by", "time") or (self.names or []).count(name) > 1
        return f"id_{name or j + self._first}" if taken else name

    def _find(self, flag: str) -> int:
        if flag.isdecimal() and 0 <= int(flag) - self._first < self._width:  # numeric names are never labels
            return int(flag) - self._first
        names = list(enumerate(self.names or []))
        matches = [j for j, name in names if name == flag] or [
            j for j, name in names if folded(name) == folded(flag)
        ]
        if len(matches) > 1:
            raise ValueError(f"{len(matches)} columns are named {flag!r}; give a position instead")
        if not matches:
            header = f"the header starts {self.names[:4]}" if self.names else "the table has no header"
            raise ValueError(f"there is no column {flag!r}: {header}")
        return matches[0]

    def data_names(self) -> list[str] | None:
        """The header above the data."""
        return None if self.names is None else [self.names[j] for j in self.data]

    def oddly_named(self, with_digits: bool = True) -> list[int]:
        """The data columns that are named like labels, or unlike the pattern (V1, V2, ...) of most others."""
        if self.names is None or self._flags.transpose or self._flags.no_id:
            return []
        names = [self.names[j] for j in self.data]
        stems = [
            "#" if x == x else re.sub(r"[\d.,+-]", "", name).casefold()
            for name, x in zip(names, numbers_or_nan(names), strict=True)
        ]
        counts = Counter(stems)
        common, count = counts.most_common(1)[0]
        patterned = count > max(len(names) / 2, 2)
        numbered = {stem for stem, name in zip(stems, names, strict=True) if re.search(r"\d", name)}
        # A second series, such as feb01 after jan31, is no label.
        usual = {common, *(stem for stem in numbered if counts[stem] > 2 or not with_digits)}
        return [
            j
            for j, name, stem in zip(self.data, names, stems, strict=True)
            if _LABEL_NAME.fullmatch(name) or (patterned and stem not in usual)
        ]

    def describe(self, *js: int) -> str:
        """The numbers and names of the columns `js`, as a message gives them."""
        names = self.names or [""] * self._width
        described = [f"{j + self._first}" + f" ({names[j]!r:.40})" * bool(names[j]) for j in js]
        return ("columns " if len(js) > 1 else "column ") + ", ".join(described)

    def flags(self, flag: str, *js: int) -> str:
        """The flag, once for each of these columns."""
        return " ".join(f"{flag} {j + self._first}" for j in js)

    def advice(self, *js: int) -> str:
        """How to say that these columns are not data."""
        if not self._flags.transpose and len(self.data) - len(js) == 1:
            return "name the columns of a long table with --id, --time and --value"
        if not self._flags.transpose:
            return f"pass {self.flags('--id', *js)} to keep labels, or {self.flags('--drop', *js)}"
        if self._flags.time:
            return f"pass {self.flags('--drop', *js)}"
        return f"pass {self.flags('--drop', *js)}, or for times {self.as_grid(*js)}"

    def unless_data(self, *js: int) -> str:
        """The `advice` for the columns `js`, on the condition that they hold no data."""
        return f"if there is no data in {self.describe(*js)}, {self.advice(*js)}"

    def as_grid(self, j: int, *dropped: int) -> str:
        """The flags that make column j the times, in place of a first column that was taken for them."""
        first = [0] * ("time" in self.labels and not self.has_row_names)
        return f"{self.flags('--time', j)} {self.flags('--drop', *first, *dropped)}".strip()

    def notes(self) -> list[str]:
        """What became of the columns that are not data."""
        used = [f"{role} from {self.describe(j)}" for role, j in self.labels.items()]
        return used + [
            f"ignored {self.describe(j)}" for j in sorted(self.dropped - set(self.labels.values()))
        ]
