"""Which directions of a block stand above the noise.

The same rule is applied to three views of the loadings, each to what the last one left: with the noise made
even, which is the most telling; as measured, so that nothing which PCA would find is taken for noise; and
smoothed, where faint smooth components show.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.eigen import falling_pairs
from ..._linalg.products import gram
from ..._typing import Floats
from ..noise import is_even
from ..rank import noise_limit
from .block import Block

_PASSES = 3  # of estimating the noise from what the components leave, and counting them again
_LONE_POINTS = 4  # so many of the noisiest points are lone peaks, if they have
_LONE_HEIGHT = 1.5  # this many times the noise of the next
_SPARE = 2  # directions of each view that are followed, though they do not yet stand out


@dataclass(frozen=True)
class Separation:
    """A block, turned so that its clear components come first.

    Attributes
    ----------
    rotation, n_clear
        The clear components by size, and then the others.
    noise
        The factor b of each point.
    whitened, coordinates
        The inner products and the coordinates of the loadings over √b. If all the components were clear early
        on, the first are under too much noise, and the second are None.
    nearest
        For each view, the directions that came nearest to being clear.
    """

    rotation: Floats
    n_clear: int
    noise: Floats
    whitened: Floats
    coordinates: Floats | None
    nearest: tuple[Floats, Floats, Floats]

    @property
    def clear(self) -> Floats:
        """The first rows of `rotation`."""
        return self.rotation[: self.n_clear]


def separate(block: Block) -> Separation:
    """Count the components and estimate the noise in turns, starting from too much noise or from the last."""
    sample = block.sample
    # Values that were filled in have no noise.
    shares = np.ones(len(sample.quadrature)) if sample.shares is None else sample.shares

    def limit(n_taken: int, variances: Floats) -> float:
        return noise_limit(block.profile_after(n_taken), variances)

    noise = block.noise.by_point
    n_taken = 0 if noise is None else -1
    if noise is None:
        noise = block.noise_by_point(np.empty((0, len(block))))
    for n_pass in range(_PASSES + 1):
        whitened = gram(block.loadings, 1 / noise)
        clear, others = _split(whitened, limit(n_taken, shares[sample.domain.sequence][max(n_taken, 0) :]))
        rough, measured = others[:_SPARE], others[:0]
        if len(others) and not is_even(noise):
            variances = _without_lone_peaks(sample.quadrature * noise * shares)
            more, others = _split(block.quadrature_gram, limit(len(clear), variances), others)
            clear = np.concatenate([clear, more])
            measured = others[:_SPARE]
        # A few more components hardly change the noise, unless they leave few degrees of freedom.
        slack = max(n_taken, 0) // 4 if len(clear) + n_taken // 4 < block.most_taken else 0
        if min(len(clear), block.most_taken) <= n_taken + slack or n_pass == _PASSES:
            break
        n_taken = min(len(clear), block.most_taken)
        noise = block.noise_by_point(block.by_size(clear)[:n_taken] if n_taken < len(clear) else clear)
        if not len(others):
            break

    coordinates = None
    if len(others):
        coordinates = sample.coordinates_of(block.loadings / np.sqrt(noise))
        shrinkage = sample.revealing_shrinkage(_variances_left(block, coordinates, clear, others, noise))
        smoothers = [np.minimum(2 * shrinkage, 1)]  # with many curves, a slight loss would hide a component
        if len(noise) > 2 * len(shrinkage):
            smoothers.insert(0, np.ones(len(shrinkage)))
        for kept in smoothers:
            more, others = _split(gram(coordinates, kept), limit(len(clear), kept * shares.max()), others)
            clear = np.concatenate([clear, more])
    rotation = np.concatenate([block.by_size(clear), block.by_size(others)])
    return Separation(rotation, len(clear), noise, whitened, coordinates, (rough, measured, others[:_SPARE]))


def _variances_left(
    block: Block, coordinates: Floats, clear: Floats, others: Floats, noise: Floats
) -> Floats:
    """About what the clear components leave of the variance of each coordinate, over that of the noise."""
    if is_even(noise):
        taken = (clear @ coordinates) ** 2
        left = (block.sample.moments.variances / noise[0] - taken.sum(axis=0)) / block.noise_left(clear)
        return np.asarray(
            left + (1 / (taken.sum(axis=1) + 1e-300)) @ taken
        )  # with the noise that went with them
    # The summary is not of whitened curves, so the variances must come from the loadings.
    by_chance = np.vdot(others @ block.errors, others)
    return np.asarray(1 + ((others @ coordinates) ** 2).sum(axis=0) - by_chance)


def _without_lone_peaks(variances: Floats) -> Floats:
    """Much noise at a few points may be a narrow feature, so those points must not raise the edge."""
    place = len(variances) - 1 - min(_LONE_POINTS, len(variances) // 8)
    usual = np.partition(variances, place)[place]
    return np.where(variances > _LONE_HEIGHT * usual, usual, variances)


def _split(gram: Floats, limit: float, among: Floats | None = None) -> tuple[Floats, Floats]:
    """The eigenvectors above the limit, and the others, as rows; within the span of any `among`."""
    values, vectors = falling_pairs(gram if among is None else among @ gram @ among.T)
    turned = vectors if among is None else vectors @ among
    count = int(np.count_nonzero(values > limit))
    return turned[:count], turned[count:]
