"""The result of `fit_images`."""

from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import import_extra, naming_points
from .._inputs.arrays import as_scores, is_dask, is_instance
from .._inputs.images import Coordinates, as_images
from .._inputs.names import Names
from .._model.limits import Report
from .._model.model import Model
from .._runtime.threads import threads
from .._splines.lattice import Lattice, Pixels
from .._summaries.chunks import map_curves
from .._summaries.reading import in_memory
from .._summaries.views import images_of, pixels_of
from .._typing import Arrays, Curves, Flags, Floats, Sliceable
from . import tables
from .format import coordinates_from_arrays, coordinates_to_arrays, fit_from_arrays, fit_to_arrays
from .plots.maps import plot_maps
from .result import Given, OneLevel


class ImageFPCA(OneLevel[Floats]):
    """Principal components of images or volumes, as `fit_images` and `load` return them.

    Immutable and picklable, with no reference to the images. There are I images and N components, and
    ``shape`` stands for that of one image. Images are NaN outside the mask. Methods that take images `Y`
    accept gaps, treat one image as a stack of one, and match a DataArray's pixels by their labels. They
    ignore values outside the mask, and give images that are laid out as `Y` is.

    Attributes
    ----------
    axes : tuple of ndarray
        The coordinates of each axis.
    mask : ndarray of bool, of shape ``shape``
        True at the pixels that were fitted.
    weights, mean : ndarray of shape ``shape``
        The area of each pixel, and a smooth of the mean image.
    eigenfunctions : ndarray of shape ``(N, *shape)``
        Orthonormal under `weights`. The first large swing of each, from where the axes start, is positive.
    scores : ndarray of shape (I, N)
        ``transform`` of the fitted images.
    noise_variance : float
        The noise's variance, as a mean over the pixels; `to_xarray` has the map.
    smoothing : ndarray
        For each axis, the median of the components' λ, on the scale of its pixels.
    eigenvalues, explained_variance_ratio, n_components, n_curves, n_iter, converged
        As in `FPCA`.
    """

    axes: tuple[Floats, ...]
    mask: Flags
    weights: Floats
    mean: Floats
    eigenfunctions: Floats
    eigenvalues: Floats
    scores: Floats
    explained_variance_ratio: Floats
    noise_variance: float
    smoothing: Floats
    n_components: int
    n_curves: int
    n_iter: int
    converged: bool
    _lattice: Lattice
    _coordinates: Coordinates

    def __init__(
        self, model: Model, scores: Floats, report: Report, lattice: Lattice, coordinates: Coordinates
    ) -> None:
        super().__init__(
            model,
            scores,
            report,
            Names(),
            _lattice=lattice,
            _coordinates=coordinates,
            axes=lattice.axes,
            mask=lattice.mask,
            weights=lattice.images(lattice.areas),
            mean=lattice.images(model.mean.coefficients),
            eigenfunctions=lattice.images(model.components.coefficients),
            noise_variance=model.noise_variance,
            smoothing=model.smoothing,
            n_curves=model.n_curves,
            n_iter=model.n_iter,
            converged=model.converged,
        )

    def __repr__(self) -> str:
        return (
            f"ImageFPCA(n_curves={self.n_curves}, shape={self.mask.shape}, n_components={self.n_components}, "
            f"explained={self.explained_variance_ratio.sum():.1%}, noise_variance={self.noise_variance:.3g}"
            f"{'' if self.converged else ', converged=False'})"
        )

    def inverse_transform(self, scores: ArrayLike) -> Floats:
        """The mean plus `scores` times the eigenfunctions.

        Parameters
        ----------
        scores : array of shape (n, N)
            Or only the first few columns, to leave the later components out.

        Returns
        -------
        ndarray of shape ``(n, *shape)``
        """
        return self._in_fitted_form(self._pixels(as_scores(scores, self.n_components)))

    def predict(self, Y: Curves) -> Floats:
        """The images that the kept components give: ``inverse_transform(transform(Y))``.

        They are denoised and have no gaps. To keep the observed values and fill the gaps best, use `impute`.

        Parameters
        ----------
        Y : array of shape ``(n, *shape)``
            A Dask array gives a lazy Dask array.

        Returns
        -------
        ndarray of shape ``(n, *shape)``
            Laid out as `Y` is, so that ``Y.copy(data=model.predict(Y))`` is a DataArray again.
        """
        curves, restore = self._given(Y)
        return restore(
            map_curves(self._predicted, curves, curves.shape[1])
            if is_dask(curves)
            else self._predicted(curves)
        )

    def to_xarray(self) -> Any:
        """The result as an xarray Dataset, under the dimensions and coordinates of a fitted DataArray.

        Returns
        -------
        xarray.Dataset
            With ``mean``, ``eigenfunctions``, ``scores``, ``eigenvalues``, ``explained_variance_ratio``,
            ``noise_variance``, ``weights`` and ``mask``. Its ``component`` counts from 1.
        """
        first, *dims = self._coordinates.dims
        variables = {
            "mean": (dims, self.mean),
            "eigenfunctions": (["component", *dims], self.eigenfunctions),
            "scores": ([first, "component"], self.scores),
            "eigenvalues": ("component", self.eigenvalues),
            "explained_variance_ratio": ("component", self.explained_variance_ratio),
            "noise_variance": (
                dims,
                self._in_fitted_form(self.noise_variance * self._model.design.relative_noise()),
            ),
            "weights": (dims, self.weights),
            "mask": (dims, self.mask),
        }
        coordinates: dict[str, Any] = dict(zip(dims, self.axes, strict=True))
        for name, (along, values) in self._coordinates.variables.items():
            coordinates[name] = along, values, self._coordinates.descriptions.get(name)
        coordinates["component"] = np.arange(1, self.n_components + 1)
        # The result's own names win over any coordinate that has one of them.
        kept = {name: values for name, values in coordinates.items() if name not in variables}
        return import_extra("xarray", "xarray").Dataset(variables, kept).copy(deep=True)

    def plot(self, ax: Any = None, *, n_components: int = 3) -> NDArray[Any]:
        """Draw the mean and the components as maps; for a volume, a few slices of each along its last axis.

        A component is drawn as the change that one standard deviation of its score makes, in the units of Y.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each map, in that order; further maps are left out. A new figure by default.
        n_components : int
            How many components to show at most.

        Returns
        -------
        1-D ndarray of Axes
        """
        return plot_maps(self._model, self._lattice, self._coordinates, ax, n_components)

    def _pixels(self, scores: Floats) -> Floats:
        with threads():
            pixels = scores @ self._model.components.coefficients[: scores.shape[1]]
        pixels += self._model.mean_values
        return pixels

    def _predicted(self, curves: Sliceable) -> Floats:
        return self._pixels(self._scores_of(curves))

    def _given(self, Y: Curves) -> Given[Floats]:
        aligned, restore = self._coordinates.aligned(Y, self.axes)
        pixels = pixels_of(as_images(aligned, self.mask.shape), self.mask)
        return Given(pixels, lambda rows: restore(self._in_fitted_form(rows)))

    def _in_fitted_form(self, rows: Floats) -> Floats:
        return images_of(rows, self._lattice)

    def _with_other_values(self, Y: Curves, given: Given[Floats], filled: Floats) -> Floats:
        """The filled images, with the values that Y has outside the mask."""
        if self.mask.all():
            return given.restore(filled)
        aligned, restore = self._coordinates.aligned(Y, self.axes)
        whole: Any = pixels_of(as_images(aligned, self.mask.shape), np.ones_like(self.mask))
        whole = whole if is_dask(whole) else in_memory(whole)
        return restore(
            np.where(self.mask, self._in_fitted_form(filled), whole.reshape(len(whole), *self.mask.shape))
        )

    def _points(self) -> tuple[Floats, ...]:
        return self.axes

    def _row_labels(self, Y: Any) -> Any:
        dim = counting_dim(self, Y)
        return Y.indexes[dim].to_numpy() if dim is not None and dim in Y.indexes else None

    def _naming_points(self) -> AbstractContextManager[None]:
        return naming_points(self._lattice.place_of)

    def _overlaps(self, other: Self, count: int) -> Floats:
        if len(self.axes) != len(other.axes) or not all(map(np.array_equal, self.axes, other.axes)):
            raise ValueError("the two results have different axes, so their signs cannot be compared")
        products = self.eigenfunctions[:count] * other.eigenfunctions[:count] * self.weights
        return np.asarray(products[:, self.mask & other.mask].sum(axis=1))

    def _with_model(self, model: Model, scores: Floats) -> Self:
        return type(self)(model, scores, self._report, self._lattice, self._coordinates)

    def _facts(self) -> list[str]:
        lattice = self._lattice
        shape = " x ".join(map(str, lattice.shape))
        inside = f", of which {lattice.size:,} are inside the mask" * (lattice.size < lattice.mask.size)
        return [f"{self.n_curves:,} images of {shape} pixels{inside}", tables.describe_fit(self._model)]

    def _to_arrays(self) -> Arrays:
        arrays = fit_to_arrays(self._model, self.scores, self._report)
        return arrays | coordinates_to_arrays(self._coordinates)

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "ImageFPCA":
        model, scores, report = fit_from_arrays(arrays)
        if scores is None or not isinstance(model.design, Pixels):
            raise ValueError("it has no scores, or no mask")
        lattice = model.design.lattice
        return cls(
            model, scores, report, lattice, coordinates_from_arrays(arrays, (len(scores), *lattice.shape))
        )


def counting_dim(result: ImageFPCA, Y: Any) -> Any:
    """The dimension of a DataArray that counts its images for this result, or None if it has none."""
    dims = Y.dims if is_instance(Y, "xarray", "DataArray") else ()
    others = [dim for dim in dims if dim not in result._coordinates.pixel_dims(Y)]
    return others[0] if len(others) == 1 else None
