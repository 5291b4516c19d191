"""What users pass as covariates, turned into a design matrix."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Arrays, Floats
from .arrays import as_floats, in_memory, is_arrow, is_instance, is_pandas
from .labels import Groups, check_same_order, encode_labels, label_keys, pack_labels, unpack_labels

_INTERCEPT = "intercept"
_INTERCEPT_NAMES = _INTERCEPT, "(intercept)", "const", "constant", "1"


class Covariates(NamedTuple):
    """A design matrix, the names of its columns, and the groups of its rows with any labels."""

    matrix: Floats
    names: tuple[str, ...]
    has_intercept: bool
    groups: Groups
    labels: NDArray[Any] | None


@dataclass(frozen=True)
class Coding:
    """How the columns of X become the terms of a design matrix.

    Attributes
    ----------
    columns, are_named
        The names of the columns of X; and whether they came with it, or only count the columns.
    levels
        For each column of text or categories, its levels. All but the first have an indicator.
    intercept
        The column of X that is the intercept, or "" if one is added, or None if there is none.
    """

    columns: tuple[str, ...]
    are_named: bool
    levels: Mapping[str, NDArray[Any]]
    intercept: str | None

    @classmethod
    def of(cls, X: Any, n_rows: int, intercept: bool) -> "Coding":
        """The coding of these covariates. A formula library's matrix has an intercept only if it says so."""
        columns, are_named = _columns_of(X)
        _check_lengths(columns, n_rows)
        found = {name: _levels_of(column, name, n_rows) for name, column in columns.items()}
        levels = {name: labels for name, labels in found.items() if labels is not None}
        adds_intercept = intercept and not (hasattr(X, "design_info") or hasattr(X, "model_spec"))
        ones = (
            name
            for name in list(columns)[: None if intercept else 1]
            if name not in levels
            and (name.lower() in _INTERCEPT_NAMES or not are_named)
            and (_numbers(columns[name], name) == 1).all()
        )
        coding = cls(tuple(columns), are_named, levels, next(ones, "" if adds_intercept else None))
        if not coding.terms:
            raise ValueError("X has no columns and there is no intercept, so there is nothing to estimate")
        _check_distinct(coding.terms)
        return coding

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design matrix's columns."""
        names = [] if self.intercept is None else [self.intercept * self.are_named or _INTERCEPT]
        for name in self._covariates:
            names += (
                [f"{name}[{level}]" for level in self.levels[name][1:]] if name in self.levels else [name]
            )
        return tuple(names)

    @property
    def _covariates(self) -> list[str]:
        return [name for name in self.columns if name != self.intercept]

    def matrix(self, X: Any, n_rows: int | None = None) -> Floats:
        """The design matrix of X, whose columns are found by name if both it and the fitted X have names."""
        columns, are_named = _columns_of(X, len(self.columns))
        if not (are_named and self.are_named):
            if len(columns) != len(self.columns):
                raise ValueError(
                    f"X has {len(columns)} column(s), but the fit had these: {list(self.columns)}"
                )
            columns = dict(zip(self.columns, columns.values(), strict=True))
        if lacking := [name for name in self._covariates if name not in columns]:
            raise ValueError(f"X has no column {lacking[0]!r}, which the fit had")
        if n_rows is None:
            n_rows = len(next(iter(columns.values()), X))
        _check_lengths(columns, n_rows)

        parts = [np.ones((n_rows, int(self.intercept == "")))]
        if self.intercept:
            parts.append(_numbers(columns.get(self.intercept, np.ones(n_rows)), self.intercept))
        for name in self._covariates:
            column = columns[name]
            parts.append(self._indicators(column, name) if name in self.levels else _numbers(column, name))
        return np.ascontiguousarray(np.column_stack(parts))

    def _indicators(self, column: Any, name: str) -> Floats:
        known = label_keys(self.levels[name])
        labels, codes = encode_labels(_values(column), _title(name), len(column))
        for label in label_keys(labels):
            if label not in known:
                raise ValueError(
                    f"{_title(name)} has the level {label!r}, but the fit had only {known!r:.200}"
                )
        places = np.array([known.index(label) for label in label_keys(labels)], int)
        return np.eye(len(known))[places[codes], 1:]

    def to_arrays(self) -> Arrays:
        """The members of a saved file."""
        arrays = {"coding": np.array(json.dumps([self.columns, self.are_named, self.intercept]))}
        return arrays | {
            f"levels_{self.columns.index(name)}": pack_labels(labels) for name, labels in self.levels.items()
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Coding":
        """The inverse of `to_arrays`."""
        columns, are_named, intercept = json.loads(str(arrays["coding"]))
        levels = {
            name: unpack_labels(arrays, f"levels_{k}")
            for k, name in enumerate(columns)
            if f"levels_{k}" in arrays
        }
        return cls(tuple(columns), are_named, levels, intercept)


def check_rows_match(Y: Any, X: Any) -> None:
    """Rows are matched by position, so refuse frames whose labels show that they hold other rows."""
    for name, column in X.items() if isinstance(X, Mapping) else ():
        check_same_order(Y, column, f"X[{name!r}]")
    check_same_order(Y, X, "X")
    if not (is_pandas(Y) and is_pandas(X)) or Y.index.equals(X.index):
        return
    are_labelled = all(list(frame.index) != list(range(len(frame))) for frame in (Y, X))
    if are_labelled and set(Y.index) & set(X.index):
        raise ValueError(
            "the index of X has only some of the labels of Y's; pass X.loc[Y.index] to match them by label, "
            "or X.reset_index(drop=True) to match them by position"
        )


def _title(name: str) -> str:
    return f"column {name!r} of X"


def _columns_of(X: Any, width: int = 1) -> tuple[dict[str, Any], bool]:
    """The columns by name, and whether they had names. A 1-D array is a column, or a row of this `width`."""
    if is_instance(X, "pandas", "Series") or is_instance(X, "polars", "Series"):
        if width > 1 and hasattr(X, "index"):  # a row of a frame
            return _columns_of(X.to_frame().T)
        return {str(X.name or "x0"): X}, bool(X.name)
    if is_instance(getattr(X, "dtype", None), "pandas", "CategoricalDtype"):
        return {"x0": X}, False
    if is_instance(X, "pandas", "DataFrame") or isinstance(X, Mapping):
        pairs = list(X.items())
    elif is_instance(X, "polars", "DataFrame"):
        pairs = list(zip(X.columns, X.get_columns(), strict=True))
    elif is_arrow(X):
        pairs = list(zip(X.column_names, X.columns, strict=True))
    else:
        dense = X.toarray() if hasattr(X, "toarray") else in_memory(X)
        array = np.array(X, object) if isinstance(X, list | tuple) else np.asanyarray(dense)
        if array.dtype.names:
            return _columns_of({name: array[name] for name in array.dtype.names})
        if array.ndim not in (1, 2):
            raise ValueError(f"X must be 2-D, with a row for each curve, but has shape {array.shape}")
        rows = array if array.ndim == 2 else array[None] if width > 1 else array[:, None]
        formula = getattr(X, "design_info", None) or getattr(X, "model_spec", None)
        pairs = list(zip(getattr(formula, "column_names", range(rows.shape[1])), rows.T, strict=True))
    are_named = [name for name, _ in pairs] != list(range(len(pairs)))
    names = [str(name) if are_named else f"x{name}" for name, _ in pairs]
    _check_distinct(names)
    columns = [np.atleast_1d(column) if np.isscalar(column) else column for _, column in pairs]
    return dict(zip(names, columns, strict=True)), are_named


def _check_distinct(names: list[str] | tuple[str, ...]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"X gives two terms the name {repeated!r}; rename or drop one column")


def _check_lengths(columns: Mapping[str, Any], n_rows: int) -> None:
    for name, column in columns.items():
        if len(column) != n_rows:
            raise ValueError(
                f"{_title(name)} has {len(column):,} rows for {n_rows:,} curves; X needs a row for each "
                "curve, in their order. If a formula has dropped rows that lack a value, drop their curves"
            )


def _values(column: Any) -> NDArray[Any]:
    return np.fromiter(column, object) if isinstance(column, list | tuple) else np.asanyarray(column)


def _levels_of(column: Any, name: str, n_rows: int) -> NDArray[Any] | None:
    """The levels that a column has, in its own order if it has one; None for a column of numbers."""
    values = _values(column)
    if values.dtype.kind in "mM":
        raise TypeError(f"{_title(name)} holds times; convert it to numbers, such as days since the start")
    kind: Any = getattr(column, "dtype", None)
    has_order = is_instance(kind, "pandas", "CategoricalDtype") or is_instance(kind, "polars", "Enum")
    is_text = values.dtype.kind in "UST" or (
        values.dtype == object and any(isinstance(value, str | bytes) for value in values)
    )
    if not (has_order or is_text):
        return None
    labels = encode_labels(values, _title(name), n_rows)[0]
    if has_order:
        order = label_keys(np.asarray(kind.categories))
        labels = labels[np.argsort([order.index(label) for label in label_keys(labels)])]
    elif labels.dtype == object and any(isinstance(label, Real) for label in labels):
        text = next(label for label in labels if isinstance(label, str | bytes))
        raise TypeError(f"{_title(name)} mixes numbers with text, such as {text!r}; make it one or the other")
    if len(labels) < 2:
        raise ValueError(f"{_title(name)} has the same value in every row, so it has no effect; drop it")
    if 2 * len(labels) > n_rows:
        raise ValueError(
            f"{_title(name)} has {len(labels):,} levels in {n_rows:,} rows, so some level has only one "
            "curve; drop it if it holds ids, convert it if it holds numbers as text, or merge rare levels"
        )
    return labels


def _numbers(column: Any, name: str) -> Floats:
    values = as_floats(_values(column), _title(name))
    if values.ndim != 1:
        raise ValueError(f"{_title(name)} must have one value in each row, but has shape {values.shape}")
    if not (is_finite := np.isfinite(values)).all():
        row = int(is_finite.argmin())
        problem = "missing" if np.isnan(values[row]) else "infinite"
        raise ValueError(
            f"{_title(name)} is {problem} in {np.count_nonzero(~is_finite):,} row(s), the first being row "
            f"{row}; fill it in, or drop those rows from Y, X and groups"
        )
    return values
