"""Both commands, for a stack of images."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._estimators.images import fit_images
from .._inputs.arrays import is_instance, unwrap
from .._inputs.coordinates import UNNAMED
from .._results.images import ImageFPCA
from .._runtime.threads import threads
from .._typing import Floats
from .arguments import given_flags
from .files import ARRAY_SUFFIXES, check_is_file, open_array
from .netcdf import is_netcdf, labels_of
from .outputs import Write, check_formats, drafting, write_plot
from .writing import numbered, write_table

_FLAGS = {
    *("images", "dataset", "transpose", "n_threads", "progress"),
    *("n_components", "pve", "period", "no_center", "adaptive", "method"),
    *("scores", "plot", "functions", "fitted", "imputed"),
}
_DIMENSIONS = 3, 4


def run_fit_images(arguments: Namespace, options: dict[str, Any]) -> list[str]:
    """Fit, write the outputs, and return the lines to report."""
    stacks = [arguments.functions, arguments.fitted, arguments.imputed]
    _check(arguments, arguments.scores, stacks, arguments.plot)
    outputs = [path for path in (arguments.output, arguments.scores, *stacks, arguments.plot) if path]
    with drafting(outputs, [arguments.input]) as write, _open(arguments) as Y:
        period = [*[None] * (Y.ndim - 2), options.pop("period", None)]
        model = fit_images(Y, period=period, **options)
        write(arguments.output, model.save)
        _write_images(write, model, Y, model.scores, arguments.scores, arguments)
        if (path := arguments.functions) and is_netcdf(path):
            write(path, model.to_xarray().to_netcdf)
        elif path:
            _write_array(write, path, np.concatenate([model.mean[None], model.eigenfunctions]))
        if arguments.plot:
            write_plot(write, arguments.plot, model.plot())
        return [_report(Y, arguments.input), str(model.summary()), "wrote " + ", ".join(map(str, outputs))]


def run_transform_images(model: ImageFPCA, arguments: Namespace, options: dict[str, Any]) -> list[str]:
    """Score, write the outputs, and return the lines to report."""
    stacks = [arguments.fitted, arguments.imputed]
    _check(arguments, arguments.output, stacks)
    outputs = [path for path in (arguments.output, *stacks) if path]
    with drafting(outputs, [arguments.input, arguments.model]) as write, _open(arguments) as Y:
        scores = model.transform(Y, arguments.method, **options)
        _write_images(write, model, Y, scores, arguments.output, arguments)
        return [_report(Y, arguments.input), "wrote " + ", ".join(map(str, outputs))]


def _check(
    arguments: Namespace, scores: Path | None, stacks: list[Path | None], plot: Path | None = None
) -> None:
    if unused := ["--" + name.replace("_", "-") for name in given_flags(arguments) if name not in _FLAGS]:
        raise ValueError(f"images have no use for {', '.join(unused)}; leave that out")
    check_formats([scores], plot)
    for path in stacks:
        if path and is_netcdf(path):
            import_extra("xarray", "cli")
        elif path and path.suffix.lower() != ".npy":
            raise ValueError(f"cannot write images to {path}; use .npy or .nc")


def _is_labelled(Y: Any) -> bool:
    return is_instance(Y, "xarray", "DataArray")


@contextmanager
def _open(arguments: Namespace) -> Iterator[Any]:
    """The images, along the first axis. They stay on disk, unless an HDF5 data set must be turned."""
    path: Path = arguments.input
    check_is_file(path)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise ValueError(f"images are read from .npy, HDF5 or netCDF (.nc), and not from {path}")
    with open_array(path, arguments.dataset, _DIMENSIONS) as (Y, _):
        if Y.ndim not in _DIMENSIONS:
            raise ValueError(f"a stack of images has 3 or 4 dimensions, but {path} has shape {Y.shape}")
        if not arguments.transpose:
            yield Y
        elif _is_labelled(Y):
            yield Y.transpose(Y.dims[-1], ...)
        else:
            yield np.moveaxis(Y if isinstance(Y, np.ndarray) else unwrap(Y)[...], -1, 0)


def _report(Y: Any, path: Path) -> str:
    size = f"{Y.shape[0]:,} images of {' x '.join(map(str, Y.shape[1:]))} pixels"
    if _is_labelled(Y):
        return f"read {size} from {path}; variable {Y.name}; an image for each {Y.dims[0]}"
    return f"read {size} from {path}" + (f"; data set {Y.name.lstrip('/')}" if hasattr(Y, "name") else "")


def _write_images(
    write: Write, model: ImageFPCA, Y: Any, scores: Floats, path: Path | None, arguments: Namespace
) -> None:
    """The scores, the denoised images, and the images with their gaps filled."""
    if path:
        labels = {"id": labels_of(Y[Y.dims[0]])} if _is_labelled(Y) and Y.dims[0] in Y.indexes else {}
        write(path, lambda draft: write_table(draft, path.suffix, labels, *numbered({"score": scores})))
    for target, method in (arguments.fitted, model.predict), (arguments.imputed, model.impute):
        if not target:
            continue
        with threads(arguments.n_threads):
            images = method(Y)
        if is_netcdf(target):
            write(target, _as_variable(images, Y).to_netcdf)
        else:
            _write_array(write, target, images)


def _as_variable(images: Floats, Y: Any) -> Any:
    """Under the labels of any netCDF input, but not packed as that was: the values may pass its range."""
    xarray = import_extra("xarray", "cli")
    if not _is_labelled(Y):
        return xarray.DataArray(images, dims=UNNAMED[: images.ndim], name="Y")
    attributes = {name: Y.attrs[name] for name in ("units", "long_name", "standard_name") if name in Y.attrs}
    return xarray.DataArray(images, Y.coords, Y.dims, Y.name, attributes)


def _write_array(write: Write, path: Path, values: Floats) -> None:
    write(path, lambda draft: write_table(draft, ".npy", {}, [], values))
