"""What every estimator of a covariance starts from: the mean and the moments, with or without gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.options import Options
from .._model.mean import Mean, smooth_mean
from .._model.model import State
from .._model.prior import Prior, estimate_prior
from .._splines.space import Space
from .._summaries.reading import check_enough_curves
from .._summaries.summary import Summary
from .._typing import Floats
from .gaps import Completion, Observed, complete
from .smoothing import Components, Moments, check_varies, principal_components

_FEW_PER_COLUMN = 10  # sparse curves are centred by a smooth, as means of so few values would absorb them


@dataclass(frozen=True)
class Estimate:
    """The moments of the completed curves about their column means, and the smoothed mean."""

    space: Space
    moments: Moments
    mean: Mean
    n_curves: int
    fitted_prior: Prior | None = None
    n_iter: int = 0
    converged: bool = True

    @classmethod
    def of_loop(cls, space: Space, result: Completion, mean: Mean) -> "Estimate":
        """From what the EM loop found."""
        n_curves = len(result.fitted)
        return cls(space, result.moments, mean, n_curves, result.prior, result.n_iter, result.converged)

    @cached_property
    def prior(self) -> Prior:
        """The model for gaps and bands. A fit to complete curves has no use for it, so it waits."""
        space, moments = self.space, self.moments
        return self.fitted_prior or estimate_prior(space, moments, moments.residual_variance(space))

    def smoothed(self, options: Options) -> State:
        """FACE: choose λ, and diagonalise the smoothed covariance."""
        space, moments = self.space, self.moments
        smoothing = moments.choose_smoothing(space, options)
        components = principal_components(space, moments, space.shrinkage(smoothing), options)
        return self.state(components, moments.noise_variance(space, smoothing), smoothing)

    def pooled_noise(self) -> float:
        """σ² at the λ of PGCV, for estimators that have no single λ."""
        return self.moments.noise_variance(self.space, self.moments.choose_smoothing(self.space, Options()))

    def state(self, components: Components, noise: float, smoothing: float) -> State:
        """The model with these components."""
        progress = self.n_curves, self.n_iter, self.converged
        return State(self.space.design, self.mean, components, self, noise, smoothing, *progress)


def estimate_complete(space: Space, moments: Moments, column_means: Floats | None) -> Estimate:
    """The estimate from complete curves; without `column_means` they are taken as centred."""
    check_varies(float(moments.matrix.trace()) + moments.residual)
    if column_means is None:
        return Estimate(space, moments, Mean.zero(space.design), moments.n_curves)
    variance = moments.residual_variance(space) / moments.n_curves
    return Estimate(space, moments, smooth_mean(space, column_means, variance), moments.n_curves)


def estimate(
    space: Space, summary: Summary, deficits: Floats | None, options: Options, progress: bool
) -> Estimate:
    """The estimate from a summary about the column means (or zero); the summary is moved as it goes."""
    if deficits is None:
        dof = summary.n_curves - options.center
        moments = Moments.of_projections(space, summary.projections, summary.total, dof)
        return estimate_complete(space, moments, summary.shift if options.center else None)
    return _estimate_incomplete(space, summary, deficits, options, progress)


def _estimate_incomplete(
    space: Space, summary: Summary, deficits: Floats, options: Options, progress: bool
) -> Estimate:
    per_row, per_column = summary.counts()
    seen, n_present = per_column > 0, int(np.count_nonzero(per_row))
    check_enough_curves(n_present)

    def run(n_means: int, recentre: Callable[[Floats], Observed] | None = None) -> Completion:
        return complete(space, observed(n_means), options, progress, recentre)

    def observed(n_means: int) -> Observed:
        return Observed(summary.projections, deficits, per_row, summary.total, n_means)

    def step_to_mean(deviations: Floats) -> Floats:
        # The plain mean of the observed values jumps wherever a curve drops out. That of the values less
        # each curve's fitted deviation does not.
        return (summary.sums - summary.observed_sums(deviations)) / np.maximum(per_column, 1) * seen

    def recentre(deviations: Floats) -> Observed:
        summary.move(step_to_mean(deviations))
        return observed(n_seen)

    if not options.center:
        return Estimate.of_loop(space, run(0), Mean.zero(space.design))

    n_seen, weights = int(seen.sum()), per_column / n_present
    summary.shift[~seen] = summary.shift[seen].mean()  # nothing was summed there, so any value serves
    weighted = Space(space.design, space.penalty, space.design.weighted_gram(weights), n_seen)
    if per_column.sum() < n_seen * min(n_present / 2, _FEW_PER_COLUMN):
        smooth = smooth_mean(weighted, summary.shift, np.inf, weights).at(space.design, space.design.t)
        summary.move(smooth - summary.shift)
        result = run(len(space.s))
    else:
        result = run(n_seen, recentre)
    means, variance = summary.shift + step_to_mean(result.fitted), result.prior.noise / n_present
    return Estimate.of_loop(space, result, smooth_mean(weighted, means, variance, weights))
