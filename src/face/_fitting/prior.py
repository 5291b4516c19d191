"""The prior that fills gaps and gives bands, from the moments of curves.

A sample covariance predicts badly: its trailing components are noise, and it has no variance at all
outside the span of the curves. So the prior has three parts, all chosen from the data:

- the components that stand above the Marchenko-Pastur edge, shrunk, and smoothed with their own λ;
- a stationary process for the rest, whose spectrum is a smooth of what those components leave;
- the variance that estimating the components and the mean adds.

Let V be the second moments of the coordinates, worth n curves. The spectrum v starts at σ², and each round

1. scales V by v^(-1/2) on both sides, and finds its eigenvalues above the Marchenko-Pastur edge;
2. makes each of their vectors, scaled back and smoothed, one of r components, whose variance is the spiked
   model's excess times its squared cosine;
3. takes for v a smooth, over log frequency, of what those leave of V's diagonal.

The prior's spectrum is widened by the share (r + 1) / (n - r), which estimating the components and the mean
adds to a prediction's variance.

The stationary part's precision is Σ θ_k F_k'F_k for k = 0 to 3, where the filter F_k takes k differences of
neighbouring coefficients and 3 - k averages. Each filter passes its own range of frequencies, so such a sum
can be white, or as rough as Brownian motion, or twice smoother, each with any range.

Coordinate j then has about the variance σ² (1 + 1 / Q_jj), and θ ≥ 0 fits that to the spectrum by Whittle's
likelihood.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._inputs.labels import Groups
from .._kernels import whittle
from .._linalg.decompose import decompose
from .._model.posterior import NOISE_FLOOR, Prior
from .._splines.band import to_band
from .._splines.basis import Basis
from .._splines.design import Design
from .._splines.space import Space
from .._summaries.moments import Moments, SecondMoments
from .._typing import Floats
from .rank import bulk_edge, spiked_model

_ROUNDS = 5  # the components and the spectrum each depend on the other, and settle in about this many
# Against a flat spectrum every smooth direction is a component. So the first round allows this many, and
# each later one twice as many.
_FIRST_COMPONENTS = 6
_SLACK = 1.5  # a settled spectrum is lowered where it is over this many times the current one

_BANDWIDTH = 0.15  # of the smoother of the spectrum, in log frequency
_BIN = _BANDWIDTH / 4  # coordinates nearer than this are pooled, so the cost is linear in c
_LEAST_WEIGHT = 1e-3  # where components explain all the coordinates nearby, the spectrum falls to the noise
_MAX_CONDITION = 1e8  # of the precision; beyond it a banded solve would lose half its digits
_FILTERS = np.array([[1, 3, 3, 1], [2, 2, -2, -2], [4, -4, -4, 4], [8, -24, 24, -8]]) / 8
_WHITE = np.array([1, 3 / 4, 3 / 16, 1 / 64])  # the θ that gives independent coefficients
_MOST_VARIANCE = 10  # no frequency gets more than this many times the spectrum's peak, so Q is regular
_SPAN = _FILTERS.shape[1]
# The roughest two coordinates are spikes at the ends, which the grid hardly sees. No stationary process gives
# them enough variance, so they are left out of its fit, and are components if they stand out from the noise.
_END_COORDINATES = 2
_END_MARGIN = 1.5
_OCTAVE = np.array([0.25, 0.5])  # of the highest frequency of the splines; above it they fall short of waves
_ON_A_KNOT = 1e-9  # of the domain
_PINNED = 1e30  # a precision that holds a coefficient at zero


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
    return _with_remainder(refine_prior(moments, noise, spectrum, _ROUNDS - 1)[0], space)


def quick_prior(moments: Moments, noise: float, observed: float = 1.0) -> Prior:
    """Much the same as `estimate_prior`, from one round if the spectrum stays near the noise, or else two.

    If the moments are those of filled curves, `observed` is the share of their values that was not filled.
    """
    space, parts = moments.space, [Part(moments.space, noise, observed)]
    loadings, spectrum, uncertainty = split_covariance(moments, parts, np.full(len(space.s), noise), 0)
    if loadings.shape[1] == _FIRST_COMPONENTS or spectrum.max() > _SLACK * noise:
        loadings, spectrum, uncertainty = split_covariance(moments, parts, spectrum, _ROUNDS // 2)
    return _with_remainder(_prior_of_parts(space, loadings, spectrum * (1 + uncertainty), noise), space)


def _with_remainder(prior: Prior, space: Space) -> Prior:
    assert prior.precision is not None
    return replace(prior, remainder=finer_than_splines(space, prior.precision))


def _prior_of_parts(space: Space, loadings: Floats, spectrum: Floats, noise: float) -> Prior:
    """The prior whose coordinates have these loadings, and beside them this spectrum."""
    rest = stationary_prior(space, spectrum, noise)
    return replace(rest, loadings=np.hstack([space.transform @ loadings, rest.loadings]))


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
    prior = _prior_of_parts(moments.space, loadings, better * (1 + uncertainty), noise)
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
    pairs = decompose(moments.covariance.scaled(1 / scale), most, limit=bulk_edge(ratio))
    values, vectors = pairs.values, pairs.vectors(len(pairs.values))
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
        block = slice(start, start := start + len(space.s))
        better[block] = smooth_spectrum(
            space, left[block] / observed, unexplained_shares[block], noise, dof - n_components
        )
        if n_components > 0:
            smoothing = space.choose_for_noise(dof * explained[None, block], np.array([n_components]))
            shrinkage[block] = space.shrinkage(float(smoothing[0]))
    loadings = vectors * np.sqrt(excess * squared_cosines) * (np.sqrt(spectrum) * shrinkage)[:, None]
    return loadings, better, shrinkage * (n_components + 1) / (dof - n_components)


class _Bins:
    """A space's coordinates in bins of log frequency, with what smoothing and fitting a spectrum need."""

    def __init__(self, space: Space) -> None:
        self.frequency = np.log1p(space.ranks)
        codes = np.cumsum(np.diff(self.frequency // _BIN, prepend=-1) > 0) - 1
        self.groups = Groups(codes, int(codes[-1]) + 1)
        sizes = self.groups.sizes(np.ones(len(codes)))
        self.centres = self.groups.sizes(self.frequency) / sizes
        self.kernel = np.exp(-0.5 * (np.subtract.outer(self.centres, self.centres) / _BANDWIDTH) ** 2)

        basis = space.design.basis
        self.scales = _scales(space.design)
        self.rescaling = _rescaling(self.scales, space.design.width)
        # This takes a row of a stationary precision to the inverse of the splines' spectrum in the `_OCTAVE`.
        lags = np.arange(space.design.width)
        waves = (2 - (lags == 0)) * np.cos(np.pi * np.outer(_OCTAVE, lags))
        self.in_octave = waves / np.sinc(_OCTAVE / 2)[:, None] ** (2 * space.design.order)
        has_ends = not basis.periodic and len(codes) > 4 * _END_COORDINATES
        self.regular = np.ones(len(codes))  # the weight of each coordinate in the fit
        self.regular[len(codes) - 2 * _END_COORDINATES * has_ends :] = _LEAST_WEIGHT**2
        self.counts = self.groups.sizes(self.regular)
        # Across a hole the coordinates are only extrapolated, and that must not count as their size.
        lacking = (space.design.gram_band[:, :1] == 0) & (not basis.periodic)
        counted = next(_filtered(basis, lacking.astype(float))) == 0
        counted |= not counted.any()
        filtered = _filtered(basis, space.transform * self.scales[:, None])
        squares = np.column_stack([np.einsum("aj,aj->j", x * counted, x) for x in filtered])
        self.responses = self.groups.sums(squares * self.regular[:, None]) / self.counts[:, None]


def smooth_spectrum(space: Space, variances: Floats, shares: Floats, noise: float, dof: float) -> Floats:
    """Smooth variances / shares over log frequency. An excess over the noise counts beyond its error."""
    bins = space.derived(_Bins)
    pooled_shares = bins.groups.sizes(shares)
    weight = bins.kernel @ pooled_shares + _LEAST_WEIGHT
    standard_error = np.sqrt(2 / dof * (bins.kernel**2 @ pooled_shares)) / weight
    smooth = np.maximum(bins.kernel @ bins.groups.sizes(variances) / weight - standard_error * noise, noise)
    return np.asarray(np.interp(bins.frequency, bins.centres, smooth))


def stationary_prior(space: Space, spectrum: Floats, noise: float) -> Prior:
    """The prior under which the coordinates have about these variances, noise included."""
    bins = space.derived(_Bins)
    basis = space.design.basis
    if basis.periodic:
        tied = _periodic_prior(basis, _fit(bins, spectrum, noise), space.design.width, noise)
        assert tied.precision is not None
        return Prior(tied.loadings / bins.scales[:, None], noise, tied.precision * bins.rescaling)
    excess = spectrum[-_END_COORDINATES:] - _END_MARGIN * noise
    ends = space.transform[:, -_END_COORDINATES:][:, excess > 0] * np.sqrt(excess[excess > 0])
    return Prior(ends, noise, banded_precision(space, spectrum, noise))


def banded_precision(space: Space, spectrum: Floats, noise: float) -> Floats:
    """The banded part alone, which knows of no period and gives the very ends too little variance."""
    bins = space.derived(_Bins)
    bands = _filter_bands(*bins.rescaling.shape).reshape(-1, len(_FILTERS))
    return np.asarray((bands @ _fit(bins, spectrum, noise)).reshape(bins.rescaling.shape) * bins.rescaling)


def finer_than_splines(space: Space, precision: Floats) -> Floats:
    """`Prior.remainder`: the spectrum of the process with this precision, continued beyond the splines.

    It goes on as a power law, which falls at least as fast as that of Brownian motion.
    """
    bins = space.derived(_Bins)
    middle = (len(precision) - precision.shape[1]) // 2
    if middle < precision.shape[1]:  # every row is one of the ends'
        return np.zeros(len(precision))
    lower, upper = (1 / bins.in_octave.dot(precision[middle] / bins.rescaling[middle])).tolist()
    decay = max(math.log2(lower / upper), 2)
    outside = space.spare_points / space.n_points
    return np.asarray(outside * upper * _OCTAVE[1] ** decay / (decay - 1) / bins.scales**2)


def _fit(bins: _Bins, spectrum: Floats, noise: float) -> Floats:
    relative = bins.groups.sizes(bins.regular * spectrum / noise) / bins.counts
    theta = whittle.fit(bins.responses, np.maximum(relative, 1), bins.counts)
    theta = np.maximum(theta, _WHITE / (_MOST_VARIANCE * relative.max() * (bins.responses[0] @ _WHITE)))
    theta = np.minimum(theta, _MAX_CONDITION * theta[0] / (_FILTERS**2).sum(axis=1))
    return np.asarray(theta)


def _scales(design: Design) -> Floats:
    """The root of the precision that the points under each spline have, relative to the typical one.

    The process is stationary once multiplied by these, as the error of an estimate is: where the knots are
    close or the points noisy, the coefficients vary more.
    """
    basis = design.basis
    n_intervals = basis.size - basis.degree
    # A point that lies on a knot belongs to the later interval, however its time was rounded.
    intervals = np.searchsorted(basis.edges[1:-1], basis.position(design.t) + _ON_A_KNOT)
    masses = np.bincount(intervals, design.point_weights, n_intervals)
    seen = np.flatnonzero(masses)
    logarithms = np.interp(np.arange(n_intervals), seen, np.log(masses[seen]))
    padded = np.pad(logarithms - logarithms.mean(), basis.degree, mode="wrap" if basis.periodic else "edge")
    return np.exp(np.convolve(padded, np.ones(design.order) / design.order, "valid") / 2)


def _rescaling(scales: Floats, width: int) -> Floats:
    """The factors that turn the precision of coefficients times `scales` into that of the coefficients."""
    later = np.lib.stride_tricks.sliding_window_view(np.append(scales, np.ones(width - 1)), width)
    return np.asarray(scales[:, None] * later)


def _filtered(basis: Basis, coefficients: Floats) -> Iterator[Floats]:
    """Each filter applied down the columns of `coefficients`."""
    if basis.periodic:
        padded = coefficients[np.arange(basis.n_free + _SPAN - 1) % basis.n_free]
    else:
        padded = np.pad(coefficients, ((0, max(_SPAN - len(coefficients), 0)), (0, 0)))
    length = len(padded) - _SPAN + 1
    for stencil in _FILTERS:
        yield np.asarray(sum(entry * padded[a : a + length] for a, entry in enumerate(stencil)))


@lru_cache(maxsize=4)
def _filter_bands(size: int, width: int) -> Floats:
    """The band of F_k'F_k, with k along the last axis. Fewer than four coefficients are padded with zeros."""
    padded = max(size, _SPAN)
    bands = np.zeros((padded, width, len(_FILTERS)))
    for a in range(_SPAN):
        bands[a : padded - _SPAN + 1 + a, : _SPAN - a] += (_FILTERS[:, a, None] * _FILTERS[:, a:]).T
    bands[np.add.outer(np.arange(padded), np.arange(width)) >= size] = 0
    return bands[:size]


def _periodic_prior(basis: Basis, theta: Floats, width: int, noise: float) -> Prior:
    """Round a period the precision has corners. So the coefficients at the seam become components, and the
    banded part is the process given them, which is zero at the seam.
    """  # noqa: D205
    size = basis.n_free
    first_row = np.zeros(size)
    for weight, stencil in zip(theta, _FILTERS, strict=True):
        np.add.at(
            first_row, np.arange(1 - _SPAN, _SPAN) % size, weight * np.correlate(stencil, stencil, "full")
        )
    cyclic = scipy.linalg.circulant(first_row)

    seam = min(width - 1, size)
    precision = np.zeros((basis.size, width))
    precision[:, 0] = _PINNED
    shapes = np.eye(size, seam)  # the expected coefficients, given each one at the seam
    if seam < size:
        precision[seam:size] = to_band(cyclic[seam:, seam:], width)
        shapes[seam:] = -scipy.linalg.solveh_banded(precision[seam:size].T, cyclic[seam:, :seam], lower=True)
    root = np.linalg.inv(np.linalg.cholesky(cyclic[:seam] @ shapes)).T
    return Prior((shapes @ root)[np.arange(basis.size) % size] * noise**0.5, noise, precision)
