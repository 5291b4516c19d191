"""A stack of images as the input of a command."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._estimators.images import fit_images
from .._inputs.arrays import is_instance, unwrap
from .._inputs.images import UNNAMED
from .._results.images import ImageFPCA
from .._typing import Floats
from .arguments import InputFlags, is_netcdf
from .files import ARRAY_SUFFIXES, check_is_file, open_array
from .netcdf import labels_of
from .outputs import Output, diagnosis_columns, diagnosis_output, table_output

IMAGE_FLAGS = {
    *("images", "dataset", "transpose", "n_threads", "progress"),
    *("n_components", "pve", "period", "no_center", "adaptive", "method"),
    *("scores", "plot", "functions", "fitted", "imputed", "diagnosis", "json", "strict"),
}
_DIMENSIONS = 3, 4


def check_image_formats(paths: list[Path | None]) -> None:
    """Refuse a suffix under which images cannot be written."""
    for path in paths:
        if path and is_netcdf(path):
            import_extra("xarray", "cli")
        elif path and path.suffix.lower() != ".npy":
            raise ValueError(f"cannot write images to {path}; use .npy or .nc")


def _is_labelled(Y: Any) -> bool:
    return is_instance(Y, "xarray", "DataArray")


@contextmanager
def open_images(flags: InputFlags) -> Iterator["ImagesInput"]:
    """The images, along the first axis. They stay on disk, unless an HDF5 data set must be turned."""
    path = flags.path
    check_is_file(path)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise ValueError(f"images are read from .npy, HDF5 or netCDF (.nc), and not from {path}")
    with open_array(path, flags.dataset, _DIMENSIONS) as (Y, _):
        if Y.ndim not in _DIMENSIONS:
            raise ValueError(f"a stack of images has 3 or 4 dimensions, but {path} has shape {Y.shape}")
        if not flags.transpose:
            yield ImagesInput(Y, flags)
        elif _is_labelled(Y):
            yield ImagesInput(Y.transpose(Y.dims[-1], ...), flags)
        else:
            yield ImagesInput(np.moveaxis(Y if isinstance(Y, np.ndarray) else unwrap(Y)[...], -1, 0), flags)


@dataclass(frozen=True)
class ImagesInput:
    """The `Input` of images."""

    Y: Any
    flags: InputFlags

    def labels(self) -> dict[str, list[str]]:
        """The coordinate that counts the images, if there is one."""
        Y = self.Y
        return {"id": labels_of(Y[Y.dims[0]])} if _is_labelled(Y) and Y.dims[0] in Y.indexes else {}

    def report(self) -> str:
        """One line on what was read."""
        Y = self.Y
        read = (
            f"read {Y.shape[0]:,} images of {' x '.join(map(str, Y.shape[1:]))} pixels from {self.flags.path}"
        )
        if _is_labelled(Y):
            return f"{read}; variable {Y.name}; an image for each {Y.dims[0]}"
        return read + (f"; data set {Y.name.lstrip('/')}" if hasattr(Y, "name") else "")

    def fit(self, options: dict[str, Any]) -> ImageFPCA:
        """The model. Any period is that of the last axis."""
        taken = {name: value for name, value in options.items() if name in ("n_components", "pve", "center")}
        period = [*[None] * (self.Y.ndim - 2), options.get("period")]
        return fit_images(self.Y, period=period, **taken, **self.flags.run_options)

    def fitted_scores(self, model: ImageFPCA) -> Floats:
        """The scores of the fitted images."""
        return model.scores

    def transform(self, model: ImageFPCA, method: Any) -> Floats:
        """The scores."""
        return model.transform(self.Y, method, **self.flags.run_options)

    def score_columns(self, model: ImageFPCA, scores: Floats) -> dict[str, Floats]:
        """The scores under their name."""
        return {"score": scores}

    def fitted(self, model: ImageFPCA, columns: dict[str, Floats]) -> Output:
        """The denoised images, laid out as the input's are."""
        return self._output(model.predict(self.Y))

    def imputed(self, model: ImageFPCA) -> Output:
        """The images with their gaps filled."""
        return self._output(model.impute(self.Y))

    def diagnosis(self, model: ImageFPCA) -> Output:
        """Each image's distances, and the verdict."""
        return diagnosis_output(self.labels(), diagnosis_columns(model.diagnose(self.Y)))

    def functions(self, model: ImageFPCA) -> Output:
        """The whole result in netCDF, or else the mean and then the eigenfunctions."""
        stack = table_output({}, [], np.concatenate([model.mean[None], model.eigenfunctions]))
        return lambda draft, path: (
            model.to_xarray().to_netcdf(draft) if is_netcdf(path) else stack(draft, path)
        )

    def _output(self, images: Floats) -> Output:
        stack = table_output({}, [], images)
        return lambda draft, path: (
            _as_variable(images, self.Y).to_netcdf(draft) if is_netcdf(path) else stack(draft, path)
        )


def _as_variable(images: Floats, Y: Any) -> Any:
    """The images under a netCDF input's labels. They are not packed, since they may pass its range."""
    xarray = import_extra("xarray", "cli")
    if not _is_labelled(Y):
        return xarray.DataArray(images, dims=UNNAMED[: images.ndim], name="Y")
    attributes = {name: Y.attrs[name] for name in ("units", "long_name", "standard_name") if name in Y.attrs}
    return xarray.DataArray(images, Y.coords, Y.dims, Y.name, attributes)
