"""What each command does. Every output is drafted first, so a failure leaves none."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._estimators.fit import fit
from .._estimators.multilevel import fit_multilevel
from .._inputs.labels import encode_labels
from .._inputs.times import default_grid
from .._results.archive import replacing
from .._results.fpca import FPCA
from .._results.load import load
from .._results.multilevel import MultilevelFPCA
from .._typing import Floats
from .arguments import MODEL_OPTIONS
from .files import open_table
from .table import Table
from .writing import write_scores


def run_fit(arguments: Namespace) -> list[str]:
    """Fit, write the outputs, and return the lines to report."""
    options = {name: value for name in MODEL_OPTIONS if (value := getattr(arguments, name)) is not None}
    options |= {"center": not arguments.no_center, **_run_options(arguments)}
    outputs = [path for path in (arguments.output, arguments.scores, arguments.plot) if path]
    if arguments.plot:
        import_extra("matplotlib", "plot").use("agg")
    with _drafts(outputs, [arguments.input]) as drafts, open_table(arguments) as table:
        grid = table.grid() if arguments.grid_from_header else None
        model: FPCA | MultilevelFPCA
        if arguments.subject:
            model = fit_multilevel(
                table.values, table.labels["subject"], table.labels.get("visit"), grid, **options
            )
            scores = _level_scores(table, model.between.scores, model.within.scores)
        else:
            model = fit(table.values, grid, **options)
            scores = {"score": np.asarray(model.scores)}
        model.save(drafts[arguments.output])
        if arguments.scores:
            write_scores(drafts[arguments.scores], arguments.scores.suffix, table.labels, scores)
        if arguments.plot:
            figure = model.plot().flat[0].figure
            figure.savefig(drafts[arguments.plot], format=arguments.plot.suffix[1:] or "png")
    return [table.report(arguments.input), repr(model), "wrote " + ", ".join(map(str, outputs))]


def run_transform(arguments: Namespace) -> list[str]:
    """Score, write the scores, and return the lines to report."""
    model, options = load(arguments.model), _run_options(arguments)
    with (
        _drafts([arguments.output], [arguments.input, arguments.model]) as drafts,
        open_table(arguments) as table,
    ):
        _check_grid(table, model.t, arguments.grid_from_header)
        if isinstance(model, FPCA):
            scores = {"score": model.transform(table.values, arguments.method, **options)}
        elif arguments.subject and arguments.method == "blup":
            visit = table.labels.get("visit")
            if visit and model.visit_means:  # a model from Python may have labels that are not text
                known = {str(label): label for label in model.visit_means}
                visit = [known.get(label, label) for label in visit]
            scores = _level_scores(
                table, *model.transform(table.values, table.labels["subject"], visit, **options)
            )
        else:
            raise ValueError(
                f"{arguments.model} is a multilevel model: it needs --subject, and --method blup"
            )
        write_scores(drafts[arguments.output], arguments.output.suffix, table.labels, scores)
    return [table.report(arguments.input), f"wrote {arguments.output}"]


def _run_options(arguments: Namespace) -> dict[str, Any]:
    if arguments.visit and not arguments.subject:
        raise ValueError("--visit needs --subject; to ignore the column, use --drop")
    return {"n_threads": arguments.n_threads, "progress": arguments.progress}


def _level_scores(table: Table, between: Any, within: Any) -> dict[str, Floats]:
    codes = encode_labels(table.labels["subject"], "subject", len(within))[1]
    return {"between": between[codes], "within": within}


def _check_grid(table: Table, t: Floats, claimed: bool) -> None:
    """A header of times must be the model's grid; numbers that only count the columns are names."""
    numbers = table.grid() if claimed else table.header_numbers
    if numbers is None or len(numbers) != len(t):
        return
    if not claimed and (np.array_equal(t, default_grid(len(t))) or np.array_equal(numbers, range(len(t)))):
        return
    differs = np.abs(numbers - t) > 0.01 * np.abs(np.gradient(t))
    if differs.any():
        j = differs.argmax()
        raise ValueError(
            f"the header is not the model's grid: it has {numbers[j]:g} where the model has {t[j]:g}"
        )


@contextmanager
def _drafts(outputs: list[Path], inputs: list[Path]) -> Iterator[dict[Path, Path]]:
    taken = [path.resolve() for path in inputs]
    for path in outputs:
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite an input or another output; choose another name")
        taken.append(path.resolve())
    with ExitStack() as stack:
        yield {path: stack.enter_context(replacing(path)) for path in outputs}
