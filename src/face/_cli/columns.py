"""Which of a table's columns are labels and which are data."""

from argparse import Namespace


class Columns:
    """The part that each column plays, from the flags and the header (None if there is none).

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
        self, names: list[str] | None, width: int, arguments: Namespace, starts_with_times: bool = False
    ) -> None:
        self.names = names
        self._width = width
        ids = [self._find(flag) for flag in arguments.id]
        self.labels = {"id": ids[0]} if len(ids) == 1 else {self._id_title(j): j for j in ids}
        flags = {role: getattr(arguments, role) for role in ("subject", "visit", "weight", "time")}
        self.labels |= {role: self._find(flag) for role, flag in flags.items() if flag is not None}
        self.dropped = {self._find(flag) for flag in arguments.drop}

        is_free = 0 not in {*self.dropped, *self.labels.values()}
        self.has_row_names = is_free and bool(names) and (names or [""])[0] in ("", "Unnamed: 0")
        if is_free and starts_with_times and "time" not in self.labels:
            self.labels["time"] = 0
        elif self.has_row_names:  # as R and pandas write them
            self.dropped.add(0)
            if not (ids or arguments.value or arguments.transpose):
                self.labels = {"id": 0} | self.labels
        others = {*self.dropped, *self.labels.values()}
        self.data = (
            [self._find(arguments.value)] if arguments.value else [j for j in range(width) if j not in others]
        )
        if not self.data:
            raise ValueError("the table has no data column; check --delimiter and --drop")

    def _id_title(self, j: int) -> str:
        name = self.names[j] if self.names else ""
        taken = name in ("", "subject", "visit", "weight", "time") or (self.names or []).count(name) > 1
        return f"id_{name or j + 1}" if taken else name

    def _find(self, flag: str) -> int:
        if flag.isdecimal() and 1 <= int(flag) <= self._width:  # before names: numeric ones are never labels
            return int(flag) - 1
        names = list(enumerate(self.names or []))
        matches = [j for j, name in names if name == flag] or [
            j for j, name in names if name.casefold() == flag.casefold()
        ]
        if len(matches) > 1:
            raise ValueError(f"{len(matches)} columns are named {flag!r}; give a position instead")
        if not matches:
            found = f"the header starts {self.names[:4]}" if self.names else "the table has no header"
            raise ValueError(f"there is no column {flag!r}: {found}")
        return matches[0]

    def data_names(self) -> list[str] | None:
        """The header above the data."""
        return None if self.names is None else [self.names[j] for j in self.data]

    def describe(self, j: int) -> str:
        """Column j, for a message."""
        return f"column {j + 1}" + (f" ({self.names[j]!r:.40})" if self.names and self.names[j] else "")

    def advice(self, j: int) -> str:
        """How to say that column j is not data."""
        return f"if it holds labels, pass --id {j + 1} (or --subject, --visit, --drop)"

    def notes(self) -> list[str]:
        """What became of the columns that are not data."""
        used = [f"{role} from {self.describe(j)}" for role, j in self.labels.items()]
        return used + [
            f"ignored {self.describe(j)}" for j in sorted(self.dropped - set(self.labels.values()))
        ]
