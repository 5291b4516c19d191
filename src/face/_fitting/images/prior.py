"""The prior that fills the gaps of images: the components, and a field for what those leave."""

import numpy as np

from ..._model.patches import MOST_CORRELATED, ImagePrior
from ..._typing import Floats
from ..adaptive.noise import pool
from ..adaptive.sample import Sample
from ..adaptive.signal import Signal
from ..repeats import spaced
from .domain import Surface

_SAMPLED = 2**15  # values, from at least
_FEWEST = 4  # so many images, show how neighbours are correlated


def first_prior(observed: Sample, domain: Surface) -> ImagePrior:
    """With no components."""
    summary = observed.summary
    seen = summary.column_weights()
    variances = pool(summary.squares / seen, max(seen.mean() - 1, 1), observed.least_noise, observed.domain)
    residuals = observed.some_curves(_count(observed))[1]
    return _prior(domain, summary.shift, np.empty((0, len(variances))), variances, residuals)


def prior_of(observed: Sample, domain: Surface, sample: Sample, signal: Signal) -> ImagePrior:
    """The prior from a fit to the `sample`, which holds the `observed` images once they were completed."""
    noise = signal.noise
    # Trailing components of few images are peculiar to them and predict badly, so they join the field.
    root = signal.root[: len(noise.taken.vectors)]
    residuals = sample.some_residuals(_count(sample), noise.taken, signal.weights)
    # A new image leaves more than the fitted ones do.
    variances = pool(noise.residuals, noise.dof, sample.least_noise, domain)
    variances /= 1 - len(root) * float(signal.weights @ signal.weights)
    # A pixel that only the held-out images have keeps their mean, since its neighbours' may be far off.
    mean = signal.mean.rows[0]
    if sample.shares is not None:
        mean = np.where(sample.shares, mean, observed.summary.shift)
    return _prior(domain, mean, root, variances, residuals)


def _count(sample: Sample) -> int:
    """How many images are sampled for the residuals from which the prior is estimated."""
    return max(_SAMPLED // len(sample.quadrature), _FEWEST)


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
