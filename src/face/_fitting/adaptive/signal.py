"""The adaptive estimator, on any domain. Its steps are numbered as in docs/method.md.

Curve i has at point j noise of the variance a_i b_j. The components are the directions in which the curves
vary by more than such noise would. A component has a score for each curve, and a loading at each point.
"""

from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.eigen import count_above, falling_pairs
from ..._linalg.leading import Span, leading_pairs, starting_rows
from ..._linalg.products import gram
from ..._summaries.moments import check_varies
from ..._typing import Floats
from .demand import Demand, variances_of
from .loadings import Smooth, smooth_loadings, smooth_mean, true_root
from .noise import WHITE, Noise, correlation_left_by, noise_left_by, was_inflated
from .sample import Sample, Sums
from .scatter import Scatter, reweighted, spline_start

_MOST_ROUNDS = 4  # of steps 2 to 4, in search of hidden components
_NEAR_LIMIT = 2  # times its limit; if the last component is below that, the components fade into the noise


class Signal(NamedTuple):
    """What an adaptive fit finds, on the grid.

    Attributes
    ----------
    mean, loadings
        The smooth mean, and the smooth loadings before they were rescaled.
    root
        Rows whose outer products sum to the covariance of the components.
    raw, sums
        The scores and loadings before smoothing; and the curves' weights and centre, under which they are.
    n_clear
        How many components stand above the noise; any others were asked for.
    beyond
        If more stand above it but were not needed, their variance as an integral and as a sum over the
        points; otherwise None.
    fades
        Whether the components go right down to the noise, and so most likely go on below it.
    """

    mean: Smooth
    loadings: Smooth
    root: Floats
    noise: Noise
    raw: Span
    sums: Sums
    n_clear: int
    beyond: Floats | None
    fades: bool

    @property
    def smoothing(self) -> Floats:
        """The median of the loadings' λ; one for each axis of an image, or for each of several lines."""
        return np.sort(self.loadings.smoothing)[..., (len(self.root) - 1) // 2]

    def on_line(self, k: int, points: slice) -> "Signal":
        """The part of the signal that lies on line k of several."""
        noise = self.noise
        return self._replace(
            mean=self.mean.on_line(k, points),
            loadings=self.loadings.on_line(k, points),
            root=np.ascontiguousarray(self.root[:, points]),
            noise=noise._replace(
                by_point=noise.by_point[points],
                residuals=noise.residuals[points],
                roughness=noise.roughness[points],
            ),
        )

    @property
    def integral_beyond(self) -> float:
        """The integrated variance of the components that were not followed."""
        return 0.0 if self.beyond is None else float(self.beyond[0])


def find_signal(sample: Sample, options: Options, demand: Demand) -> Signal:
    """The components that meet the demand, and a few more."""
    check_varies(sample.total)
    curves = sample.distinct

    # Step 1. Estimate the noise from the curves' second differences. Sharp signal inflates it until step 4.
    none = Span.empty(curves.shape)
    correlation = correlation_left_by(none, sample, None) if options.correlated_noise else WHITE
    start = starting_rows(curves.shape, demand.sought, partial(spline_start, sample, demand))
    differences = sample.domain.differences(correlation.lag)
    sums, images = curves.sum_squares(curves.weights, differences, start * np.sqrt(curves.weights))
    span = Span(start, images)
    noise = noise_left_by(none, sample, sums, correlation)

    for n_rounds in count(1):
        # Step 2. Give noisy curves less weight, and form the curves' scatter under the inner product.
        sums, span = reweighted(sample, sums, span, noise)
        scatter = Scatter(sample, sums, noise)

        # Step 3. The components are its eigenvectors, as far as they are larger than noise would give.
        limits = scatter.noise_limits(demand.sought)
        values, span = leading_pairs(scatter, limits, demand.least, demand.wanted, span)
        n_clear = count_above(values, limits, 0.0)
        span = span.turned(falling_pairs(gram(span.images, sample.quadrature))[1])

        # Step 4. Estimate the noise again, from what they leave.
        earlier = noise
        if options.correlated_noise:
            correlation = correlation_left_by(span.first(n_clear), sample, sums)
        noise = noise_left_by(span.first(n_clear), sample, sums, correlation, earlier)

        # Go back if `pve` needs more of them than were sought, or if inflated noise may have hidden some.
        outcome = demand.outcome(n_clear, variances_of(span, sample, sums, noise))
        if outcome.greater is not None:
            demand = outcome.greater
        elif outcome.is_met or n_rounds >= _MOST_ROUNDS or not was_inflated(earlier, noise, sample):
            break
    span = span.first(outcome.n_kept)

    # Step 5. Smooth the mean, and each loading with its own λ.
    mean = smooth_mean(sample, noise)
    loadings = smooth_loadings(span, sample, sums.weights, noise, options)

    # Step 6. Rescale the loadings to the variances that they would have without noise.
    root = true_root(loadings, span, sample, sums)
    fades = bool(n_clear and values[n_clear - 1] < _NEAR_LIMIT * limits[n_clear - 1])
    return Signal(mean, loadings, root, noise, span, sums, n_clear, outcome.beyond, fades)
