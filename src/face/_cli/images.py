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
from .._inputs.images import UNNAMED, descriptions_of, with_images_first
from .._results.images import ImageFPCA, counting_dim
from .._typing import Floats
from .arguments import InputFlags, is_netcdf
from .files import ARRAY_SUFFIXES, check_is_file, open_array
from .netcdf import labels_of, with_decoded_coordinates, with_stored_coordinates
from .outputs import Output, diagnosis_columns, diagnosis_output, table_output

IMAGE_FLAGS = {
    *("images", "dataset", "id", "transpose", "n_threads", "progress"),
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
def open_images(flags: InputFlags, model: ImageFPCA | None) -> Iterator["ImagesInput"]:
    """The images to fit, or to score with a `model`. They stay on disk, unless HDF5's must be turned."""
    path = flags.path
    check_is_file(path)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise ValueError(f"images are read from .npy, HDF5 or netCDF (.nc), and not from {path}")
    with open_array(path, flags.dataset, _DIMENSIONS) as (Y, group):
        if Y.ndim not in _DIMENSIONS:
            raise ValueError(f"a stack of images has 3 or 4 dimensions, but {path} has shape {Y.shape}")
        if flags.id and (len(flags.id) > 1 or flags.transpose or not _is_labelled(Y)):
            raise ValueError(
                "for images, one --id names the dimension of a netCDF variable that counts them, in place of "
                "--transpose; leave it out"
            )
        if _is_labelled(Y):
            dim = Y.dims[-1] if flags.transpose else next(iter(flags.id), None)
            stored = with_images_first(Y, dim) if dim or not model else Y
            dim = (model and counting_dim(model, stored)) or stored.dims[0]
            yield ImagesInput(with_decoded_coordinates(stored), flags, dim, stored, group)
        elif flags.transpose:
            yield ImagesInput(np.moveaxis(Y if isinstance(Y, np.ndarray) else unwrap(Y)[...], -1, 0), flags)
        else:
            yield ImagesInput(Y, flags)


@dataclass(frozen=True)
class ImagesInput:
    """The `Input` of images.

    Attributes
    ----------
    dim, stored, group
        For netCDF: the dimension that counts the images, Y under its undecoded coordinates, and its group.
    """

    Y: Any
    flags: InputFlags
    dim: Any = None
    stored: Any = None
    group: Any = None

    def labels(self) -> dict[str, list[str]]:
        """The coordinate that counts the images, if there is one."""
        return {"id": labels_of(self.stored[self.dim])} if self.dim and self.dim in self.Y.indexes else {}

    def report(self) -> str:
        """One line on what was read."""
        Y = self.Y
        shape = list(Y.shape)
        n_images = shape.pop(Y.dims.index(self.dim) if self.dim else 0)
        read = f"read {n_images:,} images of {' x '.join(map(str, shape))} pixels from {self.flags.path}"
        if _is_labelled(Y):
            return f"{read}; variable {Y.name}; an image for each {self.dim}"
        return read + (f"; data set {Y.name.lstrip('/')}" if hasattr(Y, "name") else "")

    def fit(self, options: dict[str, Any]) -> ImageFPCA:
        """The model. Any period is that of the last axis."""
        taken = {name: value for name, value in options.items() if name in ("n_components", "pve", "center")}
        period = [*[None] * (self.Y.ndim - 2), options.get("period")]
        return fit_images(self.Y, dim=self.dim, period=period, **taken, **self.flags.run_options)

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
            self._write_netcdf(model.to_xarray(), draft) if is_netcdf(path) else stack(draft, path)
        )

    def _output(self, images: Floats) -> Output:
        stack = table_output({}, [], images)
        return lambda draft, path: (
            self._write_netcdf(_as_variable(images, self.Y).to_dataset(), draft)
            if is_netcdf(path)
            else stack(draft, path)
        )

    def _write_netcdf(self, dataset: Any, draft: Path) -> None:
        if self.stored is not None:
            dataset = with_stored_coordinates(dataset, self.stored, self.group)
        dataset.to_netcdf(draft)


def _as_variable(images: Floats, Y: Any) -> Any:
    """The images under a netCDF input's labels. They are not packed, since they may pass its range."""
    xarray = import_extra("xarray", "cli")
    if not _is_labelled(Y):
        return xarray.DataArray(images, dims=UNNAMED[: images.ndim], name="Y")
    return xarray.DataArray(images, Y.coords, Y.dims, Y.name, descriptions_of(Y))
