"""What each command does. Curves and images take the same steps, and differ only in their `Input`."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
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
from .groups import open_groups, saving_models
from .images import IMAGE_FLAGS, check_image_formats, open_images
from .outputs import Output, Write, check_formats, drafting, model_output, numbered, table_output, write_plot
from .report import Report, figures_of, summary_of


class Input(Protocol):
    """The curves or the images of a file, and what a model of their kind makes of them."""

    def labels(self) -> dict[str, list[str]]:
        """The labels that go beside the scores, by their roles."""

    def report(self) -> str:
        """One line on what was read."""

    def fit(self, options: dict[str, Any]) -> Any:
        """The model, by the estimator that suits the input."""

    def fitted_scores(self, model: Any) -> Any:
        """The scores that a new model has, as its `transform` would give them."""

    def score_columns(self, model: Any, scores: Any) -> dict[str, Floats]:
        """The scores with a row for each curve or image, under the names of their columns."""

    def fitted(self, model: Any, columns: dict[str, Floats]) -> Output:
        """The denoised curves or images that these `score_columns` give."""

    def imputed(self, model: Any) -> Output:
        """The curves or images with their gaps filled."""

    def diagnosis(self, model: Any) -> Output:
        """The distances of each curve or image from the model, and the verdict."""

    def functions(self, model: Any) -> Output:
        """The mean and the eigenfunctions."""


class ScorableInput(Input, Protocol):
    """An `Input` that one saved model can score. Groups are not, since each has a model of its own."""

    def transform(self, model: Any, method: str) -> Any:
        """The scores, as the model's `transform` gives them."""


def run_fit(arguments: Namespace, approve: Callable[[], None]) -> Report:
    """Fit, and write the outputs unless `approve` raises once they are drafted."""
    options = _fit_options(arguments)
    flags = InputFlags.of(arguments)
    by_point = [arguments.functions, arguments.fitted, arguments.imputed]
    by_curve = [arguments.scores, arguments.diagnosis]
    whole = _checked_input(arguments, flags, None, by_curve, by_point, arguments.plot)
    opened: AbstractContextManager[Input] = open_groups(flags) if flags.by else whole
    others = [path for path in (*by_curve, *by_point, arguments.plot) if path]
    outputs = [arguments.output, *others]
    with (
        drafting(others if flags.by else outputs, [flags.path]) as write,
        opened as data,
        ExitStack() as stack,
    ):
        model = data.fit(options | flags.run_options)
        if flags.by:
            stack.enter_context(saving_models(model, arguments.output, [flags.path, *others]))
        else:
            write(arguments.output, model_output(model))
        _write_results(write, data, model, data.fitted_scores(model), arguments.scores, arguments)
        if arguments.functions:
            write(arguments.functions, data.functions(model))
        if arguments.plot:
            write_plot(write, arguments.plot, model.plot())
        approve()
        return Report(data.report(), [summary_of(model)], figures_of(model), outputs)


def run_transform(arguments: Namespace, approve: Callable[[], None]) -> Report:
    """Score, and write the outputs unless `approve` raises once they are drafted."""
    flags = InputFlags.of(arguments)
    model = load(arguments.model)
    if isinstance(model, Regression):
        raise ValueError(f"{arguments.model} is a regression, which has no components to score curves on")
    if arguments.images and not isinstance(model, ImageFPCA):
        raise ValueError(f"{arguments.model} is a model of curves; leave out --images")
    if isinstance(model, FPCA | MultilevelFPCA) and names_of(level_of(model)).axis.kind == "number":
        flags = replace(flags, time_format=flags.time_format or "number")  # as the model took them
    by_point = [arguments.fitted, arguments.imputed]
    by_curve = [arguments.output, arguments.diagnosis]
    opened = _checked_input(arguments, flags, model, by_curve, by_point)
    if isinstance(model, MultilevelFPCA) and not (flags.subject and arguments.method == "blup"):
        raise ValueError(f"{arguments.model} is a multilevel model: it needs --subject, and --method blup")
    outputs = [path for path in (*by_curve, *by_point) if path]
    with drafting(outputs, [flags.path, arguments.model]) as write, opened as data:
        _write_results(
            write, data, model, data.transform(model, arguments.method), arguments.output, arguments
        )
        approve()
        return Report(data.report(), [], figures_of(model), outputs)


def _checked_input(
    arguments: Namespace,
    flags: InputFlags,
    model: Any,
    by_curve: list[Path | None],
    by_point: list[Path | None],
    plot: Path | None = None,
) -> AbstractContextManager[ScorableInput]:
    """The input, not yet opened, once the flags and the formats of the outputs are found to suit its kind.

    That is the kind of the `model` that is to score it, if there is one.
    """
    if not (arguments.images or isinstance(model, ImageFPCA)):
        check_formats([*by_curve, *by_point], plot)
        needing_grid = [f"--{name}" for name in ("imputed", "diagnosis") if getattr(arguments, name)]
        return open_curves(flags, needing_grid)
    if unused := [
        "--" + name.replace("_", "-") for name in given_flags(arguments) if name not in IMAGE_FLAGS
    ]:
        raise ValueError(f"images have no use for {', '.join(unused)}; leave that out")
    check_formats(by_curve, plot)
    check_image_formats(by_point)
    return open_images(flags, model)


def _write_results(
    write: Write, data: Input, model: Any, scores: Any, path: Path | None, arguments: Namespace
) -> None:
    """Write those that are asked for of the scores, their predictions, the filled input and the diagnosis."""
    columns = data.score_columns(model, scores)
    if path:
        write(path, table_output(data.labels(), *numbered(columns)))
    with threads(arguments.n_threads):
        if arguments.fitted:
            write(arguments.fitted, data.fitted(model, columns))
        if arguments.imputed:
            write(arguments.imputed, data.imputed(model))
        if arguments.diagnosis:
            write(arguments.diagnosis, data.diagnosis(model))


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
    if arguments.by and (arguments.subject or arguments.plot):
        raise ValueError("--by takes neither --subject nor --plot; leave them out, or fit one group")
    if arguments.by and (arguments.output.suffix == ".npz" or arguments.output.is_file()):
        raise ValueError(
            f"with --by, -o is a folder for the models, and not a file such as {arguments.output}"
        )
    if arguments.weighting and not arguments.subject:
        raise ValueError("--weighting needs --subject")
    switches = {name: getattr(arguments, name) for name in ("adaptive", "correlated_noise", "weighting")}
    return options | switches | {"center": not arguments.no_center}
