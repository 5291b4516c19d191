"""What each command does."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import check_integer, check_positive, unwarned, warn
from .._estimators.channels import fit_channels
from .._estimators.fit import fit
from .._estimators.irregular import fit_irregular
from .._estimators.multilevel import fit_multilevel
from .._inputs.arrays import Named
from .._inputs.labels import encode_labels
from .._inputs.names import column_order, comparable
from .._inputs.options import Options
from .._inputs.times import as_times, default_grid
from .._kernels.bspline import MAX_DEGREE
from .._results.channels import ByChannel, MultichannelFPCA
from .._results.fpca import FPCA, names_of
from .._results.images import ImageFPCA
from .._results.load import load
from .._results.multilevel import MultilevelFPCA
from .._runtime.threads import threads
from .._splines.basis import MAX_KNOTS, MAX_PENALTY_ORDER
from .._typing import Floats
from .arguments import MODEL_OPTIONS
from .files import open_table
from .images import run_fit_images, run_transform_images
from .netcdf import is_netcdf
from .outputs import Write, check_formats, drafting, write_plot
from .table import Table
from .writing import numbered, write_table

Result = FPCA | MultilevelFPCA | MultichannelFPCA

_ROUNDED = 0.01  # of the spacing; a header's times may differ by this much from the model's
_NO_GRID = "--imputed fills the gaps in a grid, and these curves have times of their own; use --fitted"


def run_fit(arguments: Namespace) -> list[str]:
    """Fit, write the outputs, and return the lines to report."""
    options = _fit_options(arguments)
    if arguments.images:
        return run_fit_images(arguments, options)
    tables = [arguments.scores, arguments.functions, arguments.fitted, arguments.imputed]
    check_formats(tables, arguments.plot)
    outputs = [path for path in (arguments.output, *tables, arguments.plot) if path]
    with drafting(outputs, [arguments.input]) as write, open_table(arguments) as table:
        if arguments.imputed and table.ragged is not None:
            raise ValueError(_NO_GRID)
        model = _fit(table, arguments, options)
        write(arguments.output, model.save)
        scores = (
            (model.between.scores, model.within.scores) if isinstance(model, MultilevelFPCA) else model.scores
        )
        _write_curves(write, model, table, scores, arguments.scores, arguments)
        if arguments.functions:
            _write(write, arguments.functions, *_functions(model))
        if arguments.plot:
            write_plot(write, arguments.plot, model.plot())
    return [table.report(arguments.input), str(model.summary()), "wrote " + ", ".join(map(str, outputs))]


def run_transform(arguments: Namespace) -> list[str]:
    """Score, write the scores, and return the lines to report."""
    options = _run_options(arguments)
    model = load(arguments.model)
    if isinstance(model, ImageFPCA):
        return run_transform_images(model, arguments, options)
    if arguments.images:
        raise ValueError(f"{arguments.model} is a model of curves; leave out --images")
    tables = [arguments.output, arguments.fitted, arguments.imputed]
    check_formats(tables)
    outputs = [path for path in tables if path]
    if isinstance(model, FPCA | MultilevelFPCA) and names_of(_level(model)).axis.kind == "number":
        arguments.time_format = arguments.time_format or "number"  # as the model took them
    if isinstance(model, MultilevelFPCA) and not (arguments.subject and arguments.method == "blup"):
        raise ValueError(f"{arguments.model} is a multilevel model: it needs --subject, and --method blup")
    with drafting(outputs, [arguments.input, arguments.model]) as write, open_table(arguments) as table:
        scores = _transform(model, table, arguments, options)
        _write_curves(write, model, table, scores, arguments.output, arguments)
    return [table.report(arguments.input), "wrote " + ", ".join(map(str, outputs))]


def _run_options(arguments: Namespace) -> dict[str, Any]:
    """The options of both commands, once the flags about the input are found to agree."""
    has_labels = (arguments.id or arguments.subject or arguments.weight) and not is_netcdf(arguments.input)
    for is_wrong, message in [
        (
            arguments.visit and not arguments.subject,
            "--visit needs --subject; to ignore the column, use --drop",
        ),
        (arguments.value and not arguments.time, "--value needs --time"),
        (
            arguments.time and not (arguments.value or arguments.transpose),
            "--time needs --value, or --transpose",
        ),
        (
            arguments.value and not (arguments.id or arguments.subject),
            "a long table needs --id, to tell its curves apart",
        ),
        (arguments.transpose and arguments.value, "a long table has no use for --transpose; leave it out"),
        (
            arguments.transpose and has_labels,
            "with --transpose the header names the curves; leave out --id, --subject and --weight",
        ),
        (
            arguments.time_format not in (None, "excel", "number") and "%" not in arguments.time_format,
            "--time-format must be codes such as %d/%m/%Y, or 'excel', or 'number'",
        ),
        (
            arguments.delimiter not in (None, "tab", "\\t") and len(arguments.delimiter) != 1,
            "--delimiter must be one character or 'tab'",
        ),
    ]:
        if is_wrong:
            raise ValueError(message)
    if arguments.n_threads is not None:
        check_integer("n_threads", arguments.n_threads, 1)
    return {"n_threads": arguments.n_threads, "progress": arguments.progress}


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    options = {name: value for name in MODEL_OPTIONS if (value := getattr(arguments, name)) is not None}
    Options(**{name: value for name, value in options.items() if name in Options.__dataclass_fields__})
    for name, least, most in (
        ("knots", 1, MAX_KNOTS),
        ("degree", 0, MAX_DEGREE),
        ("penalty_order", 0, MAX_PENALTY_ORDER),
    ):
        check_integer(name, options.get(name, least), least, most)
    check_positive("period", options.get("period", 1))
    if arguments.subject and (arguments.robust or arguments.weight):
        raise ValueError(
            "a multilevel model takes neither --robust nor --weight; leave them out, or --subject"
        )
    if arguments.weighting and not arguments.subject:
        raise ValueError("--weighting needs --subject")
    return options | {"center": not arguments.no_center, **_run_options(arguments)}


def _fit(table: Table, arguments: Namespace, options: dict[str, Any]) -> Result:
    if table.ragged is not None:
        values, times, curves = table.ragged
        return fit_irregular(Named(values, table.remembered()), times, ids=curves, **options)
    options = options | {"adaptive": arguments.adaptive, "correlated_noise": arguments.correlated_noise}
    grid = table.times if table.is_grid else None
    Y: Any = Named(table.values, table.remembered())
    if len(table.values.shape) == 3:
        return fit_channels(Y, grid, robust=arguments.robust, **options)
    if arguments.subject:
        subject = table.labels["subject"]
        visit = table.labels.get("visit")
        return fit_multilevel(Y, subject, visit, grid, weighting=arguments.weighting or "curve", **options)
    return fit(Y, grid, robust=arguments.robust, sample_weight=table.weights, **options)


def _transform(model: Result, table: Table, arguments: Namespace, options: dict[str, Any]) -> Any:
    if isinstance(model, MultichannelFPCA):
        if table.ragged is not None or arguments.method != "blup":
            raise ValueError(
                f"{arguments.model} has several channels: it needs a 3-D array, and --method blup"
            )
        return model.transform(_in_grid_order(_first_grid(model), table), **options)
    level = _level(model)
    if arguments.value and isinstance(model, FPCA) and not _is_grid_of(level.t, table):
        if arguments.imputed:
            raise ValueError(_NO_GRID)
        if arguments.method != "blup":
            raise ValueError("curves that are not on the model's grid need --method blup")
        if table.ragged is None:
            return model.transform_irregular(table.values, [table.times] * len(table.values))
        return model.transform_irregular(*table.ragged[:2], ids=table.ragged[2])
    if table.ragged is not None:
        raise ValueError("a multilevel model needs curves on its grid")
    values = _in_model_order(level, table)
    if isinstance(model, FPCA):
        return model.transform(values, arguments.method, **options)
    return model.transform(values, table.labels["subject"], _visits(model, table), **options)


def _level(model: FPCA | MultilevelFPCA) -> FPCA:
    """What has the model's grid and names."""
    return model.within if isinstance(model, MultilevelFPCA) else model


def _first_grid(model: MultichannelFPCA) -> Floats:
    return next(iter(model.channels.values())).t


def _visits(model: MultilevelFPCA, table: Table) -> list[Any] | None:
    """A model from Python may have labels that are not text."""
    known = {str(label): label for label in model.visit_means or ()}
    return [known.get(label, label) for label in table.labels["visit"]] if "visit" in table.labels else None


def _is_grid_of(t: Floats, table: Table) -> bool:
    if table.times is None or len(table.times) != len(t):
        return False
    return bool((np.abs(as_times(table.times) - t) <= _ROUNDED * np.abs(np.gradient(t))).all())


def _has_grid(t: Floats) -> bool:
    return not np.array_equal(t, default_grid(len(t)))


def _in_grid_order(t: Floats, table: Table) -> Any:
    """An array's points in the order of the model's grid, by its coordinate or by --grid."""
    if not (table.is_grid and _has_grid(t)) or _is_grid_of(t, table):
        return table.values
    with unwarned():
        order = column_order(t, as_times(table.times))
    if order is not None:
        return table.values[..., order]
    warn(
        "the times are not those of the model, and the points are taken in the order given; if that is "
        "right, leave out --grid, or pass --header to ignore a coordinate"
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


def _write(write: Write, path: Path, labels: dict[str, list[str]], names: list[str], values: Floats) -> None:
    write(path, lambda draft: write_table(draft, path.suffix, labels, names, values))


def _write_curves(
    write: Write, model: Result, table: Table, scores: Any, path: Path | None, arguments: Namespace
) -> None:
    """The scores, the curves that they give, and the curves with their gaps filled."""
    blocks = {"score": scores}
    if isinstance(model, MultilevelFPCA):
        codes = encode_labels(table.labels["subject"], "subject", len(scores[1]))[1]
        blocks = {"between": scores[0][codes], "within": scores[1]}
    if path:
        _write(write, path, table.labels, *numbered(blocks))
    with threads(arguments.n_threads):
        if path := arguments.fitted:
            _write(write, path, table.labels, *_with_header(model, _fitted(model, table, blocks), path))
        if path := arguments.imputed:
            _write(write, path, table.labels, *_with_header(model, _imputed(model, table), path))


def _fitted(model: Result, table: Table, scores: dict[str, Floats]) -> ByChannel:
    if not isinstance(model, MultilevelFPCA):
        return model.inverse_transform(scores["score"])
    values = model.between.inverse_transform(scores["between"])
    values += model.within.inverse_transform(scores["within"])
    if model.visit_means:
        values += [model.visit_means[visit] - model.mean for visit in _visits(model, table) or ()]
    return values


def _imputed(model: Result, table: Table) -> ByChannel:
    if isinstance(model, MultichannelFPCA):
        return model.impute(_in_grid_order(_first_grid(model), table))
    if isinstance(model, FPCA):
        return model.impute(_in_model_order(model, table))
    return model.impute(_in_model_order(model.within, table), table.labels["subject"], _visits(model, table))


def _with_header(model: Result, curves: Any, path: Path) -> tuple[list[str], Floats]:
    """The names of the curves' columns, and the curves as a table; channels stay apart in an array file."""
    if isinstance(model, MultichannelFPCA):
        if path.suffix.lower() == ".npy" and not isinstance(curves, dict):
            return [], curves
        each = curves.values() if isinstance(curves, dict) else curves.swapaxes(0, 1)
        return numbered({f"channel_{k}": own for k, own in zip(model.channels, each, strict=True)})
    level = _level(model)
    columns = names_of(level).columns
    if columns is None:
        return _texts(level), curves
    return [f"{x:.15g}" if isinstance(x, float) else x for x in columns.tolist()], curves


def _texts(model: FPCA) -> list[str]:
    axis = names_of(model).axis
    return [repr(t) if axis.kind == "number" else axis.text(t) for t in model.t.tolist()]


def _functions(model: Result) -> tuple[dict[str, list[str]], list[str], Floats]:
    """A row for each point: its time, the mean and the eigenfunctions."""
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
