"""A table or an array of curves as a command's input, whether plain, repeated or in channels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import holding_warnings, warn
from .._estimators.channels import fit_channels
from .._estimators.fit import fit
from .._estimators.irregular import fit_irregular
from .._estimators.multilevel import fit_multilevel
from .._inputs.arrays import Named
from .._inputs.labels import encode_labels
from .._inputs.names import ROUNDED_LABEL, column_order, comparable
from .._inputs.times import as_times, default_grid
from .._results.channels import MultichannelFPCA
from .._results.fpca import FPCA, names_of
from .._results.multilevel import MultilevelFPCA
from .._typing import Floats
from .arguments import InputFlags
from .files import open_table
from .grid import is_plain_time
from .outputs import Output, Time, diagnosis_columns, diagnosis_output, numbered, table_output
from .table import Table

CurvesModel = FPCA | MultilevelFPCA | MultichannelFPCA


@contextmanager
def open_curves(flags: InputFlags, needing_grid: list[str]) -> Iterator["CurvesInput"]:
    """The curves of a file. The flags `needing_grid` refuse curves that have times of their own."""
    with open_table(flags) as table:
        yield CurvesInput(table, flags, needing_grid)


@dataclass(frozen=True)
class CurvesInput:
    """The `Input` of curves."""

    table: Table
    flags: InputFlags
    needing_grid: list[str]

    def labels(self) -> dict[str, list[str]]:
        """The ids, subjects and visits."""
        return self.table.labels

    def report(self) -> str:
        """One line on what was read."""
        return self.table.report(self.flags.path)

    def fit(self, options: dict[str, Any]) -> CurvesModel:
        """The model of irregular curves, of channels, of levels, or of curves on a grid."""
        table, options = self.table, dict(options)
        weighting: Any = options.pop("weighting") or "curve"
        if table.ragged is not None:
            self._refuse_own_times()
            del options["adaptive"], options["correlated_noise"]  # which mean nothing to the mixed model
            values, times, curves = table.ragged
            return fit_irregular(Named(values, table.remembered()), times, ids=curves, **options)
        grid = table.times if table.is_grid else None
        Y: Any = Named(table.values, table.remembered())
        if len(table.values.shape) == 3:
            return fit_channels(Y, grid, robust=self.flags.robust, **options)
        if self.flags.subject:
            return fit_multilevel(
                Y, table.labels["subject"], table.labels.get("visit"), grid, weighting=weighting, **options
            )
        return fit(Y, grid, robust=self.flags.robust, sample_weight=table.weights, **options)

    def fitted_scores(self, model: CurvesModel) -> Any:
        """The scores; for levels, those of each."""
        return (
            (model.between.scores, model.within.scores) if isinstance(model, MultilevelFPCA) else model.scores
        )

    def transform(self, model: CurvesModel, method: str) -> Any:
        """The scores. The curves of a long table need not be on the grid of an `FPCA`."""
        table = self.table
        if self.flags.value and isinstance(model, FPCA) and not _is_grid_of(model.t, table):
            self._refuse_own_times()
            if method != "blup":
                raise ValueError("curves that are not on the model's grid need --method blup")
            if table.ragged is None:
                return model.transform_irregular(table.values, [table.times] * len(table.values))
            return model.transform_irregular(*table.ragged[:2], ids=table.ragged[2])
        options: dict[str, Any] = self.flags.run_options | (
            {} if isinstance(model, MultilevelFPCA) else {"method": method}
        )
        return model.transform(*self._arguments(model), **options)

    def score_columns(self, model: CurvesModel, scores: Any) -> dict[str, Floats]:
        """The scores; for levels, each curve's subject's and its own."""
        if not isinstance(model, MultilevelFPCA):
            return {"score": scores}
        codes = encode_labels(self.table.labels["subject"], "subject", len(scores[1]))[1]
        return {"between": scores[0][codes], "within": scores[1]}

    def fitted(self, model: CurvesModel, columns: dict[str, Floats]) -> Output:
        """The curves that the scores give, with no further read."""
        if not isinstance(model, MultilevelFPCA):
            return self._output(model, model.inverse_transform(columns["score"]))
        values = model.between.inverse_transform(columns["between"])
        values += model.within.inverse_transform(columns["within"])
        if model.visit_means:
            values += [model.visit_means[visit] - model.mean for visit in self._visits(model) or ()]
        return self._output(model, values)

    def imputed(self, model: CurvesModel) -> Output:
        """The curves with their gaps filled."""
        return self._output(model, model.impute(*self._arguments(model)))

    def diagnosis(self, model: CurvesModel) -> Output:
        """Each curve's distances, and the verdict."""
        return diagnosis_output(self.labels(), diagnosis_columns(model.diagnose(*self._arguments(model))))

    def functions(self, model: CurvesModel) -> Output:
        """A row for each point: its time, the mean and the eigenfunctions."""
        return table_output(*functions_table(model))

    def _arguments(self, model: CurvesModel) -> list[Any]:
        """The first arguments of the model's methods: the curves in its order, and any labels."""
        table = self.table
        if table.ragged is not None:
            raise ValueError(
                "a model of several channels needs a 3-D array"
                if isinstance(model, MultichannelFPCA)
                else "a multilevel model needs curves on its grid"
            )
        if isinstance(model, MultichannelFPCA):
            return [_in_grid_order(next(iter(model.channels.values())).t, table)]
        values = _in_model_order(level_of(model), table)
        return [values] if isinstance(model, FPCA) else [values, table.labels["subject"], self._visits(model)]

    def _visits(self, model: MultilevelFPCA) -> list[Any] | None:
        """The visits under the model's own labels, which need not be text if it came from Python."""
        known = {str(label): label for label in model.visit_means or ()}
        labels = self.table.labels
        return [known.get(label, label) for label in labels["visit"]] if "visit" in labels else None

    def _refuse_own_times(self) -> None:
        if self.needing_grid:
            raise ValueError(
                f"{self.needing_grid[0]} needs curves on the model's grid, and these have times of "
                "their own; leave it out, and use --fitted"
            )

    def _output(self, model: CurvesModel, curves: Any) -> Output:
        return lambda draft, path: table_output(self.table.labels, *with_header(model, curves, path))(
            draft, path
        )


def level_of(model: FPCA | MultilevelFPCA) -> FPCA:
    """The result that has the model's grid and names."""
    return model.within if isinstance(model, MultilevelFPCA) else model


def _is_grid_of(t: Floats, table: Table) -> bool:
    if table.times is None or len(table.times) != len(t):
        return False
    return bool((np.abs(as_times(table.times) - t) <= ROUNDED_LABEL * np.abs(np.gradient(t))).all())


def _has_grid(t: Floats) -> bool:
    return not np.array_equal(t, default_grid(len(t)))


def _in_grid_order(t: Floats, table: Table) -> Any:
    """An array's points in the order of the model's grid, by its coordinate or by --grid."""
    if not (table.is_grid and _has_grid(t)) or _is_grid_of(t, table):
        return table.values
    with holding_warnings():
        order = column_order(t, as_times(table.times))
    if order is not None:
        return table.values[..., order]
    warn(
        "other_labels",
        "the times are not those of the model, and the points are taken in the order given; if that is "
        "right, leave out --grid, or pass --header to ignore a coordinate",
    )
    return table.values


def _in_model_order(model: FPCA, table: Table) -> Any:
    """The columns in the model's order. A header of times must be the model's; names only ought to be."""
    if table.names is None:
        return _in_grid_order(model.t, table)
    if len(table.names) != len(model.t) or _is_grid_of(model.t, table):
        return table.values
    given = comparable(table.names)
    known = names_of(model).columns
    has_grid = _has_grid(model.t)
    is_numeric = given.dtype.kind == "f"
    # After a fit with --grid, the names may be other numbers than the times.
    is_known = known is not None and not table.is_grid and np.array_equal(np.sort(known), np.sort(given))
    if (
        table.times is not None
        and not is_known
        and ((has_grid and is_numeric) or (table.is_grid and (has_grid or known is None)))
    ):
        given = as_times(table.times)
        known = model.t
    order = column_order(
        known, given, refuse=given.dtype.kind == "f" and known is not None and known.dtype.kind == "f"
    )
    return table.values if order is None else table.values[:, order]


def with_header(model: CurvesModel, curves: Any, path: Path) -> tuple[list[str], Floats]:
    """The names of the curves' columns, and the curves as a table; channels stay apart in an array file."""
    if isinstance(model, MultichannelFPCA):
        if path.suffix.lower() == ".npy" and not isinstance(curves, dict):
            return [], curves
        by_channel = curves.values() if isinstance(curves, dict) else curves.swapaxes(0, 1)
        return numbered(
            {f"channel_{k}": channel for k, channel in zip(model.channels, by_channel, strict=True)}
        )
    level = level_of(model)
    columns = names_of(level).columns
    if columns is None:
        return _texts(level), curves
    if columns.dtype.kind == "f":
        return [Time(f"{x:.15g}") for x in columns.tolist()], curves
    are_times = names_of(level).axis.kind != "number"
    return [Time(x) if are_times and is_plain_time(x) else x for x in columns.tolist()], curves


def _texts(model: FPCA) -> list[str]:
    axis = names_of(model).axis
    return [Time(repr(t) if axis.kind == "number" else axis.text(t)) for t in model.t.tolist()]


def functions_table(model: CurvesModel) -> tuple[dict[str, list[str]], list[str], Floats]:
    """The labels, the names and the values of the table of functions."""
    if isinstance(model, MultichannelFPCA):
        parts = model.channels.values()
        labels = {"channel": [str(k) for k, part in model.channels.items() for _ in part.t]}
        t, mean = (np.concatenate([getattr(part, name) for part in parts]) for name in ("t", "mean"))
        names, functions = numbered({"function": np.hstack([part.eigenfunctions for part in parts]).T})
        return labels, ["t", "mean", *names], np.column_stack([t, mean, functions])
    levels = (
        {"function": model} if isinstance(model, FPCA) else {"between": model.between, "within": model.within}
    )
    names, functions = numbered({name: level.eigenfunctions.T for name, level in levels.items()})
    first = next(iter(levels.values()))
    if names_of(first).axis.kind == "number":
        return {}, ["t", "mean", *names], np.column_stack([model.t, model.mean, functions])
    return {"t": _texts(first)}, ["mean", *names], np.column_stack([model.mean, functions])
