"""The components and the spectrum of the prior, each refined in turn given the other.

Let V be the second moments of the coordinates, worth n curves. The spectrum v starts at σ², and each round

1. scales V by v^(-1/2) on both sides, and finds its eigenvalues above the Marchenko-Pastur edge;
2. makes each of their vectors, scaled back and smoothed, one of r components, whose variance is the spiked
   model's excess times its squared cosine;
3. takes for v a smooth, over log frequency, of what those leave of V's diagonal.

The prior's spectrum is widened by the share (r + 1) / (n - r), which estimating the components and the mean
adds to a prediction's variance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.decompose import decompose
from ..._model.posterior import NOISE_FLOOR, Prior
from ..._splines.space import Space
from ..._summaries.moments import Moments, SecondMoments
from ..._typing import Floats
from ..rank import bulk_edge, spiked_model
from .stationary import finer_than_splines, smooth_spectrum, stationary_prior

_ROUNDS = 5  # the components and the spectrum each depend on the other, and settle in about this many
# Against a flat spectrum every smooth direction is a component. So the first round allows this many, and
# each later one twice as many.
_FIRST_COMPONENTS = 6
_SLACK = 1.5  # a settled spectrum is lowered where it is over this many times the current one


class Part(NamedTuple):
    """A channel's space and σ²; and the share of its values that the moments stand for."""

    space: Space
    noise: float
    observed: float = 1.0


def estimate_prior(moments: Moments, noise: float, spectrum: Floats | None = None) -> Prior:
    """The prior for curves with these moments and this σ². A `spectrum` that has settled saves rounds."""
    space = moments.space
    noise = max(noise, NOISE_FLOOR * float(moments.variances.sum()))
    if noise == 0:
        return Prior(np.zeros((len(space.transform), 0)), 1.0)
    if spectrum is None:
        spectrum = settled_spectrum(moments, [Part(space, noise)])[0]
    prior = refine_prior(moments, noise, spectrum, _ROUNDS - 1)[0]
    assert prior.precision is not None
    return replace(prior, remainder=finer_than_splines(space, prior.precision))


def settled_spectrum(moments: SecondMoments, parts: Sequence[Part]) -> tuple[Floats, int]:
    """The spectrum for the last round, starting from the noise alone; and the number of that round."""
    spectrum = np.concatenate([np.full(len(space.s), noise) for space, noise, _ in parts])
    for n_round in range(_ROUNDS - 1):
        spectrum = split_covariance(moments, parts, spectrum, n_round)[1]
    return spectrum, _ROUNDS - 1


def refine_prior(
    moments: Moments, noise: float, spectrum: Floats, n_round: int
) -> tuple[Prior, Floats, float]:
    """The prior, the `spectrum` for the next round, and the most that estimation adds to its variances.

    The spectrum is each coordinate's variance apart from the components.
    A stationary process can absorb components that resemble waves, a little more in each round, to no
    gain. So after the first few rounds the spectrum that decides what is a component stays, unless it has
    become far too high.
    """
    loadings, better, uncertainty = split_covariance(moments, [Part(moments.space, noise)], spectrum, n_round)
    rest = stationary_prior(moments.space, better * (1 + uncertainty), noise)
    prior = replace(rest, loadings=np.hstack([moments.space.transform @ loadings, rest.loadings]))
    following = better if n_round < _ROUNDS - 1 else np.minimum(spectrum, _SLACK * better)
    return prior, following, float(uncertainty.max())


def split_covariance(
    moments: SecondMoments, parts: Sequence[Part], spectrum: Floats, n_round: int
) -> tuple[Floats, Floats, Floats]:
    """The components' loadings, the spectrum that they leave, and the share that estimation adds to it."""
    dof = moments.dof
    ratio = len(spectrum) / dof
    scale = np.sqrt(spectrum / moments.correction)
    most = min(int(dof // 2), _FIRST_COMPONENTS << min(n_round, _ROUNDS))
    pairs = decompose(moments.covariance.scaled(1 / scale), most)
    values = pairs.values[pairs.values > bulk_edge(ratio)]
    vectors = pairs.vectors(len(values))
    excess, squared_cosines = spiked_model(values, ratio)
    # A component with a squared cosine of 1/2 or more costs a full degree of freedom.
    counted = np.minimum(2 * squared_cosines, 1)
    n_components = float(counted.sum())

    shares = vectors**2 * counted
    explained = shares @ values
    left = np.maximum(moments.variances / scale**2 - explained, 0) * spectrum * dof / (dof - n_components)
    unexplained_shares = np.maximum(1 - shares.sum(axis=1), 0)

    better, shrinkage = np.ones((2, len(spectrum)))
    start = 0
    for space, noise, observed in parts:
        own = slice(start, start := start + len(space.s))
        better[own] = smooth_spectrum(
            space, left[own] / observed, unexplained_shares[own], noise, dof - n_components
        )
        if n_components > 0:
            smoothing = space.choose_for_noise(dof * explained[None, own], np.array([n_components]))
            shrinkage[own] = space.shrinkage(float(smoothing[0]))
    loadings = vectors * np.sqrt(excess * squared_cosines) * (np.sqrt(spectrum) * shrinkage)[:, None]
    return loadings, better, shrinkage * (n_components + 1) / (dof - n_components)
