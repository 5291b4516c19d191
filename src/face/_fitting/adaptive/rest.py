"""What a curve has beyond its components and its noise, as a Markov process along the grid.

Its variance at each point is the excess of the residuals over the noise, widened because a new curve leaves
more than the fitted ones do, plus the errors of the mean and the loadings.

A process is an array of two rows: its variance v at each point, and v (1 - ρ), where ρ is the correlation of
neighbours. So independent processes add up as arrays do.
"""

import math

import numpy as np

from ..._kernels import markov
from ..._kernels.sums import add_all, column_squares
from ..._splines.design import Design
from ..._typing import Floats
from ..noise import ERRORS
from .domain import OVERLAP, POOLED_DOF, Domain
from .signal import Signal

PREDICTIVE = 0.5  # the most components that a prior has, for each curve
FEWEST_PREDICTIVE = 6

_SLOWEST = 1e-7  # the least loss of correlation from one coefficient to the next, so that solves keep digits
_SLIGHTEST = 1e-12  # of the noise's variance
_LEAST_COVER = 0.01  # of a point; a spline that covers less follows its neighbours
_ROUGHER = 3  # times the frequency of the last component; that of what follows it
_FINER = 2 / np.pi**2  # of the change over a knot interval: the variance that is finer than the splines


def left_of_curves(n_components: int, n_curves: float) -> float:
    """The share of the curves' degrees of freedom that a prior's components and its mean leave."""
    return max(1 - (n_components + 1) / n_curves, PREDICTIVE / 2)


def process_of_root(root: Floats) -> Floats:
    """The process that has the variance and the roughness of these components."""
    return markov.process(column_squares(root), markov.squared_frequency(root) / 2)


def on_splines(rest: Floats, design: Design, masses: Floats, noise: float) -> tuple[Floats, Floats]:
    """`Prior.precision` and `Prior.remainder` of a process. `masses` has each spline's sum on the grid."""
    spacing = max(design.n_points / design.basis.n_free, 1)
    limits = _FINER, _SLIGHTEST, _SLOWEST
    return markov.on_splines(design.kernel, masses, rest, noise, _LEAST_COVER, spacing, *limits, design.width)


def rest_of(signal: Signal, domain: Domain, n_means: int) -> Floats:
    """What the components leave of a usual curve: the excess of its residuals' variance over the noise.

    The excess must be beyond chance, unless the components fade into the noise.
    """
    noise = signal.noise
    n_points, n_taken = len(noise.by_point), len(noise.taken.vectors)
    wanted = OVERLAP * POOLED_DOF / noise.dof
    excess, count = domain.moving_mean(noise.residuals - noise.roughness, wanted)
    error = ERRORS * math.sqrt(2 * noise.correlation.inflation / noise.dof)

    # An excess that is too slight to show at any one point may show over the whole grid. It is tested as a
    # share of the residuals: the estimate of the noise is low just where the excess is high by chance.
    of_residuals, of_noise = markov.excess_shares(excess, noise.by_point)
    least = max(of_noise, 0) if signal.fades or of_residuals > error / math.sqrt(n_points) else 0

    # A new curve also meets the chance correlations of the fitted ones.
    weights = signal.sums.weights
    widening = 1 + (n_taken + 1) / max(1 / weights.dot(weights) - n_means - n_taken, 1)
    markov.beyond_chance(excess, noise.by_point, error / math.sqrt(count), least, widening)

    # The rest is rougher than the last component. Its correlation falls by 1/e in a radian.
    frequency = math.sqrt(markov.squared_frequency(signal.loadings.rows[-1:]))
    return markov.process(excess, min(_ROUGHER * max(frequency, math.pi * (n_taken + 1) / n_points), 1))


def uncertainty_of(signal: Signal) -> Floats:
    """The errors of the mean and of the loadings, as a process along the grid."""
    mean, loadings = signal.mean, signal.loadings
    errors, of_mean = loadings.errors * loadings.dof, mean.errors[0] * mean.dof[0]
    dof = (errors.dot(loadings.dof) + of_mean * mean.dof[0]) / (add_all(errors) + of_mean)
    return markov.process(mean.variance + loadings.variance, dof / len(mean.variance))
