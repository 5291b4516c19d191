"""The result of `fit_images`."""

from functools import partial
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import import_extra
from .._inputs.arrays import as_scores, is_dask
from .._inputs.coordinates import Coordinates
from .._inputs.images import as_images
from .._inputs.options import check_method
from .._model.images import ImageModel, expected_products
from .._runtime.threads import threads
from .._summaries.images import map_images, naming_pixels, pixels_of
from .._summaries.reading import in_memory
from .._typing import Arrays, Curves, Flags, Floats
from . import archive, tables
from .image_format import images_from_arrays, images_to_arrays
from .immutable import Immutable
from .plots.maps import plot_maps


class ImageFPCA(Immutable):
    """Principal components of images or volumes, as `fit_images` and `load` return them.

    Immutable and picklable, with no reference to the images. There are I images and N components, and
    ``shape`` stands for that of one image. Images are NaN outside the mask. Methods that take images `Y`
    accept gaps, treat one image as a stack of one, and match a DataArray's pixels by their labels.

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
        Its mean over the pixels; `to_xarray` has the map.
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
    _model: ImageModel
    _coordinates: Coordinates

    def __init__(self, model: ImageModel, scores: Floats, coordinates: Coordinates) -> None:
        lattice = model.prior.lattice
        components = model.components
        for axis in lattice.axes:
            axis.setflags(write=False)
        self._freeze(
            _model=model,
            _coordinates=coordinates,
            axes=lattice.axes,
            mask=lattice.mask,
            weights=lattice.images(lattice.areas),
            mean=lattice.images(model.prior.mean),
            eigenfunctions=lattice.images(components.coefficients),
            eigenvalues=components.values,
            scores=scores,
            explained_variance_ratio=components.values / components.total,
            noise_variance=float(model.noise.mean()),
            smoothing=model.smoothing,
            n_components=len(components.values),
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

    def transform(
        self,
        Y: Curves,
        method: Literal["blup", "integral"] = "blup",
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> Floats:
        """Scores of images. Values outside the mask are ignored.

        Parameters
        ----------
        Y : array of shape ``(n, *shape)``
            Anything that `fit_images` reads. A Dask array gives a lazy Dask array.
        method, n_threads, progress
            As in `FPCA.transform`.

        Returns
        -------
        ndarray of shape (n, N)
        """
        check_method(method)
        images = as_images(self._coordinates.aligned(Y)[0], self.mask.shape)
        if is_dask(images):
            return map_images(partial(self.transform, method=method), images, (self.n_components,))
        model = self._model
        rows = (
            model.scoring if method == "blup" else model.components.coefficients * model.prior.lattice.areas
        )
        with threads(n_threads, progress=progress), naming_pixels(self.mask):
            return expected_products(model.prior, pixels_of(images, self.mask), rows)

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
        given = as_scores(scores, self.n_components)
        with threads():
            pixels = given @ self._model.components.coefficients[: given.shape[1]]
        pixels += self._model.prior.mean
        return self._model.prior.lattice.images(pixels)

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
        Y, restore = self._coordinates.aligned(Y)
        images = as_images(Y, self.mask.shape)
        if is_dask(images):
            return restore(map_images(self.predict, images, self.mask.shape))
        return restore(self.inverse_transform(self.transform(images)))

    @overload
    def impute(self, Y: Curves, *, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def impute(self, Y: Curves, *, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def impute(self, Y: Curves, *, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """`Y` with its observed values kept, and each gap inside the mask replaced by its posterior mean.

        Unlike `predict`, it uses the components that `pve` left out, and the pixels around a gap.

        Parameters
        ----------
        Y : array of shape ``(n, *shape)``
            A Dask array gives lazy Dask arrays.
        return_std : bool
            Also give the standard deviation of a new observation in each gap, and 0 at the other pixels.

        Returns
        -------
        filled : ndarray of shape ``(n, *shape)``
            Laid out as in `predict`.
        std : ndarray of shape ``(n, *shape)``
            Only with `return_std`.
        """
        Y, restore = self._coordinates.aligned(Y)
        images = as_images(Y, self.mask.shape)
        imputed = partial(self._imputed, with_std=bool(return_std))
        shape = 1 + bool(return_std), *self.mask.shape
        both = map_images(imputed, images, shape) if is_dask(images) else imputed(images)
        return (restore(both[:, 0]), restore(both[:, 1])) if return_std else restore(both[:, 0])

    def _imputed(self, images: Any, with_std: bool) -> Floats:
        """For each image, the filled one and any deviations."""
        both = np.empty((images.shape[0], 1 + with_std, *self.mask.shape))
        filled = both[:, 0]
        with threads(), naming_pixels(self.mask):
            filled[:] = in_memory(pixels_of(images, np.ones_like(self.mask))).reshape(filled.shape)
            fill = self._model.prior.fill(pixels_of(filled, self.mask))
        is_gap = np.isnan(filled) & self.mask
        filled[is_gap] = fill.values
        if with_std:
            both[:, 1] = np.where(self.mask, 0, np.nan)
            both[:, 1][is_gap] = np.sqrt(fill.variances)
        return both

    def summary(self) -> tables.Table:
        """The fit and its components, as a table that prints in a terminal and shows in a notebook."""
        facts = tables.describe_images(self._model)
        return tables.summary_table(facts, {"": (self.eigenvalues, self.explained_variance_ratio)})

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
            "noise_variance": (dims, self._model.prior.lattice.images(self._model.noise)),
            "weights": (dims, self.weights),
            "mask": (dims, self.mask),
        }
        coordinates: dict[str, Any] = dict(zip(dims, self.axes, strict=True)) | self._coordinates.variables
        coordinates["component"] = np.arange(1, self.n_components + 1)
        # The result's own names win over any coordinate that has one of them.
        kept = {name: values for name, values in coordinates.items() if name not in variables}
        return import_extra("xarray", "xarray").Dataset(variables, kept).copy(deep=True)

    def save(self, path: archive.StrPath) -> None:
        """Write the model to `path` as a versioned .npz with no pickle, atomically; `load` reads it."""
        archive.write(path, "ImageFPCA", self._to_arrays())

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
        return plot_maps(self._model, self._coordinates, ax, n_components)

    def _to_arrays(self) -> Arrays:
        return images_to_arrays(self._model, self.scores, self._coordinates)

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "ImageFPCA":
        return cls(*images_from_arrays(arrays))
