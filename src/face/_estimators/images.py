"""The adaptive fit of images and volumes."""

from collections.abc import Hashable, Sequence

from numpy.typing import ArrayLike

from .._errors import naming_points
from .._fitting.images.fit import fit_pixels
from .._inputs.arrays import check_enough_curves
from .._inputs.images import Coordinates, as_areas, as_axes, as_images, with_images_first
from .._inputs.options import Options
from .._inputs.weights import as_weights
from .._results.images import ImageFPCA
from .._runtime.threads import threads
from .._splines.lattice import Lattice
from .._summaries.views import find_mask, pixels_of
from .._typing import Curves


def fit_images(
    Y: Curves,
    axes: Sequence[ArrayLike | None] | None = None,
    *,
    dim: Hashable | None = None,
    weights: ArrayLike | None = None,
    period: Sequence[object] | None = None,
    n_components: int | None = None,
    pve: float = 0.99,
    center: bool = True,
    sample_weight: ArrayLike | None = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> ImageFPCA:
    """Smooth principal components of images or volumes, with a mask and gaps.

    This is ``fit(adaptive=True)`` with another smoother: each component gets its own λ along each axis, down
    to none. A large `Y` is read in place a few times, and more with gaps.

    Parameters
    ----------
    Y : array of shape (I, rows, columns) or (I, rows, columns, slices)
        NumPy, xarray, Dask, or anything sliceable such as a memory map, h5py or Zarr. Pixels that are NaN in
        every image are outside the mask. Other NaN are gaps, and are filled from the components and from the
        neighbouring pixels.
    axes : sequence of arrays, optional
        The coordinates of each axis, strictly rising or falling. For None, those of a DataArray, or else
        ``(arange(n) + 0.5) / n``.
    dim : str, optional
        The dimension of a DataArray that counts the images; the others are their axes, in order. By default
        it is the first, with a warning if that looks like an axis of a map, or if only another has dates.
    weights : array, optional
        The area of each pixel, such as ``cos(latitude)[:, None]``; an axis of length 1 is repeated, and a
        DataArray is matched by name. By default the product of the axes' spacings, which these replace.
    period : sequence, optional
        For each axis, its period or None, such as ``(None, 360)``. An axis that covers only part of its
        period keeps its two ends.
    n_components, pve, center, sample_weight, n_threads, progress
        As in `fit`.

    Returns
    -------
    ImageFPCA

    Notes
    -----
    Smoothing follows the rows and columns and stops at the mask, so a region one pixel wide is smoothed only
    along its length. There is no `robust` for images, and no value between pixels.

    The extra memory is about 70 numbers for each pixel, so it exceeds `Y` if the images are few. Gaps cost a
    solve for each image and component, which takes seconds if hundreds of each are followed.

    Examples
    --------
    >>> import numpy as np, face
    >>> rng = np.random.default_rng(0)
    >>> bump = np.outer(np.hanning(40), np.hanning(60))
    >>> Y = rng.normal(size=(50, 1, 1)) * bump + rng.normal(size=(50, 40, 60))
    >>> face.fit_images(Y).eigenfunctions.shape
    (1, 40, 60)
    """
    options = Options(n_components, pve, center=center, adaptive=True)
    Y = with_images_first(Y, dim)
    images = as_images(Y)
    check_enough_curves(images.shape[0])
    grids, periods = as_axes(Y, tuple(images.shape[1:]), axes, period)
    image_weights = as_weights(Y, sample_weight, images.shape[0])
    with threads(n_threads, progress=progress):
        mask = find_mask(images, image_weights)
        lattice = Lattice(grids, periods, mask, None if weights is None else as_areas(Y, weights, mask))
        with naming_points(lattice.place_of):
            fit = fit_pixels(pixels_of(images, mask), lattice, image_weights, options)
    return ImageFPCA(*fit, lattice, Coordinates.of(Y, mask.ndim))
