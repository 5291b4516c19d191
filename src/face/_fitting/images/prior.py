"""The prior that fills the gaps of images: the components, and a field for what those leave."""

import numpy as np

from ..._model.patches import MOST_CORRELATED, ImagePrior
from ..._summaries.completed import some_rows
from ..._summaries.reading import in_memory
from ..._typing import Floats, Integers
from ..adaptive.block import Block
from ..adaptive.loadings import Loadings
from ..adaptive.point_noise import pool
from ..adaptive.separation import Separation
from ..adaptive.start import Sample
from ..repeats import distinct_curves, spaced
from .domain import Surface

_SAMPLED = 2**15  # values, from at least
_FEWEST = 4  # so many images, show how neighbours are correlated


def first_prior(observed: Sample, domain: Surface) -> ImagePrior:
    """With no components."""
    summary = observed.summary
    seen = summary.column_weights()
    variances = pool(summary.squares / seen, max(seen.mean() - 1, 1), observed.least_noise, observed.domain)
    residuals = in_memory(some_rows(observed.Y, _some_images(observed))) - summary.shift
    return _prior(domain, summary.shift, np.empty((0, len(variances))), variances, residuals)


def prior_of(
    observed: Sample, domain: Surface, block: Block, found: Separation, loadings: Loadings
) -> ImagePrior:
    """That of a fit of the `observed` images, once they were completed."""
    sample = block.sample
    # Trailing components of few images are peculiar to them and predict badly, so they join the field.
    root = loadings.root[: block.most_taken]
    taken = found.rotation[: len(root)]
    rows = _some_images(sample)
    residuals = in_memory(some_rows(observed.Y, rows))
    residuals -= sample.summary.shift
    residuals -= block.scores[:, rows].T @ taken.T @ taken @ block.loadings
    # A new image leaves more than the fitted ones do.
    variances = block.residuals_by_point(taken) / (1 - len(root) / (block.n_curves + 1))
    # A pixel that only the held-out images have keeps their mean, since its neighbours' may be far off.
    mean = (
        loadings.mean
        if sample.shares is None
        else np.where(sample.shares, loadings.mean, observed.summary.shift)
    )
    return _prior(domain, mean, root, variances, residuals)


def _some_images(sample: Sample) -> Integers:
    """Of all sizes."""
    summary = sample.summary
    rows = distinct_curves(summary.projections, summary.counts(), summary.present_weights())[0]
    return np.sort(rows[spaced(len(rows), max(_SAMPLED // len(summary.shift), _FEWEST))])


def _prior(domain: Surface, mean: Floats, root: Floats, variances: Floats, residuals: Floats) -> ImagePrior:
    lattice = domain.lattice
    spread = np.sqrt(variances)
    sequence = np.arange(lattice.size)[domain.sequence]
    pixels = sequence[spaced(lattice.size, _SAMPLED // len(residuals))]
    correlations = np.zeros(len(lattice.long_axes))
    for axis, after in enumerate(lattice.neighbours[:, 1, pixels]):
        here, next_to = (residuals[:, own] / spread[own] for own in (pixels, after))
        is_pair = ~np.isnan(here + next_to) & (after != pixels)
        first, second = here[is_pair], next_to[is_pair]
        correlations[axis] = 2 * (first @ second) / (first @ first + second @ second + 1e-300)
    return ImagePrior(lattice, mean, root, spread, correlations.clip(0, MOST_CORRELATED))
