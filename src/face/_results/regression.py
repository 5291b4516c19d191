"""The result of `regress`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.arrays import as_curves, as_floats, is_dask, is_pandas
from .._inputs.covariates import Coding, check_rows_match
from .._inputs.names import Names, in_fitted_order
from .._inputs.options import check_level
from .._inputs.times import as_grid
from .._linalg.decompose import ROUNDING
from .._model.confidence import Multiplicity
from .._model.terms import Effects, Terms
from .._runtime.threads import threads
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.chunks import map_rows
from .._summaries.reading import in_memory
from .._typing import Arrays, Block, Curves, Floats
from . import tables
from .archive import field
from .format import names_from_arrays, names_to_arrays, number
from .immutable import Saved
from .plots.figures import plot_coefficients

_SUMMARY_LEVEL = 0.95


class Regression(Saved):
    """The coefficient functions of p terms, with their uncertainty. Immutable and picklable.

    Attributes
    ----------
    names : tuple of str
        The terms, with any intercept first. The indicator of a level is named as in ``sex[male]``.
    t : ndarray of shape (J,)
    coefficients, standard_errors : ndarray of shape (p, J)
        Where too few curves are observed to determine the regression, the coefficients are interpolated and
        their standard errors are infinite.
    p_values : ndarray of shape (p,)
        For each term, the p-value of having no effect anywhere on the grid. It is under 0.05 if the
        simultaneous 95% band excludes zero somewhere. P-values are simulated down to 0.0005, or on very long
        and rough curves to 0.005, and smaller ones are upper bounds.
    """

    names: tuple[str, ...]
    t: Floats
    coefficients: Floats
    standard_errors: Floats
    p_values: Floats
    _terms: Terms
    _labels: Names
    _coding: Coding | None

    def __init__(
        self,
        terms: Terms,
        names: tuple[str, ...],
        t: Floats,
        labels: Names,
        coding: Coding | None,
    ) -> None:
        self._freeze(
            names=names,
            t=t,
            coefficients=terms.coefficients,
            standard_errors=terms.standard_errors,
            p_values=terms.p_values(),
            _terms=terms,
            _labels=replace(labels, rows=None),
            _coding=coding,
        )

    def __repr__(self) -> str:
        n_curves, n_groups = self._terms.effects.n_curves, self._terms.effects.n_groups
        return f"Regression(names={self.names}, {n_curves=}, {n_groups=}, n_points={len(self.t)})"

    def interval(self, level: float = 0.95, simultaneous: bool = False) -> tuple[Floats, Floats]:
        """Confidence bands around the coefficients.

        Parameters
        ----------
        level : float
            The probability of coverage, between 0 and 1.
        simultaneous : bool
            Cover each term's whole function with that probability, instead of each point.

        Returns
        -------
        lower, upper : ndarray of shape (p, J)
        """
        check_level(level)
        margins = self._terms.margins(level, simultaneous)
        return self.coefficients - margins, self.coefficients + margins

    def contrast(self, rows: Any) -> "Regression":
        """Linear combinations of the terms, with bands and p-values of their own.

        Parameters
        ----------
        rows : array of shape (m, p) or (p,)
            The weights of the terms, in the order of `names`. A row may also be a mapping from some of the
            names to their weights, and the rows a frame with such names as its columns.

        Returns
        -------
        Regression
            With a term for each row. It has no `predict` or `residuals`.
        """
        weights = self._weights(rows)
        names = tuple(_combination(row, self.names) for row in weights)
        with threads():
            return Regression(self._terms.combined(weights), names, self.t, self._labels, None)

    def predict(self, X: Any) -> Floats:
        """The mean curves at these covariates.

        Parameters
        ----------
        X
            n rows in the form that was fitted. Columns that have names are found by them.

        Returns
        -------
        ndarray of shape (n, J)
        """
        return self._design_matrix(X) @ self.coefficients

    def residuals(self, Y: Curves, X: Any) -> Floats:
        """The curves less ``predict(X)``. They keep their gaps, and any fit of them is adjusted for `X`.

        Parameters
        ----------
        Y : array of shape (n, J)
            In anything that `regress` reads. A Dask array gives a lazy Dask array.
        X
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, J)
        """
        curves = as_curves(in_fitted_order(Y, self._labels.columns), len(self.t))
        matrix = self._design_matrix(X, curves.shape[0])
        check_rows_match(Y, X)
        if is_dask(curves):
            return map_rows(partial(_less_means, matrix=matrix, coefficients=self.coefficients), curves)
        values = in_memory(curves)
        for rows in batches(len(values), BATCH_VALUES // len(self.t)):
            values[rows] = _less_means(values[rows], rows, matrix, self.coefficients)
        return values

    def summary(self) -> tables.Table:
        """Each term's test and largest effect, as a table for a terminal or a notebook."""
        n_curves, n_groups = self._terms.effects.n_curves, self._terms.effects.n_groups
        axis = self._labels.axis
        facts = (
            f"{n_curves:,} curves{f' in {n_groups:,} groups' * (n_groups < n_curves)}; "
            + tables.describe_grid(self.t, axis),
            f"not zero: the share of points where the simultaneous {_SUMMARY_LEVEL:.0%} band excludes zero",
        )
        lower, upper = self.interval(_SUMMARY_LEVEL, simultaneous=True)
        shares, peaks = ((lower > 0) | (upper < 0)).mean(axis=1), np.abs(self.coefficients).argmax(axis=1)
        rows = tuple(
            (
                name,
                f"{self.coefficients[k, peaks[k]]:.3g}",
                axis.text(self.t[peaks[k]]),
                f"{self._terms.dof[k]:.1f}",
                f"{self.p_values[k]:.2g}",
                f"{shares[k]:.0%}",
            )
            for k, name in enumerate(self.names)
        )
        return tables.Table(facts, ("term", "largest", "at", "dof", "p-value", "not zero"), rows)

    def to_frames(self) -> dict[str, Any]:
        """The result as pandas frames.

        Returns
        -------
        dict
            ``coefficients`` and ``standard_errors``, with a row for each point and a column for each term;
            and ``terms``, with each one's p-value and degrees of freedom.
        """
        by_point = partial(tables.points_frame, self.t, self._labels.axis, list(self.names))
        return {
            "coefficients": by_point(self.coefficients),
            "standard_errors": by_point(self.standard_errors),
            "terms": tables.terms_frame(self.names, self.p_values, self._terms.dof),
        }

    def plot(self, ax: Any = None, *, level: float = 0.95) -> NDArray[Any]:
        """Draw each coefficient in its pointwise and simultaneous bands.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each term; further terms are left out. A new figure by default.
        level
            As in `interval`.

        Returns
        -------
        1-D ndarray of Axes
        """
        bands = {
            f"{100 * level:g}% simultaneous": self.interval(level, simultaneous=True),
            "pointwise": self.interval(level),
        }
        return plot_coefficients(
            self.t, self._labels, self.names, self.coefficients, self.p_values, bands, ax
        )

    def _design_matrix(self, X: Any, n_rows: int | None = None) -> Floats:
        if self._coding is None:
            raise ValueError("a contrast has no covariates; use the regression that it was made from")
        return self._coding.matrix(X, n_rows)

    def _weights(self, rows: Any) -> Floats:
        """The checked matrix of `contrast`."""
        if is_pandas(rows) and any(isinstance(label, str) for label, _ in rows.items()):
            rows = rows.to_dict() if rows.ndim == 1 else rows.to_dict("records")
        rows = [rows] if isinstance(rows, Mapping) else rows
        if isinstance(rows, Sequence):
            rows = [self._in_order(row) if isinstance(row, Mapping) else row for row in rows]
        weights = np.atleast_2d(as_floats(rows, "rows"))
        if weights.shape[1:] != (len(self.names),) or not len(weights):
            raise ValueError(
                f"rows must have a weight for each of {self.names}, but has shape {weights.shape}"
            )
        if not np.isfinite(weights).all():
            raise ValueError("rows must be finite")
        terms = self._terms.rows
        if (
            is_zero := (np.abs(weights @ terms) <= ROUNDING * np.abs(weights) @ np.abs(terms)).all(axis=1)
        ).any():
            raise ValueError(
                f"row {is_zero.argmax()} of rows is zero, or its terms cancel, so there is nothing to test"
            )
        return weights

    def _in_order(self, weights: Mapping[str, float]) -> list[float]:
        if unknown := [name for name in weights if name not in self.names]:
            raise ValueError(f"there is no term {unknown[0]!r}; the terms are {self.names}")
        return [weights.get(name, 0.0) for name in self.names]

    def _to_arrays(self) -> Arrays:
        terms, effects = self._terms, self._terms.effects
        return (
            names_to_arrays(self._labels)
            | (self._coding.to_arrays() if self._coding else {})
            | {
                "t": self.t,
                "names": np.array(self.names),
                "n_curves": np.array(effects.n_curves),
                "n_groups": np.array(effects.n_groups),
                "effects": effects.functions,
                "covariance": effects.covariance,
                "sketches": effects.sketches,
                "leverages": effects.leverages,
                "root": effects.root,
                "seed": np.array(effects.seed),
                "rows": terms.rows,
                "dof": terms.dof,
                "dof_shares": terms.dof_shares,
                "least_p_values": np.array([multiplicity.draws for multiplicity in terms.multiplicities]),
                "turns": np.array([(length, rank) for _, _, length, rank in terms.multiplicities]),
            }
        )

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Regression":
        t, rows = as_grid(field(arrays, "t", None)), field(arrays, "rows", None, None)
        (n_terms, n_effects), n_points = rows.shape, len(t)
        effects = Effects(
            field(arrays, "effects", n_effects, n_points),
            field(arrays, "covariance", n_effects, n_effects, n_points),
            field(arrays, "sketches", n_effects, None, None).astype(np.float32),
            field(arrays, "leverages", None, n_effects, n_effects),
            field(arrays, "root", n_effects, n_effects),
            *(int(number(arrays, name)) for name in ("n_curves", "n_groups", "seed")),
        )
        shares, draws = (
            field(arrays, "dof_shares", n_terms, None),
            field(arrays, "least_p_values", n_terms, None),
        )
        names = tuple(map(str, np.ravel(arrays.get("names", []))))
        coding = Coding.from_arrays(arrays) if "coding" in arrays else None
        if (
            len(names) != n_terms
            or shares.shape[1] not in (1, n_points)
            or (coding and coding.terms != names)
        ):
            raise ValueError("its terms do not agree with one another")
        turns = field(arrays, "turns", n_terms, 2).tolist()
        multiplicities = tuple(
            Multiplicity(row, n_points, length, int(rank))
            for row, (length, rank) in zip(draws, turns, strict=True)
        )
        terms = Terms(effects, rows, field(arrays, "dof", n_terms), shares, multiplicities)
        return cls(terms, names, t, names_from_arrays(arrays, effects.n_curves, n_points), coding)


def _less_means(values: Block, rows: slice, matrix: Floats, coefficients: Floats) -> Floats:
    return values - matrix[rows] @ coefficients


def _combination(weights: Floats, names: tuple[str, ...]) -> str:
    """The name of a contrast, such as ``a - 2 b``."""
    parts = []
    for weight, name in zip(weights.tolist(), names, strict=True):
        if weight:
            factor = f"{abs(weight):g} " * (abs(weight) != 1)
            parts += ["-" if weight < 0 else "+", factor + (f"({name})" if " " in name else name)]
    return " ".join(parts).removeprefix("+ ")
