"""A fitted model of images, on the pixels inside their mask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs.arrays import LARGEST_SUM
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.completed import completed
from .._summaries.products import sum_over_points
from .._summaries.reading import over_curves
from .._summaries.summary import warn_if_empty
from .._typing import Block, Floats, Integers, Sliceable
from .components import Components
from .patches import ImagePrior

_FEWEST = 16  # images that are completed at once, so that threads can share them


@dataclass(frozen=True)
class ImageModel:
    """The prior has the lattice and the mean.

    Attributes
    ----------
    components
        Their coefficients are their values at the pixels.
    scoring
        Rows whose products with a complete image, less the mean, are its scores.
    noise, smoothing
        The noise's variance at each pixel, and the median λ along each axis.
    """

    prior: ImagePrior
    components: Components
    scoring: Floats
    noise: Floats
    smoothing: Floats
    n_curves: int
    n_iter: int = 0
    converged: bool = True


def expected_products(prior: ImagePrior, Y: Sliceable, rows: Floats) -> Floats:
    """The products of each image, less the mean, with these rows; with gaps, their expectation."""
    if not Y.shape[0]:
        return np.empty((0, len(rows)))
    ones = np.ones(Y.shape[1])

    def of_block(values: Block, places: slice) -> tuple[Floats, Integers]:
        products, squares = sum_over_points(values, prior.mean, rows, ones)
        counts = np.full(len(values), len(ones))
        for few in batches(len(values), max(BATCH_VALUES // len(ones), _FEWEST)):
            if not (squares[few] < LARGEST_SUM).all():
                fill = prior.fill_block(values[few], slice(places.start + few.start, None))
                whole = completed(values[few], fill.counts, fill.values)
                products[:, few] = sum_over_points(whole, prior.mean, rows)[0]
                counts[few] -= fill.counts
        return products, counts

    def joined(parts: Sequence[tuple[Floats, Integers]]) -> tuple[Floats, Integers]:
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    products, counts = over_curves(Y, of_block, joined)
    warn_if_empty(counts)
    return np.ascontiguousarray(products.T)
