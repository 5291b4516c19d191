"""The EM loop, which works on the summary alone."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import scipy.linalg

from ..._errors import ConvergenceWarning, warn
from ..._inputs.arrays import check_enough_curves
from ..._inputs.options import Options
from ..._linalg.covariance import Dense
from ..._model.mean import Mean
from ..._model.posterior import NOISE_FLOOR
from ..._runtime.progress import with_progress
from ..._runtime.threads import threads
from ..._splines.quadrature import without_unseen
from ..._splines.space import Space
from ..._summaries.moments import Moments
from ..._summaries.summary import Summary
from ..._typing import Floats
from ..anderson import Anderson
from ..estimate import Estimate
from ..mean import smooth_mean
from ..prior.spectrum import estimate_prior
from .folds import Expectations, complete_samples, count_monitored_folds, e_step, first_folds, m_step, pool
from .observed import Observed, count_observed

# The column means are refined when the change first falls below each of these. That costs more with J than
# an iteration does, and each time leaves about a tenth of the error, so twice is enough.
_RECENTRE_AT = 3e-2, 3e-3
_NEGLIGIBLE_JUMPS = 1e-2  # of the noise's variance; column means that are this good are left alone
_NOISE_SETTLED = 0.1  # an estimate of σ² is good to about the square of its distance from the one assumed
_PLAUSIBLE_VARIANCE = 1.25  # beyond this the eigenvalues are as a rule too large, and the fit warns
_ERRORS = 2.0  # standard errors
_SCATTERS = np.s_[:, :-1, :-1]  # of `Expectations.sums`


@dataclass(frozen=True)
class _Outcome:
    """Where the loop stopped.

    Attributes
    ----------
    spectrum
        That of the first fold's prior.
    change, excess
        Those of the last iteration.
    """

    summary: Summary
    expected: Expectations
    spectrum: Floats | None
    noise: float
    n_iter: int
    converged: bool
    change: float
    excess: float


def estimate_with_gaps(space: Space, summary: Summary, options: Options) -> Estimate:
    """The mean, the moments and the prior of curves that lack values."""
    space, summary = _without_unseen_points(space, summary)
    weights = summary.present_weights()
    check_enough_curves(int(np.count_nonzero(weights)))
    if weights.sum() <= 1:
        raise ValueError("the curves that have any value weigh too little; give the empty ones no weight")
    if not np.any(weights * (summary.counts() < space.n_points)):
        return Estimate.of_complete(space, summary, options.n_means)
    with threads():
        return _fill_gaps(space, summary, options)


def _without_unseen_points(space: Space, summary: Summary) -> tuple[Space, Summary]:
    """Give no precision to the points that no curve observes. They are a hole in the grid, not gaps."""
    assert summary.gaps is not None
    seen = summary.gaps.per_point < summary.n_curves
    if seen.all():
        return space, summary
    check_enough_curves(int(np.count_nonzero(summary.counts())))
    space = space.weighted(space.design.point_weights * seen, without_unseen(space.weights, seen))
    return space, replace(summary, design=space.design, kept_grams=None)


def _fill_gaps(space: Space, summary: Summary, options: Options) -> Estimate:
    summary, observed = count_observed(space, summary, options.n_means)
    summary = summary.with_grams()
    last = _iterate(space, summary, observed, options)
    if last.excess > _PLAUSIBLE_VARIANCE:
        warn(
            f"{len(observed.rows)} curves with {1 - observed.shares.mean():.0%} of their values missing do "
            "not show how they vary in their gaps, so the eigenvalues may be far too large; pass "
            "adaptive=True, or leave out the points that few curves have"
        )
    elif not last.converged:
        warn(
            f"filling the gaps did not converge in {last.n_iter} iterations (last change {last.change:.1e}, "
            f"tol {options.tol:g}); raise max_iter or tol",
            ConvergenceWarning,
        )
    return _pooled_estimate(space, observed, last, options.n_means)


def _iterate(space: Space, summary: Summary, observed: Observed, options: Options) -> _Outcome:
    folds = first_folds(space, summary, observed.rows, summary.total / observed.n_values)
    recentre_at = list(_RECENTRE_AT) if observed.by_column_means else []
    anderson = Anderson(_SCATTERS)

    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        expected = _bounded(space, e_step(space, summary, observed.weights, folds), observed)
        noise = _noise(expected, summary.total, observed)
        excess = _excess(space, expected, observed, noise)
        noise = max(noise, NOISE_FLOOR * expected.variance)
        noise_change = abs(np.log(noise / folds[0].prior.noise)) if n_iter > 1 else np.inf

        sums = anderson.propose(expected.sums)
        refitted = m_step(space, folds, sums, expected.samples, noise, options.n_means)
        folds = list(islice(refitted, count_monitored_folds(folds)))

        change = _change(expected, complete_samples(space, summary, folds))
        if observed.jumps * expected.variance < _NEGLIGIBLE_JUMPS * noise * space.n_points:
            recentre_at = []
        converged = (
            change <= options.tol and noise_change < max(_NOISE_SETTLED, options.tol) and not recentre_at
        )
        if converged or n_iter == options.max_iter:
            break
        folds.extend(refitted)
        if recentre_at and change <= max(recentre_at[0], options.tol):
            recentre_at.pop(0)
            mean = space.inverse_gram @ _mean(expected)
            summary = summary.moved(_step_to_means(summary, observed.weights, expected.fitted, mean))
            folds = [replace(fold, mean=fold.mean - mean) for fold in folds]
            anderson = Anderson(_SCATTERS)

    spectrum = folds[0].spectrum
    return _Outcome(summary, expected, spectrum, noise, n_iter, converged, change, excess)


def _pooled_estimate(space: Space, observed: Observed, last: _Outcome, n_means: int) -> Estimate:
    """That of all the folds together."""
    summary = last.summary
    expected = last.expected
    noise = last.noise
    samples = np.vstack(expected.samples)
    pooled, centre = pool(space, expected.sums.sum(axis=0), samples, len(observed.rows), n_means)
    weight = float(observed.weights.sum())
    correction = weight / (weight - n_means)
    prior = estimate_prior(replace(pooled, correction=correction), noise, last.spectrum)

    mean = Mean.zero(space.design)
    if n_means:
        step = _step_to_means(summary, observed.weights, expected.fitted, space.transform @ centre)
        mean = smooth_mean(space, summary.shift + step, noise / weight, observed.shares)
    residual = noise * space.spare_points / correction
    moments = Moments(Dense(pooled.covariance.matrix), pooled.dof, correction, space, residual)
    return Estimate(summary, mean, moments, noise, prior, last.n_iter, last.converged)


def _mean(expected: Expectations) -> Floats:
    """The mean projection of the completed curves."""
    last_row = expected.sums[:, -1].sum(axis=0)
    return np.asarray(last_row[:-1] / last_row[-1])


def _excess(space: Space, expected: Expectations, observed: Observed, noise: float) -> float:
    """The variance of the completed curves, over that which the observed values show."""
    noise = max(noise, 0.0)
    by_chance = _ERRORS * noise * np.sqrt(2 * space.n_points / len(observed.rows))
    shown = max(observed.variance - noise * space.spare_points, noise * len(space.s)) + by_chance
    return float(expected.variance / shown)


def _bounded(space: Space, expected: Expectations, observed: Observed) -> Expectations:
    """The sums, scaled down wherever the completed curves are larger than the observed values allow.

    A prior that is alike along the grid overstates the gaps where curves are calm, and the next prior would
    overstate them more. The bound on a projection is Cauchy and Schwarz's, so complete curves always meet it.
    """
    design = space.design
    weight = expected.sums[:, -1, -1].sum()
    squares = np.einsum("kaa->a", expected.sums[_SCATTERS]) / weight
    if (squares <= observed.bounds).all():
        return expected
    factors = np.sqrt(
        np.divide(observed.bounds, squares, out=np.ones(len(squares)), where=squares > observed.bounds)
    )
    scaled = design.weighted(design.point_weights * design.expand(factors))
    scaling = scipy.linalg.block_diag(scaled.gram @ space.inverse_gram, np.eye(1))
    sums = scaling @ expected.sums @ scaling.T
    variance = float(np.vdot(sums[_SCATTERS].sum(axis=0), space.inverse_gram) / weight)
    return replace(expected, sums=sums, variance=variance)


def _noise(expected: Expectations, total: float, observed: Observed) -> float:
    """σ²: the residual sum of squares, over the degrees of freedom that the curves and the means leave."""
    left = max(observed.n_values - expected.fitted_dof, 1.0) * (1 - observed.mean_dof / observed.n_values)
    return (total - expected.fit_gain) / left


def _change(expected: Expectations, samples: Floats) -> float:
    """How far the next E step would move the sampled curves, as a share of their size."""
    moves = samples - np.vstack(expected.samples)[: len(samples)]
    return float(np.linalg.norm(moves) / np.sqrt(len(moves) * expected.variance))


def _step_to_means(summary: Summary, weights: Floats, fitted: Floats, mean: Floats) -> Floats:
    """From the summary's shift to better column means, given the coefficients of the curves and their mean.

    The plain mean of the observed values jumps wherever a curve drops out. That of the values less each
    curve's deviation does not.
    """
    column_weights = summary.column_weights()
    sums = summary.observed_sums(fitted if (weights == 1).all() else fitted * weights[:, None])
    sums -= summary.design.expand(mean) * column_weights
    return (summary.sums - sums) / np.where(column_weights > 0, column_weights, np.inf)
