"""What a labelled table says about its rows and columns, which a result remembers."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._typing import Integers
from .arrays import Named, is_arrow, is_instance, title_of
from .times import Axis, as_times

ROUNDED_LABEL = 0.01  # of the spacing: how far a file may have rounded a time that labels a column


@dataclass(frozen=True)
class Names:
    """The grid's axis, the labels of the columns and of the rows, the rows' titles, and the values' name."""

    axis: Axis = field(default_factory=Axis)
    columns: NDArray[Any] | None = None
    rows: NDArray[Any] | None = None
    row_titles: tuple[str, ...] = ()
    quantity: str = ""

    @classmethod
    def of(cls, Y: Any, t: Any) -> "Names":
        """The labels that an estimator's first two arguments carry."""
        if type(Y) is np.ndarray:
            return cls(Axis.of(t))
        if isinstance(Y, Named):
            names: Names = Y.names
            return names
        columns = column_labels(Y)
        axis = _axis(Y, t, columns)
        index = Y.index if is_instance(Y, "pandas", "DataFrame") else _coordinate(Y, 0)
        if index is None or (is_instance(index, "pandas", "RangeIndex") and _counts(index.to_numpy())):
            return cls(axis, columns, quantity=title_of(Y))
        titles = tuple("" if title is None else str(title) for title in index.names)
        return cls(axis, columns, np.array(index.to_numpy()), titles, title_of(Y))


def _axis(Y: Any, t: Any, columns: NDArray[Any] | None) -> Axis:
    """Times that have no name take that of Y's columns, unless those are labelled with other times."""
    axis = Axis.of(t)
    is_array = is_instance(Y, "xarray", "DataArray") and Y.ndim
    title = title_of(Y[Y.dims[-1]] if is_array else getattr(Y, "columns", None))
    if axis.title or not title:
        return axis
    if t is None:
        return replace(axis, title=f"{title}, as a position from 0 to 1")
    return replace(axis, title=title) if columns is None or np.array_equal(columns, comparable(t)) else axis


def _coordinate(Y: Any, axis: int) -> Any:
    return Y.indexes.get(Y.dims[axis]) if is_instance(Y, "xarray", "DataArray") and Y.ndim else None


def column_labels(Y: Any) -> NDArray[Any] | None:
    """The labels of the points, as numbers if they are numbers or times, and otherwise as text."""
    labels = Y.index if is_instance(Y, "pandas", "Series") else getattr(Y, "columns", None)
    labels = Y.column_names if is_arrow(Y) else labels
    labels = _coordinate(Y, -1) if is_instance(Y, "xarray", "DataArray") else labels
    return None if labels is None else comparable(labels)


def comparable(labels: Any) -> NDArray[Any]:
    """Labels in a form that ignores how a number was written."""
    with suppress(TypeError, ValueError):
        if len(labels) and isinstance(next(iter(labels)), str):
            return np.array([label.replace(",", ".") for label in map(str, labels)], float)
        if (numbers := np.array(as_times(labels))).ndim == 1:
            return numbers
    return np.array([str(label) for label in labels])


def _counts(labels: NDArray[Any]) -> bool:
    """Whether the labels are only the positions, as pandas and polars number columns that have no names."""
    if labels.dtype.kind == "U":
        return all(label == f"column_{k}" for k, label in enumerate(labels.tolist()))
    return bool(np.array_equal(labels, np.arange(len(labels))))


def column_order(
    known: NDArray[Any] | None, given: NDArray[Any] | None, refuse: bool = False
) -> Integers | None:
    """Where each known label is among those given; None if the columns are to be taken as they come.

    Other labels get a warning, or with `refuse` an error.
    """
    if known is None or given is None or len(known) != len(given) or np.array_equal(known, given):
        return None
    if known.dtype.kind == given.dtype.kind:
        known_keys, given_keys = (np.char.lower(x) if x.dtype.kind == "U" else x for x in (known, given))
        our_order = np.argsort(known_keys, kind="stable")
        their_order = np.argsort(given_keys, kind="stable")
        if _same(known_keys[our_order], given_keys[their_order]):
            order = their_order[np.argsort(our_order)]
            return None if (np.diff(order) == 1).all() else order
    if not (_counts(known) or _counts(given)):
        j = next(
            j for j, pair in enumerate(zip(known.tolist(), given.tolist(), strict=True)) if pair[0] != pair[1]
        )
        if refuse:
            raise ValueError(
                f"the header is not the model's grid: it has {given[j]:g} where the model has {known[j]:g}"
            )
        warn(
            "other_labels",
            f"the columns have other labels than those that were fitted: column {j} is {given[j].item()!r}, "
            f"not {known[j].item()!r}; they are taken in the order given, so if that is right pass the bare "
            "values",
        )
    return None


def _same(known: NDArray[Any], given: NDArray[Any]) -> bool:
    """Whether two sorted arrays of labels agree. Numbers may have been rounded in a file."""
    if known.dtype.kind == "U":
        return bool(np.array_equal(known, given))
    return bool((np.abs(known - given) <= ROUNDED_LABEL * np.abs(np.gradient(known))).all())


def in_fitted_order(Y: Any, known: NDArray[Any] | None) -> Any:
    """Y with its columns in the order of the `known` labels, if it has those same labels."""
    order = None if known is None or type(Y) is np.ndarray else column_order(known, column_labels(Y))
    if order is None:
        return Y
    if is_instance(Y, "pandas", "Series"):
        return Y.iloc[order]
    if is_instance(Y, "xarray", "DataArray"):
        return Y[..., order]
    if is_arrow(Y):
        return Y.select(order.tolist())
    return getattr(Y, "iloc", Y)[:, order.tolist()]
