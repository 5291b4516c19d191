"""The EM loop for incomplete curves (the paper's section 4.2), on their summary alone."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import scipy.linalg

from .._errors import ConvergenceWarning, warn
from .._inputs.options import Options
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR
from .._model.prior import estimate_prior
from .._runtime.progress import with_progress
from .._splines.space import Space
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats
from .anderson import Anderson
from .folds import Expectations, complete_samples, count_judges, deal, e_step, m_step, pool
from .mean import smooth_mean
from .tally import Tally, take_tally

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
    fitted, spectrum
        Each curve's posterior mean coefficients, and the spectrum of the first fold's prior.
    change, excess
        Those of the last iteration.
    """

    summary: Summary
    expected: Expectations
    fitted: Floats
    spectrum: Floats | None
    noise: float
    n_iter: int
    converged: bool
    change: float
    excess: float


def fill_gaps(
    space: Space, summary: Summary, options: Options, known_noise: float | None
) -> tuple[Model, Moments, Summary]:
    """`estimate` for incomplete curves. The model has its prior."""
    summary, tally = take_tally(space, summary, options.center)
    summary = summary.with_grams()
    last = _iterate(space, summary, tally, options, known_noise)
    if last.excess > _PLAUSIBLE_VARIANCE:
        warn(
            f"{len(tally.rows)} curves with {1 - tally.shares.mean():.0%} of their values missing do not "
            "show how they vary in their gaps, so the eigenvalues may be far too large; pass "
            "adaptive=True, or leave out the points that few curves have"
        )
    elif not last.converged:
        warn(
            f"filling the gaps did not converge in {last.n_iter} iterations (last change {last.change:.1e}, "
            f"tol {options.tol:g}); raise max_iter or tol",
            ConvergenceWarning,
        )

    model, moments = _pooled_model(space, tally, last, options.center)
    prior = estimate_prior(moments, last.noise, last.spectrum)
    model = replace(model, known_prior=prior, n_iter=last.n_iter, converged=last.converged)
    return model, moments, last.summary


def _iterate(
    space: Space, summary: Summary, tally: Tally, options: Options, known_noise: float | None
) -> _Outcome:
    folds = deal(space, summary, tally.rows, summary.total / tally.n_values)
    fitted = np.zeros(summary.projections.shape)
    recentre_at = list(_RECENTRE_AT) if tally.by_column_means else []
    anderson = Anderson(_SCATTERS)

    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        expected = _bounded(space, e_step(space, summary, tally.weights, folds, fitted), tally)
        noise = _noise(expected, summary.total, tally)
        excess = _excess(space, expected, tally, noise)
        noise = max(known_noise or noise, NOISE_FLOOR * expected.variance)
        noise_change = abs(np.log(noise / folds[0].prior.noise)) if n_iter > 1 else np.inf

        sums = anderson.propose(expected.sums)
        refitted = m_step(space, folds, sums, expected.samples, noise, options.center)
        folds = list(islice(refitted, count_judges(folds)))

        change = _change(expected, complete_samples(space, summary, folds))
        if tally.jumps * expected.variance < _NEGLIGIBLE_JUMPS * noise * space.n_points:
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
            summary = summary.moved(_step_to_means(summary, tally.weights, fitted, mean))
            folds = [replace(fold, mean=fold.mean - mean) for fold in folds]
            anderson = Anderson(_SCATTERS)

    spectrum = folds[0].spectrum
    return _Outcome(summary, expected, fitted, spectrum, noise, n_iter, converged, change, excess)


def _pooled_model(space: Space, tally: Tally, last: _Outcome, center: bool) -> tuple[Model, Moments]:
    """The mean and the moments of all the folds together."""
    summary = last.summary
    expected = last.expected
    noise = last.noise
    samples = np.vstack(expected.samples)
    moments, centre = pool(space, expected.sums.sum(axis=0), samples, len(tally.rows), center)
    weight = float(tally.weights.sum())
    correction = weight / (weight - center)
    residual = noise * space.spare_points / correction
    moments = Moments(
        moments.variances, moments.dof, correction, moments.root, moments.matrix, space, residual
    )
    mean = Mean.zero(space.design)
    if center:
        step = _step_to_means(summary, tally.weights, last.fitted, space.transform @ centre)
        mean = smooth_mean(space, summary.shift + step, noise / weight, tally.shares)
    components = Components.none(space.design.basis.size)
    return Model(
        space.design, space.weights, mean, components, noise, 0.0, summary.n_curves, moments
    ), moments


def _mean(expected: Expectations) -> Floats:
    """The mean projection of the completed curves."""
    last_row = expected.sums[:, -1].sum(axis=0)
    return np.asarray(last_row[:-1] / last_row[-1])


def _excess(space: Space, expected: Expectations, tally: Tally, noise: float) -> float:
    """The variance of the completed curves, over that which the observed values show."""
    noise = max(noise, 0.0)
    by_chance = _ERRORS * noise * np.sqrt(2 * space.n_points / len(tally.rows))
    shown = max(tally.variance - noise * space.spare_points, noise * len(space.s)) + by_chance
    return float(expected.variance / shown)


def _bounded(space: Space, expected: Expectations, tally: Tally) -> Expectations:
    """With the completed curves scaled down wherever they are larger than the observed values allow.

    A prior that is alike along the grid overstates the gaps where curves are calm, and the next prior would
    overstate them more. The bound on a projection is Cauchy and Schwarz's, so complete curves always meet it.
    """
    design = space.design
    weight = expected.sums[:, -1, -1].sum()
    squares = np.einsum("kaa->a", expected.sums[_SCATTERS]) / weight
    if (squares <= tally.bounds).all():
        return expected
    factors = np.sqrt(
        np.divide(tally.bounds, squares, out=np.ones(len(squares)), where=squares > tally.bounds)
    )
    scaled = design.weighted(design.point_weights * design.expand(factors))
    scaling = scipy.linalg.block_diag(scaled.gram @ space.inverse_gram, np.eye(1))
    sums = scaling @ expected.sums @ scaling.T
    variance = float(np.vdot(sums[_SCATTERS].sum(axis=0), space.inverse_gram) / weight)
    return replace(expected, sums=sums, variance=variance)


def _noise(expected: Expectations, total: float, tally: Tally) -> float:
    """σ²: the residual sum of squares, over the degrees of freedom that the curves and the means leave."""
    left = max(tally.n_values - expected.fitted_dof, 1.0) * (1 - tally.n_means / tally.n_values)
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
