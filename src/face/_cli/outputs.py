"""The paths that a command writes: checked before anything is read, and replaced only if all goes well."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .._errors import import_extra
from .._results.archive import replacing
from .writing import SUFFIXES, Output

Write = Callable[[Path, Output], None]


def check_formats(tables: list[Path | None], plot: Path | None = None) -> None:
    """Refuse a suffix that cannot be written."""
    for path in tables:
        if path and path.suffix.lower() not in SUFFIXES:
            raise ValueError(f"cannot write {path} as {path.suffix}; use .csv, .tsv, .parquet or .npy")
        if path and path.suffix.lower() == ".parquet":
            import_extra("pyarrow", "cli")
    if plot:
        import_extra("matplotlib", "plot").use("agg")
        known = import_extra("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
        if plot.suffix and plot.suffix[1:].lower() not in known:
            raise ValueError(f"cannot draw {plot} as {plot.suffix}; use .png, .pdf or .svg")


def write_plot(write: Write, path: Path, axes: Any) -> None:
    """Write the figure that has these axes."""
    write(path, lambda draft, _: axes.flat[0].figure.savefig(draft, format=path.suffix[1:] or "png"))


@contextmanager
def drafting(outputs: list[Path], inputs: list[Path]) -> Iterator[Write]:
    """Gives `write(path, output)`, which has `output` fill a draft. Drafts are moved in at the end."""
    taken = [path.resolve() for path in inputs]
    for path in outputs:
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite an input or another output; choose another name")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only; make it writable, or choose another name")
        taken.append(path.resolve())

    with ExitStack() as stack:
        drafts = {path: stack.enter_context(replacing(path)) for path in outputs}

        def write(path: Path, output: Output) -> None:
            try:
                output(drafts[path], path)
            except OSError as error:  # which would name the draft
                raise OSError(f"cannot write {path}: {error.strerror or error}") from error

        for path in outputs:
            write(path, lambda draft, _: draft.touch())
        yield write
