"""The flags of both commands, and those among them that say how to read the input."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from .._errors import check_integer

MODEL_OPTIONS: dict[str, tuple[type, str]] = {
    "n_components": (int, "how many components to keep; overrides --pve"),
    "pve": (float, "the share of variance to explain (default 0.99)"),
    "knots": (int, "the number of knot intervals (default: half the points, at most 100)"),
    "degree": (int, "the degree of the splines (default 3)"),
    "penalty_order": (int, "the order of the difference penalty (default 2)"),
    "period": (float, "make the splines periodic, with this period; of images, the last axis"),
    "smoothing": (float, "a fixed smoothing parameter (default: by cross-validation)"),
    "gcv_alpha": (float, "above 1, cross-validation smooths more"),
    "max_iter": (int, "the most iterations for filling gaps"),
    "tol": (float, "the change at which filling gaps stops"),
}


@dataclass(frozen=True)
class InputFlags:
    """How to read the file at `path`. Each other field is the flag of its name, whose help explains it.

    Attributes
    ----------
    is_for_fit
        Whether a model is to be fitted, which then takes its grid from the file.
    """

    path: Path
    is_for_fit: bool = True
    id: Sequence[str] = ()
    subject: str | None = None
    visit: str | None = None
    weight: str | None = None
    by: str | None = None
    drop: Sequence[str] = ()
    no_id: bool = False
    transpose: bool = False
    time: str | None = None
    value: str | None = None
    grid: str = ""
    grid_from_header: bool = False
    header: bool = False
    no_header: bool = False
    dataset: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    skip_rows: int = 0
    skip_footer: int = 0
    na: Sequence[str] = ()
    robust: bool = False
    n_threads: int | None = None
    progress: bool = False

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> "InputFlags":
        """The flags of a command, once they are found to agree."""
        given = {field.name: getattr(arguments, field.name, None) for field in fields(cls)}
        flags = cls(
            arguments.input, arguments.command == "fit", **{k: v for k, v in given.items() if v is not None}
        )
        flags._check()
        return flags

    @property
    def run_options(self) -> dict[str, Any]:
        """The options that every estimator and `transform` take."""
        return {"n_threads": self.n_threads, "progress": self.progress}

    def _check(self) -> None:
        has_labels = (self.id or self.subject or self.weight or self.by) and not is_netcdf(self.path)
        for is_wrong, message in [
            (self.visit and not self.subject, "--visit needs --subject; to ignore the column, use --drop"),
            (self.value and not self.time, "--value needs --time"),
            (self.time and not (self.value or self.transpose), "--time needs --value, or --transpose"),
            (
                self.value and not (self.id or self.subject),
                "a long table needs --id, to tell its curves apart",
            ),
            (self.transpose and self.value, "a long table has no use for --transpose; leave it out"),
            (
                self.transpose and has_labels,
                "with --transpose the header names the curves; leave out --id, --subject, --weight and --by",
            ),
            (
                self.time_format not in (None, "excel", "number") and "%" not in str(self.time_format),
                "--time-format must be codes such as %d/%m/%Y, or 'excel', or 'number'",
            ),
            (self.skip_footer < 0, "--skip-footer must be a number of lines, and not negative"),
            (
                self.delimiter not in (None, "tab", "\\t") and len(str(self.delimiter)) != 1,
                "--delimiter must be one character or 'tab'",
            ),
        ]:
            if is_wrong:
                raise ValueError(message)
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1)


def is_netcdf(path: Path) -> bool:
    """Whether the file has the suffix of netCDF."""
    return path.suffix.lower() == ".nc"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # or a new flag could break a script

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"face: error: {message} (see {self.prog} --help)\n")


class _AppendText(argparse.Action):
    """Appends the trimmed text. Before Python 3.13, argparse gives an empty list for the text "--"."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, [*getattr(namespace, self.dest), "--" if text == [] else text.strip()])


def make_parser() -> argparse.ArgumentParser:
    """The parser of both commands."""
    parser = _Parser(prog="face", description="Functional principal components of curves, one in each row.")
    parser.add_argument("--version", action="version", version=version("face-fpca"))
    commands = parser.add_subparsers(dest="command", required=True)

    fit = commands.add_parser("fit", help="fit a model and save it")
    _add_input(fit)
    fit.add_argument(
        "-o", "--output", type=Path, required=True, help="where to save the model (.npz); with --by, a folder"
    )
    fit.add_argument("--scores", type=Path, help="where to write the scores (.csv, .parquet or .npy)")
    fit.add_argument("--plot", type=Path, help="where to draw the result (.png, .pdf or .svg)")
    fit.add_argument("--functions", type=Path, help="where to write the mean and the eigenfunctions, by t")
    model = fit.add_argument_group("model")
    for name, (kind, text) in MODEL_OPTIONS.items():
        model.add_argument(
            "--" + name.replace("_", "-"), type=kind, metavar="N" if kind is int else "X", help=text
        )
    model.add_argument(
        "--adaptive", action="store_true", help="fit the noise, resolution and rank to the curves"
    )
    model.add_argument(
        "--correlated-noise",
        action="store_true",
        help="--adaptive, with noise that is correlated over a few points",
    )
    model.add_argument("--robust", action="store_true", help="resist spikes and outlying curves")
    model.add_argument("--weight", metavar="COLUMN", help="the weight of each curve")
    model.add_argument(
        "--weighting", choices=["curve", "subject"], help="what counts equally, with --subject"
    )
    model.add_argument("--by", metavar="COLUMN", help="fit a model to each group of curves, on all cores")
    model.add_argument("--no-center", action="store_true", help="take the curves as centred")

    transform = commands.add_parser("transform", help="score curves with a saved model")
    transform.add_argument("model", type=Path, help="a file that face fit wrote")
    _add_input(transform)
    transform.add_argument(
        "-o", "--output", type=Path, required=True, help="the scores (.csv, .parquet or .npy)"
    )
    transform.add_argument("--method", choices=["blup", "integral"], default="blup", help="the kind of score")

    for command in fit, transform:
        command.add_argument("--fitted", type=Path, help="where to write the denoised and filled curves")
        command.add_argument(
            "--imputed", type=Path, help="where to write the curves with only their gaps filled"
        )
        command.add_argument(
            "--diagnosis",
            type=Path,
            help="where to write each curve's distances, and whether it is an outlier",
        )
        command.add_argument(
            "--json", action="store_true", help="print the summary and the warnings as one JSON object"
        )
        command.add_argument(
            "--strict", action="store_true", help="make a warning a failure that writes nothing"
        )
        command.add_argument("--n-threads", type=int, metavar="N", help="at most this many threads")
        command.add_argument("--progress", action="store_true", help="show a progress bar")
    return parser


def given_flags(arguments: argparse.Namespace) -> list[str]:
    """The names of the optional flags that have another value than their default."""
    paths = ["model", "input"] if arguments.command == "transform" else ["input"]
    defaults = vars(make_parser().parse_args([arguments.command, *paths, "-o", "output"]))
    flags = defaults.keys() - {*paths, "output"}
    return [name for name, value in vars(arguments).items() if name in flags and value != defaults[name]]


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        help="the curves: .npy, .parquet, .h5, .nc, .xlsx, or else delimited text, perhaps .gz",
    )
    parser.add_argument(
        "--images", action="store_true", help="the input is a stack of images or volumes: .npy, .h5 or .nc"
    )
    columns = parser.add_argument_group("columns (COLUMN is a name, or a position from 1)")
    columns.add_argument(
        "--id",
        metavar="COLUMN",
        action="append",
        default=[],
        help="labels to copy to the scores; may be repeated; of images, the dimension that counts them",
    )
    columns.add_argument("--subject", metavar="COLUMN", help="subjects, for a multilevel model")
    columns.add_argument("--visit", metavar="COLUMN", help="visits, each with its own mean; needs --subject")
    columns.add_argument(
        "--drop", metavar="COLUMN", action="append", default=[], help="ignore; may be repeated"
    )
    columns.add_argument("--no-id", action="store_true", help="all other columns are data, however they look")
    columns.add_argument(
        "--transpose",
        action="store_true",
        help="curves are columns, after any column of times; or images are along the last axis",
    )
    columns.add_argument(
        "--time", metavar="COLUMN", help="the times of a long table, which has a row for each value"
    )
    columns.add_argument(
        "--value", metavar="COLUMN", help="the values of a long table; --id tells its curves apart"
    )
    columns.add_argument(
        "--grid",
        metavar="TIMES",
        help="the grid t, whatever the file's labels say: --grid=0.25,0.5,1 or a file with a time on each "
        "line",
    )
    header = columns.add_mutually_exclusive_group()
    header.add_argument("--grid-from-header", action="store_true", help="the first row is the grid t")
    header.add_argument("--header", action="store_true", help="the first row is names, even if numeric")
    header.add_argument("--no-header", action="store_true", help="the first row is a curve")
    files = parser.add_argument_group("file details, needed only where the file is ambiguous")
    files.add_argument("--dataset", help="the HDF5 data set, the netCDF variable, or the sheet of a workbook")
    files.add_argument("--encoding", help="of text, such as cp1252 (default: UTF-8, UTF-16 or UTF-32)")
    files.add_argument("--delimiter", help="the character between cells, or 'tab'")
    files.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    files.add_argument(
        "--time-format",
        metavar="FORMAT",
        help="of dates or times, such as %%d/%%m/%%Y; or 'excel' for day numbers, or 'number' for no date",
    )
    files.add_argument("--skip-rows", type=int, default=0, metavar="N", help="ignore the first N lines")
    files.add_argument(
        "--skip-footer", type=int, default=0, metavar="N", help="ignore the last N lines, empty or not"
    )
    files.add_argument(
        "--na",
        action=_AppendText,
        default=[],
        metavar="TEXT",
        help="a marker of missing values in a table, such as '***' or -999; may be repeated",
    )
