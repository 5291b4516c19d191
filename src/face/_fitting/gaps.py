"""The EM loop for incomplete curves (the paper's section 4.2), on their summary alone."""

from dataclasses import replace

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._inputs.options import Options
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR
from .._model.prior import estimate_prior
from .._splines.space import Space
from .._summaries.blocks import with_progress
from .._summaries.moments import Moments, check_varies
from .._summaries.summary import Summary
from .._typing import Floats
from .anderson import Anderson
from .folds import Expectations, complete_samples, deal, e_step, m_step, pool
from .mean import smooth_mean
from .repeats import distinct_curves

# The column means are refined when the change first falls below each of these. That costs more with J than
# an iteration does, and each time leaves about a tenth of the error, so twice is enough.
_RECENTRE_AT = 3e-2, 3e-3
_NEGLIGIBLE_JUMPS = 1e-2  # of the noise's variance; column means that are this good are left alone
_NOISE_SETTLED = 0.1  # an estimate of σ² is good to about the square of its distance from the one assumed
# Few curves leave the prior so uncertain that, if most values are missing, it widens in every iteration. So
# the completed curves may vary at most this many times as much as the observed values do.
_MOST_VARIANCE = 2.0
_ERRORS = 2.0  # standard errors
_SCATTERS = np.s_[:, :-1, :-1]  # of `Expectations.sums`
_FEW_PER_COLUMN = 10  # sparse curves are centred by a smooth, as means of so few values would absorb them


def fill_gaps(
    space: Space, summary: Summary, options: Options, progress: bool, known_noise: float | None
) -> tuple[Model, Moments, Summary]:
    """`estimate` for incomplete curves. The model has its prior."""
    rows, weights = distinct_curves(summary.projections, summary.counts(), summary.present_weights())
    total_weight = float(weights.sum())
    n_values = float(weights @ summary.counts())
    shares = summary.column_weights() / total_weight

    n_means = int(np.count_nonzero(shares * space.design.point_weights)) * options.center
    recentre_at = list(_RECENTRE_AT) * options.center
    if options.center and n_values < n_means * min(total_weight / 2, _FEW_PER_COLUMN):
        centre = smooth_mean(space, summary.shift, np.inf, shares).at(space.design)
        summary = summary.moved(centre - summary.shift)
        n_means = len(space.s)
        recentre_at = []
    _check_enough_values(total_weight, n_values, n_means)
    check_varies(summary.total)

    # The variance of the column means' jumps, where curves drop out, as a share of the signal's.
    jumps = float(np.mean(1 / shares[shares > 0] - 1)) / total_weight
    observed = _observed_variance(space, summary)
    summary = summary.with_grams()
    folds = deal(space, summary, rows, summary.total / n_values)
    fitted = np.zeros(summary.projections.shape)
    anderson = Anderson(_SCATTERS)
    for n_iter in with_progress(range(1, options.max_iter + 1), progress, "filling gaps"):
        expected = e_step(space, summary, weights, folds, fitted)
        excess = _excess(space, expected, observed, folds[0].prior.noise * (n_iter > 1), len(rows))
        if excess > 1:
            expected = _shrunk(expected, excess)
        noise = known_noise or _noise(expected, summary.total, n_values, n_means)
        noise = max(noise, NOISE_FLOOR * _signal_variance(expected))
        noise_holds = n_iter > 1 and abs(np.log(noise / folds[0].prior.noise)) < max(
            _NOISE_SETTLED, options.tol
        )
        folds = m_step(space, folds, anderson.propose(expected.sums), expected.samples, noise, options.center)

        change = _change(expected, complete_samples(space, summary, folds))
        if jumps * _signal_variance(expected) < _NEGLIGIBLE_JUMPS * noise * space.n_points:
            recentre_at = []
        converged = change <= options.tol and noise_holds and not recentre_at
        if converged or n_iter == options.max_iter:
            break
        if recentre_at and change <= max(recentre_at[0], options.tol):
            recentre_at.pop(0)
            mean = space.transform @ _mean(expected)
            summary = summary.moved(_step_to_means(summary, weights, fitted, mean))
            folds = [replace(fold, mean=fold.mean - mean) for fold in folds]
            anderson = Anderson(_SCATTERS)
    if excess > 1:
        warn(
            f"{len(rows)} curves with {1 - n_values / total_weight / space.n_points:.0%} of their values "
            "missing do not show how they vary in their gaps, so the eigenvalues may be far too large; use "
            "face.fit_irregular, or leave out the points that few curves have"
        )
    elif not converged:
        warn(
            f"filling the gaps did not converge in {n_iter} iterations (last change {change:.1e}, "
            f"tol {options.tol:g}); raise max_iter or tol",
            ConvergenceWarning,
        )

    moments, centre = pool(
        space, expected.sums.sum(axis=0), np.vstack(expected.samples), len(rows), options.center
    )
    correction = total_weight / (total_weight - options.center)
    moments = replace(moments, residual=noise * space.spare_points / correction, correction=correction)
    prior = estimate_prior(moments, noise, folds[0].spectrum)
    final_mean = Mean.zero(space.design)
    if options.center:
        means = summary.shift + _step_to_means(summary, weights, fitted, space.transform @ centre)
        final_mean = smooth_mean(space, means, prior.noise / total_weight, shares)
    components = Components.none(space.design.basis.size)
    model = Model(
        space.design, space.weights, final_mean, components, noise, 0.0, summary.n_curves, moments, prior
    )
    return replace(model, n_iter=n_iter, converged=converged), moments, summary


def _check_enough_values(n_curves: float, n_values: float, n_means: int) -> None:
    if n_values < 2 * n_curves or n_values <= n_means:
        raise ValueError(
            f"the curves are too sparse to separate signal from noise: {n_curves:g} curves have {n_values:g} "
            "observed values between them; use face.fit_irregular"
        )


def _mean(expected: Expectations) -> Floats:
    """The mean of the completed curves."""
    last_row = expected.sums[:, -1].sum(axis=0)
    return np.asarray(last_row[:-1] / last_row[-1])


def _signal_variance(expected: Expectations) -> float:
    """The mean sum of squares of the completed curves."""
    diagonal = np.einsum("kaa->a", expected.sums)
    return float(diagonal[:-1].sum() / diagonal[-1])


def _observed_variance(space: Space, summary: Summary) -> float:
    """The mean sum of squares of a complete curve, going by the observed values at each point."""
    observed = summary.column_weights()
    squares = summary.squares * space.design.point_weights
    by_point = squares[observed >= 2] / (observed[observed >= 2] - 1)
    return max(float(by_point.sum()) / max(len(by_point), 1), summary.total / observed.sum()) * space.n_points


def _excess(space: Space, expected: Expectations, observed: float, noise: float, n_curves: int) -> float:
    """The variance of the completed curves, over the most that the `observed` variance allows."""
    by_chance = _ERRORS * noise * np.sqrt(2 * space.n_points / n_curves)
    shown = max(observed - noise * space.spare_points, noise * len(space.s)) + by_chance
    return float(_signal_variance(expected) / (_MOST_VARIANCE * shown))


def _shrunk(expected: Expectations, excess: float) -> Expectations:
    """With the completed curves' sums divided by the root of `excess`."""
    factors = np.append(np.full(expected.sums.shape[1] - 1, excess**-0.5), 1)
    return replace(expected, sums=expected.sums * np.outer(factors, factors))


def _noise(expected: Expectations, total: float, n_values: float, n_means: int) -> float:
    """σ²: the residual sum of squares, over the degrees of freedom that the curves and the means leave."""
    left = max(n_values - expected.fitted_dof, 1.0) * (1 - n_means / n_values)
    return (total - expected.fit_gain) / left


def _change(expected: Expectations, samples: Floats) -> float:
    """How far the next E step would move the sampled curves, as a share of their size."""
    moves = samples - np.vstack(expected.samples)
    return float(np.linalg.norm(moves) / np.sqrt(len(moves) * _signal_variance(expected)))


def _step_to_means(summary: Summary, weights: Floats, fitted: Floats, mean: Floats) -> Floats:
    """From the summary's shift to better column means, given the coefficients of the curves and their mean.

    The plain mean of the observed values jumps wherever a curve drops out. That of the values less each
    curve's deviation does not.
    """
    column_weights = summary.column_weights()
    sums = summary.observed_sums(fitted if (weights == 1).all() else fitted * weights[:, None])
    sums -= summary.design.expand(mean) * column_weights
    return (summary.sums - sums) / np.where(column_weights > 0, column_weights, np.inf)
