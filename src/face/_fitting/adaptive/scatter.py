"""The eigenproblem of an adaptive fit: the weighted curves, under one inner product.

The inner product is the sum of three views of a curve, each scaled so that noise varies alike under it:

- with the noise made even, which is the most telling;
- as measured, so that nothing which PCA would find is taken for noise;
- with the noise made even and then smoothed, where faint smooth components show.

If b is the noise at each point, that is M = b^(-1/2) (diag(h) + A diag(gains) A') b^(-1/2), where h holds the
first two views, and A holds the orthonormal splines of the first pass, from smooth to rough.
"""

import numpy as np

from ..._kernels import scatter
from ..._kernels.sums import add_all
from ..._linalg.covariance import Covariance
from ..._linalg.decompose import decompose, pairs_above
from ..._linalg.leading import BLOCK, Span
from ..._linalg.products import combine
from ..._model.correlated import spectrum_of
from ..._runtime.threads import threads_for
from ..._summaries.moments import Moments
from ..._summaries.products import cross_products
from ..._typing import Floats
from ..noise import is_short, residual_noise, roughest_variance
from ..rank import noise_limits
from .demand import Demand
from .domain import gains_on
from .noise import Noise
from .sample import Sample, Sums

_NOISIEST = 1.5  # times the mean noise; a noisier curve loses weight, so that it adds no more noise than that


class Scatter:
    """The `Operator` whose X holds the centred curves, each times the root of its weight."""

    def __init__(self, sample: Sample, sums: Sums, noise: Noise) -> None:
        self._sample = sample
        self._sums = sums
        self._noise = noise
        self._smoothed = view = sample.domain.view
        self._whitening, self._diagonal = scatter.views(noise.by_point, sample.quadrature)
        self._metric = self._whitening, self._diagonal, view.design.kernel, view.transform, view.starts
        self.shape = sample.distinct.shape

    def noise_limits(self, count: int) -> Floats:
        """What noise alone seldom gives as the first eigenvalue, as the next if that is signal, and so on."""
        sample, noise, smoothed = self._sample, self._noise, self._smoothed
        by_point = self._diagonal + smoothed.by_point
        if sample.shares is not None:  # values that were filled in have no noise
            by_point *= sample.shares
        if (correlation := noise.correlation).lag > 1:
            by_point *= correlation.margin * spectrum_of(correlation.values, smoothed.frequencies)
        weights = self._sums.weights
        return noise_limits((weights - sample.n_means * weights * weights) * noise.by_curve, by_point, count)

    def times_data(self, rows: Floats) -> Floats:
        """Read the weighted curves, for the loadings of these scores."""
        return self._sample.distinct.sum_over_curves(rows * self._sums.roots, self._sums.centre)

    def times_transpose(self, rows: Floats) -> Floats:
        """Read the weighted curves, for their products with these functions."""
        return self._sample.distinct.sum_over_points(rows, self._sums.centre) * self._sums.roots

    def times_metric(self, rows: Floats) -> Floats:
        """The functions in `rows`, each times the matrix M of the inner product."""
        return scatter.times_metric(rows, *self._metric, min(threads_for(8 * rows.size), len(rows)))

    def arbitrary_rows(self, count: int) -> Floats:
        """Random functions on the grid, which are the same in every fit however the points are stored."""
        rows = np.random.default_rng(count).random((count, self.shape[1])) - 0.5
        return np.asarray(rows[:, self._smoothed.places] / self._whitening)

    def row_gram(self) -> Floats:
        """The inner products of the weighted curves with one another, X M X'."""
        values = self._sample.distinct.in_memory()
        n_threads = threads_for(values.size * (len(values) + 64) // 32)
        return scatter.row_gram(values, self._sums.centre, self._sums.roots, *self._metric, n_threads)

    def column_gram(self) -> Floats:
        """The weighted covariance of the points, X'X."""
        distinct = self._sample.distinct
        return cross_products(distinct.values, self._sums.centre, distinct.by_row(self._sums.roots))

    def under_metric(self, products: Floats) -> tuple[Floats, Floats]:
        """The covariance of the points in coordinates that make M the identity; and the root R of M."""
        return scatter.under_metric(products, self._whitening, self._diagonal, self._smoothed.matrix)


def reweighted(sample: Sample, sums: Sums, span: Span, noise: Noise) -> tuple[Sums, Span]:
    """The sums and the span under the weights that this noise calls for. A change takes one more read."""
    weights, factors = sample.distinct.weights, noise.by_curve
    if factors[factors.argmax()] > (most := _NOISIEST * weights.dot(factors)):
        weights = weights / np.maximum(factors, most)
        weights /= add_all(weights)
    if weights is sums.weights and sums.differences.lag == noise.correlation.lag:
        return sums, span
    differences = sample.domain.differences(noise.correlation.lag)
    better = sample.distinct.sum_squares(weights, differences, span.vectors[:0])[0]
    return better, Span(span.vectors * (sums.roots / better.roots), span.images)


def spline_start(sample: Sample, demand: Demand) -> Floats:
    """Weighted scores of the components that the first pass shows in the smoothed view, and a few more."""
    lines = zip(sample.summary.by_line(), sample.moments, strict=True)
    starts = [_start_on_line(summary.projections, moments, sample, demand) for summary, moments in lines]
    scores = starts[0]
    if len(starts) > 1:  # the lines show much the same scores
        pairs = decompose(Covariance.of_rows(np.vstack(starts)), max(map(len, starts)))
        scores = pairs.vectors(len(pairs.values)).T
    return np.ascontiguousarray(scores if sample.distinct.rows is None else scores[:, sample.distinct.rows])


def _start_on_line(projections: Floats, moments: Moments, sample: Sample, demand: Demand) -> Floats:
    space = moments.space
    gains = space.derived(gains_on)
    roots = np.sqrt(gains)
    values, vectors = pairs_above(moments.covariance.scaled(roots).matrix, np.zeros(demand.sought))
    noise = roughest_variance(moments) if is_short(space) else residual_noise(moments)
    limits = noise * noise_limits(sample.distinct.weights, gains, len(values))
    count = max(int(np.count_nonzero(values > limits)), demand.least - 1) // BLOCK * BLOCK + BLOCK
    return np.asarray(
        combine(projections, space.transform @ (vectors[:count] * roots).T).T * np.sqrt(sample.weights)
    )
