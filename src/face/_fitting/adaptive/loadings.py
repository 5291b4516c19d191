"""Smoothing of noisy loadings, so that their variances are free of the noise."""

from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.rows import overlaps
from ..._kernels.sums import add_all, squared_correlation
from ..._kernels.variances import centred_scores
from ..._linalg.decompose import symmetric_power
from ..._linalg.leading import Span
from ..._linalg.products import combine, gram
from ..._typing import Floats
from ..noise import is_even
from ..rank import true_scales
from .noise import Noise
from .sample import Sample, Sums

# The squared correlations of the mean with the noise, between which the mean's weights become even.
_WEIGHTED_UP_TO, _EVEN_FROM = 0.25, 0.75


class Smooth(NamedTuple):
    """Smooth rows, with what their smoother did.

    Attributes
    ----------
    smoothing
        Each row's λ; a row of them for each axis of an image, or for each of several lines.
    precision, level
        The weight of each point, and the effective variance of a usual curve's noise where that is 1.
    errors, dof
        For each row, the variance of its raw values' noise at unit precision, and its degrees of freedom.
    variance
        At each point, the sum of the rows' squared errors.
    dof_by_line
        Over several lines, a row of the degrees of freedom on each.
    """

    rows: Floats
    smoothing: Floats
    precision: Floats
    level: float
    errors: Floats
    dof: Floats
    variance: Floats
    dof_by_line: Floats | None = None

    def on_line(self, k: int, points: slice) -> "Smooth":
        """The part of the rows that lies on line k of several."""
        precision = self.precision[points]
        dof = self.dof if self.dof_by_line is None else self.dof_by_line[k]
        rows = np.ascontiguousarray(self.rows[:, points])
        smoothing = self.smoothing if self.smoothing.ndim == 1 else self.smoothing[k]  # a given λ is shared
        return Smooth(rows, smoothing, precision, self.level, self.errors, dof, self.variance[points])


def smooth_mean(sample: Sample, noise: Noise) -> Smooth:
    """The mean, as one row.

    Where noise grows with the level, as that of counts does, weights that followed it would favour the low
    values and pull the mean down. Even weights keep its total. So the more of the noise's pattern the mean
    explains, the more even the weights are.
    """
    shift, weights = sample.summary.shift, sample.distinct.weights
    offset = add_all(shift) / len(shift)
    raw, by_point = shift - offset, noise.by_point
    if not is_even(by_point):
        explained = squared_correlation(raw, noise.residuals)
        by_point = by_point ** min(max((_EVEN_FROM - explained) / (_EVEN_FROM - _WEIGHTED_UP_TO), 0), 1)
        by_point *= add_all(noise.by_point) / add_all(by_point)
    error = (weights * weights).dot(noise.by_curve[:, None])
    smooth = _smooth(sample, raw[None], error, by_point, noise, None)
    np.add(smooth.rows, offset, out=smooth.rows)
    return smooth


def smooth_loadings(span: Span, sample: Sample, weights: Floats, noise: Noise, options: Options) -> Smooth:
    """Each loading under its own λ, or the given one. The scores are under the `weights`."""
    errors = overlaps(span.vectors, span.vectors, weights * noise.by_curve)[0]
    return _smooth(sample, span.images, errors, noise.by_point, noise, options)


def _smooth(
    sample: Sample, raw: Floats, shares: Floats, by_point: Floats, noise: Noise, options: Options | None
) -> Smooth:
    """Smooth rows that have these `shares` of a usual curve's noise. Only loadings have `options`."""
    smoother = sample.domain.smoother
    level = add_all(by_point) / len(by_point)
    precision = level / by_point if sample.shares is None else level * sample.shares / by_point
    level *= noise.correlation.inflation
    errors = level * shares
    if options is None or options.smoothing is None:
        assumed = errors if options is None else options.gcv_alpha * errors
        smoothing = smoother.choose(raw, precision, assumed, are_loadings=options is not None)
        rows, dof, variance, dof_by_line = smoother.apply_locally(raw, precision, smoothing, errors)
    else:
        smoothing = np.full(len(raw), float(options.smoothing))
        rows, dof, variance, dof_by_line = smoother.apply(raw, precision, smoothing, errors)
    if sample.shares is not None and not (seen := sample.shares > 0).all():
        for row in rows:
            sample.domain.bridge(row, seen)
        # Where nothing was observed, the error is at most what the curves vary by.
        variance = np.where(seen, variance, np.minimum(variance, sample.total / len(seen)))
    return Smooth(rows, smoothing, precision, level, errors, dof, variance, dof_by_line)


def true_root(smooth: Smooth, span: Span, sample: Sample, sums: Sums, hidden: Floats | None = None) -> Floats:
    """The smooth loadings, rescaled to the variances that the components would have without noise.

    If gaps were filled, `hidden` is the variance that each component's unit scores lack. Only once that has
    been added will they hold the noise of complete curves.
    """
    weights = sums.weights
    unit = smooth.level * (1 - sample.n_means * weights.dot(weights))
    ratios = smooth.dof * smooth.errors / smooth.level
    if hidden is None:
        scales = true_scales(smooth.rows, span.images, smooth.precision, unit, ratios)
    else:
        masses = smooth.rows**2 * smooth.precision + np.finfo(float).tiny
        shares = masses.dot(sample.shares_observed) / masses.sum(axis=1)
        deviations = np.sqrt(shares / (1 + hidden))  # of the noise along each, over what its precision says
        raw = span.images / deviations[:, None]
        scales = deviations * true_scales(smooth.rows, raw, smooth.precision, unit, ratios / shares)
    if weights is (own_weights := sample.distinct.weights):
        return np.asarray(smooth.rows * scales[:, None])

    # Noisy curves had less weight in the loadings, but must have their full weight in the variances.
    scores = centred_scores(span.vectors, sums.roots, own_weights, sample.n_means)
    return combine(symmetric_power(gram(scores, own_weights), 0.5) * scales, smooth.rows)
