"""Labels of subjects, visits and curves: of any hashable type, in an order that ignores the rows' order.

`Groups` holds the rows that share a label, and sums over them.
"""

import datetime
import decimal
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import import_extra
from .._typing import Arrays, Floats, Integers
from .arrays import is_instance, is_pandas

# Types that JSON lacks, by their tag in a saved file. A datetime is also a date, so it comes first.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (tuple, lambda v: [_to_json(item) for item in v], lambda v: tuple(map(_from_json, v))),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "datetime": (datetime.datetime, lambda v: v.isoformat(), datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda v: datetime.timedelta(*v),
    ),
    "datetime64": (np.datetime64, str, np.datetime64),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


@dataclass(frozen=True)
class Groups:
    """Rows grouped by `codes`, which run from 0 to `n_groups` - 1."""

    codes: Integers
    n_groups: int

    def sizes(self, weights: Floats) -> Floats:
        """The total weight of each group's rows."""
        return np.bincount(self.codes, weights, self.n_groups).astype(float)

    def sums(self, rows: Floats) -> Floats:
        """The sum of each group's rows."""
        width = rows.shape[1]
        cells = (self.codes[:, None] * width + np.arange(width)).ravel()
        totals = np.bincount(cells, rows.ravel(), self.n_groups * width)
        return np.asarray(totals, float).reshape(self.n_groups, width)

    def members(self) -> list[Integers]:
        """The rows of each group."""
        ends = np.bincount(self.codes, minlength=self.n_groups).cumsum()
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])


def encode_labels(labels: Any, name: str, length: int) -> tuple[NDArray[Any], Integers]:
    """The distinct labels, sorted, and each row's index into them."""
    if isinstance(labels, list | tuple):
        array = _plainest(np.fromiter(labels, object, len(labels)))
    else:
        array = np.atleast_1d(labels)
    if array.shape != (length,):
        raise ValueError(f"{name} must have one label for each of the {length} rows, not shape {array.shape}")
    missing = [_is_missing(label) for label in array] if array.dtype == object else array != array
    missing = np.ma.getmaskarray(labels) if np.ma.isMaskedArray(labels) else missing
    if np.any(missing):
        raise ValueError(f"{name} is missing in row {np.argmax(missing)}; label that row or drop it")
    if array.dtype != object:
        return np.unique(array, return_inverse=True)

    try:
        distinct = set(array)
    except TypeError as error:
        raise TypeError(f"the labels in {name} must be hashable: {error}") from error
    try:
        ordered = sorted(distinct)
    except TypeError:
        ordered = sorted(distinct, key=lambda label: (type(label).__name__, repr(label)))
    index = {label: i for i, label in enumerate(ordered)}
    return np.fromiter(ordered, object, len(ordered)), np.array([index[label] for label in array], np.int64)


def _plainest(labels: NDArray[Any]) -> NDArray[Any]:
    """A native dtype if all labels share a type that has one. NumPy alone would turn 1 and "1" into one."""
    kinds = set(map(type, labels))
    if len(kinds) == 1 and issubclass(kinds.pop(), int | float | str | np.generic):
        native = np.array(labels.tolist())
        if (native == labels).all():
            return native
    return labels


def _is_missing(label: object) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(np.any(label != label))


def check_same_order(Y: Any, column: Any, name: str, rows: str = "Y") -> None:
    """Rows are matched by position, so refuse a pandas column or frame whose index is a shuffle of Y's."""
    if not (is_pandas(Y) and is_pandas(column)) or Y.index.equals(column.index):
        return
    if set(Y.index) == set(column.index):
        raise ValueError(
            f"{name} has the index of {rows} in another order; pass {name}.loc[{rows}.index] to match them "
            f"by label, or {name}.to_numpy() to match them by position"
        )


def encode_rows(Y: Any, labels: Any, name: str, length: int) -> tuple[NDArray[Any], Groups]:
    """`encode_labels` for the rows of Y."""
    check_same_order(Y, labels, name)
    distinct, codes = encode_labels(labels, name, length)
    return distinct, Groups(codes, len(distinct))


def label_keys(labels: NDArray[Any]) -> list[Any]:
    """Labels as Python objects; but NumPy's times stay as they are, since fine ones would become integers."""
    return list(labels if labels.dtype.kind in "mM" else labels.tolist())


def pack_labels(labels: NDArray[Any]) -> NDArray[Any]:
    """Labels as an array that needs no pickle: objects become one JSON text."""
    if labels.dtype.kind not in "OT":
        return labels
    return np.array(json.dumps([_to_json(label) for label in labels]))


def unpack_labels(arrays: Arrays, name: str) -> NDArray[Any]:
    """The inverse of `pack_labels`, for one of a saved model's arrays."""
    try:
        packed = arrays[name]
        return (
            packed.ravel() if packed.ndim else np.fromiter(map(_from_json, json.loads(str(packed))), object)
        )
    except (LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"its {name} are missing or damaged") from error


def _to_json(label: Any) -> Any:
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    if is_instance(label, "pandas", "Interval"):
        return {"interval": [_to_json(label.left), _to_json(label.right), label.closed]}
    plain = label.item() if isinstance(label, np.number | np.bool_) else label
    if not isinstance(plain, str | int | float):
        raise TypeError(f"labels of type {type(label).__name__} cannot be saved; use text or numbers")
    return plain


def _from_json(item: Any) -> Any:
    if not isinstance(item, dict):
        return item
    ((tag, value),) = item.items()
    if tag == "interval":
        pandas = import_extra("pandas", "cli")
        return pandas.Interval(*pandas.Index([_from_json(end) for end in value[:2]]), value[2])
    return _TAGGED[tag][2](value)
