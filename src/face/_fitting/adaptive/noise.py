"""The noise of an adaptive fit, which has the variance a_i b_j for curve i and point j.

Both factors come from second differences, which smooth signal hardly touches. Sharp signal does, so the
second differences of any known components are taken out of the curves' sums first.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import roughness
from ..._kernels.sums import add_all
from ..._linalg.leading import Span
from ..._typing import Floats
from ..noise import ERRORS
from .correlation import Correlation
from .distinct import Sums
from .domain import OVERLAP
from .sample import Sample

ROUNDING = 1e-6  # of an effective number of curves, which would otherwise round down by their order
_FEW_OBSERVED = 0.1  # of the curves; a point with fewer gets its noise from its neighbours
_LEAST_LEFT = 1e-6  # of a curve's noise, if the components leave it no degree of freedom
_MOST_ABSORBED = 0.9  # of the noise at a point, that the scores are taken to have absorbed
_DOUBT = 1.5  # times the spread that chance gives; the curves' noise is uneven only beyond that
_QUIETEST = 0.05  # of the mean; the least factor that a curve is given
_INFLATED = 0.8  # the noise is below this share of its last estimate if sharp signal had inflated that
_FAULTY = 20  # times the geometric mean of the factors; a faulty curve counts for no more in the usual noise


class Noise(NamedTuple):
    """The noise, and the residuals from which it was estimated.

    Attributes
    ----------
    by_curve, by_point
        The factors a and b. A usual curve has a = 1.
    correlation
        How it is correlated along the grid.
    taken
        The components that were taken out of the curves.
    residuals, roughness
        At each point, the variance that they leave of a usual curve; and b before it was pooled.
    dof
        The degrees of freedom of those two.
    """

    by_curve: Floats
    by_point: Floats
    correlation: Correlation
    taken: Span
    residuals: Floats
    roughness: Floats
    dof: float


def noise_left_by(
    span: Span, sample: Sample, sums: Sums, correlation: Correlation, earlier: Noise | None = None
) -> Noise:
    """The noise in what these components leave. If there are any, the `earlier` estimate must be given."""
    weights, point_weights = sums.weights, sums.point_weights
    n_points = len(point_weights)
    # Half of the degrees of freedom are left for the noise.
    span = span.first(int(min(1 / weights.dot(weights) - sample.n_means + ROUNDING, n_points) / 2))
    left, by_point, by_curve = roughness.without_components(
        *span,
        weights,
        point_weights,
        sums.differences.stencil,
        sample.n_means,
        _LEAST_LEFT,
        _MOST_ABSORBED,
        None if earlier is None else earlier.by_point,
        sums.by_point,
        sums.by_curve,
    )

    # The curves' factors differ only as far as their roughness does by more than chance.
    n_terms = roughness.effective_count(point_weights, by_point[1]) * (1 - len(span.vectors) / n_points)
    chance = 2 * OVERLAP * correlation.inflation / max(n_terms, _LEAST_LEFT)
    limits = _DOUBT, ERRORS, _QUIETEST, _FAULTY
    factors = roughness.shrunk_factors(by_curve, sums.by_curve, sample.distinct.weights, chance, *limits)

    # At each point, the sums become the variances of a usual curve's value.
    dof = roughness.to_variances(by_point, weights, factors, left)
    residuals, raw = by_point[0], by_point[1]
    known = sums.differences.is_inner
    if (shares := sample.shares) is not None:  # values that were filled in have no noise
        is_observed = shares >= _FEW_OBSERVED * shares.max()
        dof /= float(np.mean(1 / shares[is_observed]))  # the errors at thinly observed points count for most
        by_point /= np.where(is_observed, shares, 1)
        sample.domain.bridge(residuals, is_observed)
        known = known & is_observed
    sample.domain.bridge(raw, known)
    dof = max(dof, 1)
    pooled = sample.domain.pooled(raw, dof, sample.least_noise)
    return Noise(factors, pooled, correlation, span, residuals, raw, dof)


def was_inflated(earlier: Noise, noise: Noise, sample: Sample) -> bool:
    """Whether the noise has fallen much, by the norm that sets the limit of the curves as measured."""
    weights = sample.quadrature / add_all(earlier.by_point)
    sizes = []
    for own in earlier, noise:
        measured = weights * own.by_point
        level = own.correlation.inflation * sample.distinct.weights.dot(own.by_curve)
        sizes.append(level * measured.dot(measured) ** 0.5)
    return bool(sizes[1] < _INFLATED * sizes[0])
