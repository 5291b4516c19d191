"""Whether a fit's assumptions hold.

A plain fit assumes even white noise, features wider than its knots, no wild values, and a smoother whose bias
is lost in the sampling error. Those are tested from the sums of its one pass, which gives at most one
warning, for the likeliest cause. Any fit with gaps is also tested for resting on extrapolation.

The causes, and their tests:

- Uneven noise, narrow peaks or spikes: the splines leave three times more variance in one place than along a
  quarter of the grid.
- Structure finer than the knots: the roughest coordinates are still full of signal, or a short grid leaves 5%
  of the variance outside them, beyond what white noise would.
- Bias: an eigenvalue with 4% of the signal is below the unsmoothed, noise-free one by 10% and four standard
  errors, or half of all the signal is lost. A given `smoothing`, or `gcv_alpha` above 1, is not checked.
- One curve gives over half of a component.
"""

import math
from typing import NamedTuple

import numpy as np

from .._errors import Doubt
from .._inputs.options import Options
from .._kernels.banded import solution_moments
from .._kernels.sums import add_all, largest_share
from .._linalg.covariance import is_root_cheaper
from .._model.components import Components
from .._model.model import Model
from .._splines.band import outer_band
from .._splines.space import Space
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats, Integers
from .noise import ERRORS, is_short, noise_bound, residual_noise, roughest_variance
from .rank import bulk_edge, spiked_model

MATTERS = 0.02  # the least share of the variance for which a component is checked

_ONE_CURVE = 0.5  # of a component's variance
_RARITY = 26.0  # sets the share that one of I normal scores exceeds under once in 10,000 fits

_NEGLIGIBLE_REST = 1e-3  # of the curves' variance; if the splines leave less, it does not matter what that is
_CROSS = 0.5  # over the squared order: the share of a squared step that a spline's weights turn into error
_UNEVEN = 3.0  # times the lower quartile of what they leave along the grid

_ROUGH = 3.0  # times the variance of white noise
_UNRESOLVED = 0.01  # of the variance: left outside splines whose roughest quarter is still full of signal
_LOST = 0.05  # of the variance: shown in other ways to be more than white noise

_LEAST_BIAS = 0.1  # of an eigenvalue
_LEADING = 0.04  # of the signal; smaller components are expected to be smoothed much
_MOST = 0.5  # of the signal; to lose so much is wrong for any number of curves
_EVEN_LOSS = 0.6  # of the allowed bias; any share gives a valid quick test, and it is sharpest near this one
_COORDINATES = 24  # of the largest variances are compared; the others hold little but noise
_CLEAR = 2.0  # times the largest eigenvalue of noise

_IMPLAUSIBLE = 2  # times the variance of the observed values
_STRETCHES = 12  # of the observed times
_ENOUGH_CURVES = 6  # to tell the mean from a curve's own deviation, if each lacks some stretches
_NEARLY_ALL = 0.9


class Remedies(NamedTuple):
    """What the user of an estimator can do about sharp or uneven curves, about spikes, and about an outlier.

    The last two are None if the fit is robust already. `bias` is for too much smoothing, if that has a
    remedy other than `adaptive`.
    """

    adaptive: str = "pass adaptive=True"
    spikes: str | None = "pass robust=True"
    outlier: str | None = "pass robust=True to keep outlying curves from shaping the components"
    bias: str | None = None

    @classmethod
    def after(cls, options: Options) -> "Remedies":
        """The remedies left to a fit with these options, if its estimator can be adaptive and robust."""
        return cls(spikes=None, outlier=None) if options.robust else cls()

    @classmethod
    def without_robust(cls, adaptive: str) -> "Remedies":
        """The remedies for an estimator that has no robust option."""
        return cls(adaptive, "replace those values", "leave it out if it is faulty")


class Columns(NamedTuple):
    """What the pass knows of each point of the grid.

    Attributes
    ----------
    squares, weight
        The sum of squares of the curves that observe it, if that is known; and the weight of all curves.
    observed
        With gaps, the weight of the curves that observe it.
    projections
        The curves' projections, if the curves are complete and have no weights.
    """

    squares: Floats | None
    weight: float
    observed: Floats | None = None
    projections: Floats | None = None

    @classmethod
    def of(cls, summary: Summary) -> "Columns":
        """The columns' statistics, from the summary that the fit was made of."""
        weight = summary.total_weight
        if summary.gaps is not None:
            return cls(summary.squares, weight, summary.column_weights())
        projections = summary.projections if summary.weights is None else None
        return cls(summary.squares, weight, None, projections)

    def coefficient_band(self, moments: Moments) -> Floats:
        """A band of the covariance of the curves' least-squares coefficients."""
        space = moments.space
        Z = self.projections
        if Z is not None and is_root_cheaper(*Z.shape) and space.gram_factor is not None:
            return solution_moments(space.gram_factor, Z, self.weight)  # few curves are quicker solved for
        return outer_band(*moments.covariance.factors(space.transform), space.design.width)


def doubt_about_fit(
    model: Model,
    moments: Moments,
    summary: Summary,
    options: Options,
    remedies: Remedies,
    scores: Floats,
    smoothed: Moments | None = None,
) -> Doubt | None:
    """A doubt if the curves break an assumption enough to change the answer."""
    doubt = doubt_about(model, moments, Columns.of(summary), options, remedies, smoothed)
    return doubt or one_curve(model.components, scores, summary.weights, remedies)


def doubt_about(
    model: Model,
    moments: Moments,
    columns: Columns,
    options: Options,
    remedies: Remedies,
    smoothed: Moments | None = None,
) -> Doubt | None:
    """What the curves' moments say against the model, if anything.

    `smoothed` are the moments that gave its components, if those are others.
    """
    doubt = uneven(moments, columns, remedies)
    if doubt or not model.converged:  # until then, the gaps are as rough as the first prior
        return doubt
    doubt = unresolved(moments, remedies)
    is_bias_chosen = options.smoothing is not None or options.gcv_alpha > 1
    if doubt or is_bias_chosen or options.adaptive:
        return doubt
    return oversmoothed(smoothed or moments, float(model.smoothing), remedies)


def one_curve(
    components: Components, scores: Floats, weights: Floats | None, remedies: Remedies
) -> Doubt | None:
    """A doubt if one curve makes a component."""
    if not remedies.outlier:
        return None
    count = sum(value > MATTERS * components.total for value in components.values.tolist())
    share, row, k = largest_share(scores[:, :count], weights)
    n_curves = len(scores) if weights is None else weights.sum()
    if share < max(_ONE_CURVE, 1 - math.exp(-_RARITY / n_curves)):
        return None
    return Doubt(
        "dominant_curve",
        f"the curve in row {row} alone gives {share:.0%} of component {k + 1}; {remedies.outlier}, and see "
        "diagnose",
    )


def _spare(space: Space) -> tuple[Floats, Floats]:
    """Under each spline, the share of white noise that least squares leave; and its margin for one curve."""
    design = space.design
    spare = design.project(1 - design.variance(outer_band(space.transform, space.transform, design.width)))
    return np.where(spare > 0.1, spare, np.inf), ERRORS * np.sqrt(2 / np.maximum(2 * spare, 0.1))


def uneven(moments: Moments, columns: Columns, remedies: Remedies) -> Doubt | None:
    """A doubt if the splines leave far more variance in one place than elsewhere, or None."""
    space = moments.space
    if columns.squares is None or space.spare_points < len(space.s) / 2:
        return None
    if not moments.residual > _NEGLIGIBLE_REST * moments.total:
        return None
    design = space.design
    band = columns.coefficient_band(moments)
    explained = design.variance(band)
    observed = columns.observed
    if observed is None:
        left = columns.squares / columns.weight - explained
        error: Floats | float = 0.0
    else:  # the curves that observe a point are only a sample of those that the moments stand for
        left = columns.squares / np.maximum(observed, 1) - explained
        error = design.project(
            explained * np.sqrt(2 / np.maximum(observed, 0.1) - 2 / columns.weight + 1e-12)
        )
    spare, errors = space.derived(_spare)
    local = design.project(left) / spare
    chance, is_known = 1 + errors * math.sqrt(1 / moments.dof), spare < np.inf
    # The range that follows only widens these bounds, so most fits can stop here.
    if (local / chance).max() < _UNEVEN * _lower_quartile((local * chance)[is_known]):
        return None
    at_least, at_most = _range_of(
        local, ERRORS * error / spare, _cross_term(band, design.order) / moments.dof / spare
    )
    at_least, at_most = at_least / chance, at_most * chance
    typical = max(_lower_quartile(at_most[is_known]), _NEGLIGIBLE_REST**2 * moments.total / space.n_points)
    worst = int(at_least.argmax())
    if at_least[worst] < _UNEVEN * typical:
        return None

    excess = np.maximum(left - _UNEVEN * typical, 0) * design.point_weights
    padded = np.pad(np.abs(left), 2, mode="reflect")
    alone = excess * (left > 2 * _UNEVEN * np.maximum(padded[:-4], padded[4:]))
    if alone.sum() > excess.sum() / 2 and remedies.spikes:
        return Doubt(
            "spikes",
            f"{np.count_nonzero(alone)} single point(s) vary far more than their neighbours, most at "
            f"t = {design.t[alone.argmax()]:g}, and that distorts the components; {remedies.spikes} if they "
            f"are spikes, or {remedies.adaptive} if they are real narrow peaks",
        )
    under_worst = np.flatnonzero((design.first <= worst) & (worst < design.first + design.order))
    place = design.t[under_worst[left[under_worst].argmax()]]
    cause = (
        "features are narrower than the knots"
        if is_rough(moments)
        else "the noise is uneven, or features are too narrow"
    )
    return Doubt(
        "uneven_noise",
        f"near t = {place:g} the splines leave {local[worst] / typical:,.0f} times the variance that they "
        f"leave elsewhere: {cause}, so the components and bands are in doubt; {remedies.adaptive}",
    )


def _lower_quartile(values: Floats) -> float:
    """The lower quartile of values, which are put in order."""
    values.sort()
    return float(values[len(values) // 4])


def _cross_term(band: Floats, order: int) -> Floats:
    """Under each spline, the variance of a fit times a unit residual, from a band of the fits' moments.

    What the splines leave is found as Σ y² - Σ fit², which is the residuals' squares plus twice that product.
    It is zero where the fits are level, and otherwise grows with the steps between their coefficients.
    """
    if order == 1:  # a step function is level under each of its splines
        return np.zeros(len(band))
    steps = np.maximum(band[:-1, 0] + band[1:, 0] - 2 * band[:-1, 1], 0)
    padded = np.concatenate([steps[:1], steps, steps[-1:]])
    return np.asarray(_CROSS / order**2 * (padded[:-1] + padded[1:]) / 2)


def _range_of(local: Floats, margin: Floats, cross: Floats) -> tuple[Floats, Floats]:
    """The least and most v that could give `local`, within `margin` and one error of 2 √(v cross)."""
    least = np.sqrt(np.maximum(local - margin, 0) + cross) - np.sqrt(cross)
    most = np.sqrt(np.maximum(local + margin + cross, 0)) + np.sqrt(cross)
    return least**2, most**2


def unresolved(moments: Moments, remedies: Remedies) -> Doubt | None:
    """A doubt if the curves have structure finer than the knots, or None."""
    total = moments.total
    share = moments.residual / total
    if share < _UNRESOLVED:
        return None
    if not (is_rough(moments) or _too_large(moments) > _LOST * total):
        return None
    return Doubt(
        "unresolved",
        f"the curves have structure finer than the knots along much of the grid: {share:.0%} of their "
        f"variance lies outside the splines, and is taken for noise; {remedies.adaptive}, or more knots",
    )


def is_rough(moments: Moments) -> bool:
    """Whether the roughest splines are still full of signal."""
    if not moments.space.s[0] < moments.space.s[-1] / 2:  # a ridge penalty does not sort by roughness
        return False
    n_roughest = max(len(moments.variances) // 4, 1)
    error = ERRORS * (2 / moments.dof * (1 / n_roughest + 1 / max(moments.space.spare_points, 1))) ** 0.5
    return bool(
        roughest_variance(moments) * moments.correction > _ROUGH * (1 + error) * residual_noise(moments)
    )


def _too_large(moments: Moments) -> float:
    """On a short grid, the sum of squares outside the splines that no white noise inside them matches."""
    if not is_short(moments.space):
        return 0.0
    return moments.residual - moments.space.spare_points * noise_bound(moments)


def oversmoothed(moments: Moments, smoothing: float, remedies: Remedies) -> Doubt | None:
    """A doubt if this λ biases a leading eigenvalue beyond its sampling error, or None."""
    space = moments.space
    dof = moments.dof
    variances = moments.variances
    shrinkage = space.shrinkage(smoothing)
    squared = shrinkage * shrinkage
    kept = float(variances.dot(squared))
    allowed = max(ERRORS * (2 / dof) ** 0.5, _LEAST_BIAS)
    if allowed > _MOST and kept > (1 - _MOST) * add_all(variances):  # as with few curves
        return None
    noise = residual_noise(moments)
    if is_short(space):
        noise = min(noise, noise_bound(moments))
    else:
        # Losses of up to the share `even` in each coordinate take no more than that from any eigenvalue.
        even = _EVEN_LOSS * min(allowed, _MOST)
        beyond = (variances - noise).dot(np.maximum(1 - even - squared, 0))
        if beyond < (min(allowed, _MOST) - even) * _LEADING * kept:  # as is usual on long curves
            return None

    largest = np.argsort(variances)[-_COORDINATES:]
    matrix = (
        moments.covariance.within(np.equal.outer(np.arange(len(variances)), largest) * 1.0)
        * moments.correction
    )
    shrinkage = shrinkage[largest]
    raw, smoothed = np.linalg.eigvalsh([matrix, matrix * shrinkage * shrinkage[:, None]])[:, ::-1]
    ratio = len(variances) / dof
    raw = raw[raw > _CLEAR * noise * bulk_edge(ratio)]
    if not (len(raw) and noise > 0):
        return None
    true = noise * spiked_model(raw / noise, ratio)[0]
    smoothed = smoothed[: len(true)]
    biases = (1 - smoothed / true) * (true > _LEADING * true.sum())
    worst = int(biases.argmax())
    is_beyond_chance = allowed < min(biases[worst], _MOST)
    if not (is_beyond_chance or smoothed.sum() < (1 - _MOST) * true.sum()):
        return None
    return Doubt(
        "oversmoothed",
        f"smoothing takes {biases[worst]:.0%} of eigenvalue {worst + 1} and bends its eigenfunction, which "
        f"is a bias well beyond the sampling error; {remedies.bias or remedies.adaptive}, or smoothing=0",
    )


def too_much_variance(components: Components, quadrature: Floats, observed: float) -> Doubt | None:
    """A doubt if the components have far more than the `observed` variance of a value."""
    ratio = components.total / quadrature.sum() / observed
    if ratio <= _IMPLAUSIBLE:
        return None
    return Doubt(
        "extrapolated",
        f"the eigenvalues sum to {ratio:.0f} times the variance of the observed values, so they rest on "
        "extrapolation and may be far too large; leave out the times that few curves have, or any small "
        "number of knots that was given",
    )


def observed_variance(summary: Summary, quadrature: Floats) -> float:
    """The variance of a value, as a mean over the values or over the domain, whichever is more."""
    weights = summary.column_weights()
    by_time = np.average(summary.squares / np.maximum(weights - 1, 1), weights=quadrature * (weights > 0))
    return float(max(summary.squares.sum() / weights.sum(), by_time))


def observed_share(places: Floats, owners: Integers, weights: Floats) -> float:
    """The share of the domain that a curve observes, from each value's place (0 to 1) and curve."""
    observes = np.zeros((len(weights), _STRETCHES), bool)
    observes[owners, (places * _STRETCHES + 1e-9).clip(0, _STRETCHES - 1).astype(int)] = True
    by_stretch = weights @ observes / weights.sum()
    return float(by_stretch[by_stretch > 0].mean())


def too_few_curves(n_distinct: int, share: float) -> Doubt | None:
    """A doubt if the curves, which each observe this share of the domain, are too few."""
    if n_distinct >= _ENOUGH_CURVES or share > _NEARLY_ALL:
        return None
    return Doubt(
        "few_curves",
        f"{n_distinct} distinct curves that each observe about {share:.0%} of the domain are too few to show "
        "the mean and the components, which rest largely on the prior; add curves",
    )
