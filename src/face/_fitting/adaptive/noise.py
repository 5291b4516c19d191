"""The noise of an adaptive fit, which has the variance a_i b_j for curve i and point j.

Both factors come from second differences, which smooth signal hardly touches. Sharp signal does, so the
second differences of any known components are taken out of the curves' sums first.

The noise may also be correlated over a few points. Let level(L) be the mean squared second difference of
points that are L steps apart. For noise of variance σ² it is σ² (6 - 8 ρ(L) + 2 ρ(2L)), which stops growing
once the correlation ρ has died out. Smooth signal makes it grow again at longer lags. So the noise is what
has been reached on the plateau between the two.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._errors import Doubt
from ..._kernels import roughness
from ..._kernels.roughness import mean_roughness
from ..._kernels.sums import add_all, column_squares
from ..._linalg.decompose import ROUNDED_SIZE
from ..._linalg.leading import Span
from ..._model.correlated import inflation_of, spectrum_of
from ..._typing import Floats
from ..noise import ERRORS
from ..rank import noise_limits
from .domain import OVERLAP
from .sample import Sample, Sums

_LAGS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32
_GRID_OVER_LAG = 20  # the grid is at least this many times as long as the lag at which the plateau starts
PLATEAU = 1.1  # the level changes by less than this factor as the lag doubles
_VALUES = 2**18  # in the curves from which the correlation is estimated
_CHECKED_VALUES = 2**14  # the same, for the warning
_FEWEST_CHECKED = 6  # components; noise that makes any at all makes many
_MOST_TAKEN = 8  # components, for the warning
# Taking k components out of rough signal, such as Brownian motion, leaves a plateau from the lag J / 2.5k on.
# So the warning tries no lag beyond J over this many times k.
_WELL_BEFORE = 3.5

_FEW_OBSERVED = 0.1  # of the curves; a point with fewer gets its noise from its neighbours
_LEAST_LEFT = 1e-6  # of a curve's noise, if the components leave it no degree of freedom
_MOST_ABSORBED = 0.9  # of the noise at a point, that the scores are taken to have absorbed
_UNEVEN_SPREAD = 1.5  # times the spread that chance gives; the curves' noise is uneven only beyond that
_QUIETEST = 0.05  # of the mean; the least factor that a curve is given
_INFLATED = 0.8  # the noise is below this share of its last estimate if sharp signal had inflated that
_FAULTY = 20  # times the geometric mean of the factors; a faulty curve counts for no more in the usual noise


class Correlation(NamedTuple):
    """The noise's correlations at lags 0, 1, ..., beyond which they are zero.

    Attributes
    ----------
    lag, inflation
        Their number; and the noise's effective variance over its variance at a point.
    margin
        The factor by which their spectrum may be underestimated.
    variance
        The noise's share of the residuals' variance.
    """

    values: Floats
    lag: int = 1
    inflation: float = 1.0
    margin: float = 1.0
    variance: float = 1.0


WHITE = Correlation(np.ones(1))


def correlation_left_by(span: Span, sample: Sample, sums: Sums | None) -> Correlation:
    """The correlation of the noise in what these components leave. If there are any, give their `sums`."""
    return _estimate(_even_residuals(span, sample, sums, _VALUES)[0])


def correlated_components(span: Span, sample: Sample, sums: Sums, n_kept: int) -> Doubt | None:
    """A doubt if correlated noise would give most of the first `n_kept` of these components."""
    n_kept = min(n_kept, len(span.vectors))
    if n_kept < _FEWEST_CHECKED:
        return None
    taken = span.first(min(n_kept // 2, _MOST_TAKEN))
    residuals, spread = _even_residuals(taken, sample, sums, _CHECKED_VALUES)
    correlation = _estimate(residuals, plateau_by=len(spread) / (_WELL_BEFORE * len(taken.vectors)))
    if correlation.lag == 1:
        return None
    # The noise is taken as even, so that what varies only at a few peaks does not pass for it.
    level = correlation.variance * float(np.median(spread)) ** 2 * sample.quadrature.mean()
    spectrum = spectrum_of(correlation.values, np.arange(len(spread)) / len(spread))
    if span.images[n_kept // 2] ** 2 @ sample.quadrature > level * noise_limits(sums.weights, spectrum, 1)[0]:
        return None
    return Doubt(
        "correlated_noise",
        f"most of the {n_kept} components are no larger than noise would give that is correlated over up to "
        f"{correlation.lag} points, as it is after filtering or interpolation; pass correlated_noise=True "
        "if such variation is noise, or n_components to keep only the first few",
    )


def _even_residuals(span: Span, sample: Sample, sums: Sums | None, n_values: int) -> tuple[Floats, Floats]:
    """The residuals of some curves over their spread, so that no peak outweighs the rest; and that spread."""
    variances = sample.summary.squares / sample.summary.total_weight
    variances -= column_squares(np.ascontiguousarray(span.images))
    spread = np.sqrt(sample.domain.moving_mean(np.maximum(variances, sample.least_noise), _GRID_OVER_LAG)[0])
    count = n_values // len(spread)
    residuals = (
        sample.some_curves(count, sample.summary.shift)[1]
        if sums is None
        else sample.some_residuals(count, span, sums)
    )
    residuals /= spread
    return residuals, spread


def _estimate(residuals: Floats, plateau_by: float = math.inf) -> Correlation:
    """The correlation up to twice the first lag of a plateau, or with none, of the least change.

    If a lag is given by which a plateau must start, noise that has none is taken as white.
    """
    level = cache(partial(mean_roughness, residuals))
    error = math.sqrt(2 / max(int(np.count_nonzero(residuals == residuals)), 1))
    lags = [lag for lag in _LAGS if lag <= min(residuals.shape[1] / _GRID_OVER_LAG, plateau_by)]
    if not (lags and level(1) > 0) or abs(level(2) / level(1) - 1) < ERRORS * error:
        return WHITE

    def change(lag: int) -> float:
        lower, upper = sorted([level(lag), level(2 * lag)])
        return upper / lower if lower > 0 else math.inf

    start = next((lag for lag in lags if change(lag) < PLATEAU), None)
    if start is None and plateau_by < math.inf:
        return WHITE
    reach = 2 * (start or min(lags, key=change))
    values = np.zeros(2 * reach)
    for lag in range(reach - 1, 0, -1):
        values[lag] = (3 + values[2 * lag] - 3 * level(lag) / level(reach)) / 4
    values[0] = 1
    values = values[:reach].clip(-1, 1)
    return Correlation(
        values, reach, inflation_of(values), 1 + 2 * error * math.sqrt(2 * reach), level(reach) / 6
    )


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
    span = span.first(int(min(1 / weights.dot(weights) - sample.n_means + ROUNDED_SIZE, n_points) / 2))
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
    limits = _UNEVEN_SPREAD, ERRORS, _QUIETEST, _FAULTY
    factors = roughness.shrunk_factors(by_curve, sums.by_curve, sample.distinct.weights, chance, *limits)

    # At each point, the sums become the variances of a usual curve's value.
    dof = roughness.to_variances(by_point, weights, factors, left)
    residuals, raw = by_point[0], by_point[1]
    known = sums.differences.is_inner
    if (shares := sample.shares) is not None:  # values that were filled in have no noise
        is_observed = shares >= _FEW_OBSERVED * shares[shares.argmax()]
        inverses = 1 / shares[is_observed]
        dof *= len(inverses) / add_all(inverses)  # the errors at thinly observed points count for most
        if len(inverses) < len(shares):
            by_point[:, is_observed] *= inverses
            sample.domain.bridge(residuals, is_observed)
            known = known & is_observed
        else:
            by_point *= inverses
    sample.domain.bridge(raw, known)
    dof = max(dof, 1)
    pooled = sample.domain.pooled(raw, dof, sample.least_noise)
    return Noise(factors, pooled, correlation, span, residuals, raw, dof)


def was_inflated(earlier: Noise, noise: Noise, sample: Sample) -> bool:
    """Whether the noise has fallen much, by the norm that sets the limit of the curves as measured."""
    weights = sample.quadrature / add_all(earlier.by_point)
    sizes = []
    for estimate in earlier, noise:
        measured = weights * estimate.by_point
        level = estimate.correlation.inflation * sample.distinct.weights.dot(estimate.by_curve)
        sizes.append(level * measured.dot(measured) ** 0.5)
    return bool(sizes[1] < _INFLATED * sizes[0])
