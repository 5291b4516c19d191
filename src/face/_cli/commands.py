"""What each command does. Curves and images take the same steps, and differ only in their `Input`."""

from argparse import Namespace
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from .._errors import check_integer, check_positive
from .._inputs.options import Options
from .._kernels.bspline import MAX_DEGREE
from .._results.fpca import FPCA, names_of
from .._results.images import ImageFPCA
from .._results.load import load
from .._results.multilevel import MultilevelFPCA
from .._results.regression import Regression
from .._runtime.threads import threads
from .._splines.basis import MAX_KNOTS, MAX_PENALTY_ORDER
from .._typing import Floats
from .arguments import MODEL_OPTIONS, InputFlags, given_flags
from .curves import level_of, open_curves
from .images import IMAGE_FLAGS, check_image_formats, open_images
from .outputs import Output, Write, check_formats, drafting, numbered, table_output, write_plot


class Input(Protocol):
    """The curves or the images of a file, and what a model of their kind makes of them."""

    def labels(self) -> dict[str, list[str]]:
        """The labels that go beside the scores, by their roles."""

    def report(self) -> str:
        """One line on what was read."""

    def fit(self, options: dict[str, Any]) -> Any:
        """The model, by the estimator that suits the input."""

    def transform(self, model: Any, method: str) -> Any:
        """The scores, as the model's `transform` gives them."""

    def score_columns(self, model: Any, scores: Any) -> dict[str, Floats]:
        """The scores with a row for each curve or image, under the names of their columns."""

    def fitted(self, model: Any, columns: dict[str, Floats]) -> Output:
        """The denoised curves or images that these `score_columns` give."""

    def imputed(self, model: Any) -> Output:
        """The curves or images with their gaps filled."""

    def functions(self, model: Any) -> Output:
        """The mean and the eigenfunctions."""


def run_fit(arguments: Namespace) -> list[str]:
    """Fit, write the outputs, and return the lines to report."""
    options = _fit_options(arguments)
    flags = InputFlags.of(arguments)
    by_point = [arguments.functions, arguments.fitted, arguments.imputed]
    opened = _checked_input(arguments, flags, arguments.images, arguments.scores, by_point, arguments.plot)
    outputs = [path for path in (arguments.output, arguments.scores, *by_point, arguments.plot) if path]
    with drafting(outputs, [flags.path]) as write, opened as data:
        model = data.fit(options | flags.run_options)
        write(arguments.output, lambda draft, _: model.save(draft))
        scores = (
            (model.between.scores, model.within.scores) if isinstance(model, MultilevelFPCA) else model.scores
        )
        _write_results(write, data, model, scores, arguments.scores, arguments)
        if arguments.functions:
            write(arguments.functions, data.functions(model))
        if arguments.plot:
            write_plot(write, arguments.plot, model.plot())
        return [data.report(), str(model.summary()), "wrote " + ", ".join(map(str, outputs))]


def run_transform(arguments: Namespace) -> list[str]:
    """Score, write the outputs, and return the lines to report."""
    flags = InputFlags.of(arguments)
    model = load(arguments.model)
    if isinstance(model, Regression):
        raise ValueError(f"{arguments.model} is a regression, which has no components to score curves on")
    if arguments.images and not isinstance(model, ImageFPCA):
        raise ValueError(f"{arguments.model} is a model of curves; leave out --images")
    if isinstance(model, FPCA | MultilevelFPCA) and names_of(level_of(model)).axis.kind == "number":
        flags = replace(flags, time_format=flags.time_format or "number")  # as the model took them
    by_point = [arguments.fitted, arguments.imputed]
    opened = _checked_input(arguments, flags, isinstance(model, ImageFPCA), arguments.output, by_point)
    if isinstance(model, MultilevelFPCA) and not (flags.subject and arguments.method == "blup"):
        raise ValueError(f"{arguments.model} is a multilevel model: it needs --subject, and --method blup")
    outputs = [path for path in (arguments.output, *by_point) if path]
    with drafting(outputs, [flags.path, arguments.model]) as write, opened as data:
        _write_results(
            write, data, model, data.transform(model, arguments.method), arguments.output, arguments
        )
        return [data.report(), "wrote " + ", ".join(map(str, outputs))]


def _checked_input(
    arguments: Namespace,
    flags: InputFlags,
    are_images: bool,
    scores: Path | None,
    by_point: list[Path | None],
    plot: Path | None = None,
) -> AbstractContextManager[Input]:
    """The input, not yet opened, once the flags and the formats of the outputs are found to suit its kind."""
    if not are_images:
        check_formats([scores, *by_point], plot)
        return open_curves(flags, needs_grid=bool(arguments.imputed))
    if unused := [
        "--" + name.replace("_", "-") for name in given_flags(arguments) if name not in IMAGE_FLAGS
    ]:
        raise ValueError(f"images have no use for {', '.join(unused)}; leave that out")
    check_formats([scores], plot)
    check_image_formats(by_point)
    return open_images(flags)


def _write_results(
    write: Write, data: Input, model: Any, scores: Any, path: Path | None, arguments: Namespace
) -> None:
    """The scores, what they predict, and the input with its gaps filled, as far as each is asked for."""
    columns = data.score_columns(model, scores)
    if path:
        write(path, table_output(data.labels(), *numbered(columns)))
    with threads(arguments.n_threads):
        if arguments.fitted:
            write(arguments.fitted, data.fitted(model, columns))
        if arguments.imputed:
            write(arguments.imputed, data.imputed(model))


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    """The checked options of the model, before any file is read."""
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
    switches = {name: getattr(arguments, name) for name in ("adaptive", "correlated_noise", "weighting")}
    return options | switches | {"center": not arguments.no_center}
