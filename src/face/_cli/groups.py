"""A table whose curves are split by a column, as `--by` asks, with a model for each group."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._errors import warn
from .._estimators.many import fit_many
from .._inputs.arrays import Named
from .._results.fpca import FPCA
from .._runtime.cached import cached_property
from .._summaries.reading import in_memory
from .._summaries.views import some_rows
from .._typing import Floats, Integers
from .arguments import InputFlags
from .curves import functions_table, with_header
from .files import open_table
from .outputs import Output, diagnosis_columns, diagnosis_output, drafting, model_output, table_output
from .table import Table

Models = dict[str, FPCA]


@contextmanager
def open_groups(flags: InputFlags) -> Iterator["GroupsInput"]:
    """The curves of a file, which must lie on one grid."""
    with open_table(flags) as table:
        if table.ragged is not None or len(table.values.shape) != 2:
            raise ValueError("--by needs curves of one channel on a grid; fit each group by itself")
        yield GroupsInput(table, flags)


@dataclass(frozen=True)
class GroupsInput:
    """The `Input` of groups. Its outputs keep the table's rows, with NaN for what a group lacks."""

    table: Table
    flags: InputFlags

    @cached_property
    def rows(self) -> dict[str, Integers]:
        """The rows of each group, in order of appearance."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.table.labels["by"]):
            rows.setdefault(label, []).append(row)
        return {label: np.array(members) for label, members in rows.items()}

    def labels(self) -> dict[str, list[str]]:
        """The ids and the groups."""
        return self.table.labels

    def report(self) -> str:
        """One line on what was read."""
        return f"{self.table.report(self.flags.path)}; {len(self.rows):,} groups"

    def fit(self, options: dict[str, Any]) -> Models:
        """The model of each group. A group that cannot be fitted gets a warning in place of a model."""
        table, names = self.table, self.table.remembered()
        sets = {
            label: Named(
                some_rows(table.values, rows),
                replace(names, rows=None if names.rows is None else names.rows[rows]),
            )
            for label, rows in self.rows.items()
        }
        weights = None if table.weights is None else {k: table.weights[rows] for k, rows in self.rows.items()}
        options = {name: value for name, value in options.items() if name != "weighting"}
        options |= {"errors": "return", "robust": self.flags.robust, "sample_weight": weights}
        outcomes = fit_many(sets, table.times if table.is_grid else None, **options)
        errors = [outcome for outcome in outcomes.values() if isinstance(outcome, Exception)]
        if len(errors) == len(outcomes):
            raise errors[0]
        for error in errors:
            warn("failed_fit", f"{error}; its model is not written, and its rows of the outputs are NaN")
        return {label: model for label, model in outcomes.items() if isinstance(model, FPCA)}

    def fitted_scores(self, models: Models) -> Floats:
        """The scores, with as many columns as any model has components."""
        return self._by_row(models, lambda model, _: model.scores)

    def score_columns(self, models: Models, scores: Floats) -> dict[str, Floats]:
        """The scores under their name."""
        return {"score": scores}

    def fitted(self, models: Models, columns: dict[str, Floats]) -> Output:
        """The curves that the scores give."""
        return self._curves(models, lambda model, _: model.inverse_transform(model.scores))

    def imputed(self, models: Models) -> Output:
        """The curves with their gaps filled."""
        return self._curves(models, lambda model, rows: model.impute(self._values(rows)))

    def diagnosis(self, models: Models) -> Output:
        """Each curve's distances from its own group's model, and the verdict."""
        columns = self._by_row(
            models, lambda model, rows: diagnosis_columns(model.diagnose(self._values(rows)))
        )
        return diagnosis_output(self.labels(), columns)

    def functions(self, models: Models) -> Output:
        """The tables of the groups' functions, one below another."""
        tables = [functions_table(model) for model in models.values()]
        labels = {"by": [label for label, model in models.items() for _ in model.t]}
        labels |= {role: texts * len(models) for role, texts in tables[0][0].items()}
        names = max((names for _, names, _ in tables), key=len)
        return table_output(labels, names, np.vstack([_widened(values, len(names)) for *_, values in tables]))

    def _values(self, rows: Integers) -> Floats:
        return in_memory(some_rows(self.table.values, rows))

    def _by_row(self, models: Models, function: Callable[[Any, Integers], Any]) -> Floats:
        """What the function gives for each model and its rows, in the order of the table."""
        parts = {label: function(model, self.rows[label]) for label, model in models.items()}
        whole = np.full((self.table.values.shape[0], max(part.shape[1] for part in parts.values())), np.nan)
        for label, part in parts.items():
            whole[self.rows[label], : part.shape[1]] = part
        return whole

    def _curves(self, models: Models, function: Callable[[Any, Integers], Any]) -> Output:
        first, curves = next(iter(models.values())), self._by_row(models, function)
        return lambda draft, path: table_output(self.labels(), *with_header(first, curves, path))(draft, path)


def _widened(values: Floats, width: int) -> Floats:
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)


@contextmanager
def saving_models(models: Models, folder: Path, taken: list[Path]) -> Iterator[None]:
    """Save each model under its group's label. They are moved into the folder if the block succeeds."""
    paths = {label: folder / f"{quote(label, safe=' ')}.npz" for label in models}
    labels: dict[str, str] = {}
    for label, path in paths.items():
        if (other := labels.setdefault(path.name.casefold(), label)) != label:
            raise ValueError(
                f"the groups {other!r} and {label!r} would share a file on some disks; rename one"
            )
    is_new = not folder.exists()
    folder.mkdir(exist_ok=True)
    try:
        with drafting(list(paths.values()), taken) as write:
            for label, model in models.items():
                write(paths[label], model_output(model))
            yield
    finally:
        with suppress(OSError):  # A folder that has models stays.
            if is_new:
                folder.rmdir()
