"""A covariance with a few parameters, fitted by maximum likelihood, for the full one to be shrunk to.

    K(s, t) = constant + a(s) a(t) (Matérn(d) + smooth exp(-d² / 2)),    d = |s - t| / range,
    log a(t) = level + slope u(t) + bend u(t)².

The Matérn kernel is of order 3/2. u(t) is the share of the pooled times below t, less a half, so the
amplitude may grow or fall where there are data, and levels off beyond them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.posterior import Prior
from ..._splines.basis import Basis
from ..._typing import Floats, Integers
from .evidence import LEAST_NOISE, Subjects, e_step
from .layout import Pooled

# Each parameter's start, its bounds, and the precision of a weak Gaussian prior about the start, which
# settles what few curves leave open.
_START, _LOWER, _UPPER, _PULL = np.array(
    [
        [0, -12, -np.log(LEAST_NOISE), 0.01],  # log of the constant over σ²
        [0, -12, -np.log(LEAST_NOISE), 0.01],  # log of the squared amplitude over σ²
        [0, -8, 8, 0.05],  # log of `smooth`
        [-1, -5, 3, 0.25],  # log of the range, over the data's extent
        [0, -12, 12, 0.1],  # the slope
        [0, -20, 20, 0.05],  # the bend
    ]
).T
_MOST_CONDITION = 1e12  # of a curve's covariance, which is about its length times the kernel's peak
_JITTER = 1e-9  # of each variance; keeps a kernel with a long range positive definite
_FLAT_GRADIENT = 0.5  # a gradient of the deviance below this, for each 1,000 values, ends the search
_FIRST_STEPS = 12  # about a first, crude mean; the second search goes on from there
_MAX_STEPS = 60


@dataclass(frozen=True)
class Sites:
    """Where the free coefficients lie: distances in units of the data's extent, and u.

    `copies` gives the free coefficient behind each ordinary one, which differ only round a period.
    """

    distances: Floats
    shares: Floats
    copies: Integers

    @classmethod
    def of(cls, basis: Basis, pooled: Pooled) -> "Sites":
        """At the centre of each spline's support (Greville's abscissae, but for degree 0)."""
        windows = np.lib.stride_tricks.sliding_window_view(basis.knots, basis.degree + 2)[: basis.n_free]
        x = (windows[:, 1:-1] if basis.degree else windows).mean(axis=1)
        distances = np.abs(np.subtract.outer(x, x))
        copies = np.arange(basis.size) % basis.n_free
        if basis.periodic:  # chords, since arcs need not give a covariance
            return cls(np.abs(np.sin(np.pi * distances)) / np.pi, np.zeros(len(x)), copies)
        times = basis.start + x * (basis.stop - basis.start)
        return cls(
            distances * (basis.stop - basis.start) / pooled.extent, pooled.share_below(times) - 0.5, copies
        )

    def matern(self, reach: float) -> tuple[Floats, Floats]:
        """The correlations for this range, and their derivatives in its logarithm."""
        z = np.sqrt(3) / reach * self.distances
        decay = np.exp(-z)
        return (1 + z) * decay, z * z * decay

    def root(self, covariance: Floats) -> Floats:
        """Loadings of the ordinary coefficients, for this covariance of the free ones."""
        regular = covariance + np.diag(_JITTER * covariance.diagonal())
        return np.asarray(np.linalg.cholesky(regular), float)[self.copies]


def _kernel(sites: Sites, parameters: Floats) -> tuple[Floats, list[Floats]]:
    """K over σ², and its derivative in each parameter."""
    constant, level, smooth, reach = np.exp(parameters[:4])
    slopes = np.add.outer(sites.shares, sites.shares)
    bends = np.add.outer(sites.shares**2, sites.shares**2)
    amplitudes = level * np.exp(parameters[4] * slopes + parameters[5] * bends)
    matern, matern_by_reach = sites.matern(reach)
    squares = (sites.distances / reach) ** 2
    gaussian = smooth * np.exp(-squares / 2)
    varying = amplitudes * (matern + gaussian)
    return constant + varying, [
        np.full(varying.shape, constant),
        varying,
        amplitudes * gaussian,
        amplitudes * (matern_by_reach + gaussian * squares),
        varying * slopes,
        varying * bends,
    ]


def fit_kernel(
    subjects: Subjects, sites: Sites, mean: Floats, start: Floats | None = None
) -> tuple[Prior, Floats]:
    """The kernel and σ² of greatest likelihood about this mean, and the parameters, from which to go on."""
    from scipy.optimize import minimize  # slow to import

    n_values = subjects.n_values
    least = subjects.least_noise
    most = _MOST_CONDITION / subjects.counts.max()
    scale = np.sqrt(subjects.weights.sum())  # L-BFGS starts as if the curvature were 1
    copies = np.ix_(sites.copies, sites.copies)

    def deviance(scaled: Floats) -> tuple[float, Floats]:
        parameters = scaled / scale
        covariance, derivatives = _kernel(sites, parameters)
        # A trial step may go where the solves would fail. There the kernel is scaled down, at a penalty.
        excess = max(float(covariance.diagonal().max()) / most, 1.0)
        evidence = e_step(subjects, Prior(sites.root(covariance / excess), 1.0), mean)
        noise = max(evidence.quadratic / n_values, least)
        slope = evidence.information - evidence.score_squares / noise
        gradient = np.array([np.vdot(slope, derivative[copies]) for derivative in derivatives])
        value = n_values * np.log(noise / least) + evidence.quadratic / noise + evidence.log_determinant
        if excess > 1:
            peak = covariance.diagonal().argmax()
            growth = np.array([derivative[peak, peak] for derivative in derivatives]) / covariance[peak, peak]
            gradient = (gradient - growth * np.vdot(slope, covariance[copies])) / excess + n_values * growth
            value += n_values * np.log(excess)
        pull = _PULL * (parameters - _START)
        return value + pull @ (parameters - _START), (gradient + 2 * pull) / scale

    steps = _FIRST_STEPS if start is None else _MAX_STEPS
    options: Any = {"ftol": 0.0, "gtol": _FLAT_GRADIENT * max(n_values / 1000, 1) / scale, "maxfun": steps}
    first = scale * (_START if start is None else start)
    bounds = list(zip(scale * _LOWER, scale * _UPPER, strict=True))
    parameters = (
        minimize(deviance, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x / scale
    )
    root = sites.root(_kernel(sites, parameters)[0])
    noise = max(e_step(subjects, Prior(root, 1.0), mean).quadratic / n_values, least)
    return Prior(root * np.sqrt(noise), noise), parameters
