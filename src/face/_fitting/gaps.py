"""Incomplete curves (the paper's section 4.2): an EM loop that gives the moments which step 3 would have.

The pass leaves z = B'y over the observed points, and one bit for each value. The bits give the missing Gram
M, the banded B'B of a curve's gaps. Had the curve been complete, its projection would have the expectation z
+ M E[x | y], and the covariance M + M Cov[x | y] M. The E step sums those moments for each of two to four
folds, which go by size and not by row. The M step estimates each fold's mean and prior from the others' sums.

An iteration costs nothing in J. Only refining the column means goes back to the bits, at most three times.

Each fold is filled under a prior from the others, since a curve that informs its own prior confirms
the errors in its gaps. In a stream, the `earlier` curves are among those others for every fold.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._errors import warn
from .._inputs.arrays import check_enough_curves
from .._inputs.options import Options
from .._linalg.anderson import Anderson
from .._linalg.covariance import Covariance, Dense, Spanned
from .._linalg.products import crossproduct
from .._model.mean import Mean
from .._model.posterior import NOISE_FLOOR, Prior
from .._runtime.cached import cached_property
from .._runtime.progress import with_progress
from .._runtime.tasks import in_parallel
from .._runtime.threads import threads
from .._splines.band import to_dense
from .._splines.space import Space
from .._summaries.moments import Moments, check_varies, to_coordinates
from .._summaries.reading import add_up
from .._summaries.summary import Summary
from .._typing import Floats, Integers
from .earlier import Earlier
from .estimate import Estimate, smooth_mean
from .few_gaps import estimate_with_few_gaps
from .lined_up import LINED_UP, guarded_prior, share_at_gaps
from .prior import estimate_prior, refine_prior, stationary_prior
from .repeats import distinct_curves, spaced, split_into_folds

# Missing values are taken to be at most this many times the size of the observed ones, in root mean square.
# That leaves room for the highest half of the curves to drop out.
_GAP_SIZE = 2

# Posterior covariances cost most and vary little, so a sample of a large fold stands for it. They matter in
# proportion to the missing values, so the sample's share of the fold is this times theirs.
_SAMPLE_PER_MISSING = 0.4
_LEAST_SAMPLE = 50
_FIRST_DECAY = 4  # the first prior's spectrum falls with this power, as a cubic smoothing spline assumes

# The column means are refined when the change first falls below each of these. That costs more with J than
# an iteration does, and each time leaves about a tenth of the error, so twice is enough.
_RECENTRE_AT = 3e-2, 3e-3
_NEGLIGIBLE_JUMPS = 1e-2  # of the noise's variance; column means that are this good are left alone
_NOISE_SETTLED = 0.1  # an estimate of σ² is good to about the square of its distance from the one assumed
_SCATTERS = np.s_[:, :-1, :-1]  # of `Expectations.sums`


@dataclass(frozen=True)
class Observed:
    """Counts of the observed values.

    Attributes
    ----------
    rows, weights
        A row for each distinct curve, and a weight for every row, as `distinct_curves` gives them.
    shares
        The share of the total weight that observes each point.
    n_values, mean_dof
        The weighted number of values, and the degrees of freedom that centring takes from them.
    variance
        The mean square of a value about that centre.
    by_column_means
        Whether that centre is the column means.
    bounds
        The largest mean square that each projection of the completed curves may have.
    earlier
        A stream's earlier curves, if there are any. The shares and the number of values include them.
    """

    rows: Integers
    weights: Floats
    shares: Floats
    n_values: float
    mean_dof: int
    variance: float
    by_column_means: bool
    bounds: Floats
    earlier: Earlier | None = None

    @property
    def weight(self) -> float:
        """The total weight, with that of any earlier curves."""
        return float(self.weights.sum()) + (0.0 if self.earlier is None else self.earlier.weight)

    def pooled(self, sums: Floats, shift: Floats) -> Floats:
        """The sum of some folds' `Expectations.sums`, and of those of any earlier curves."""
        total: Floats = sums.sum(axis=0)
        return total if self.earlier is None else total + self.earlier.sums(shift)

    @cached_property
    def jumps(self) -> float:
        """The variance of the column means' jumps, where curves drop out, as a share of the signal's."""
        return float(np.mean(1 / self.shares[self.shares > 0] - 1) / self.weight)


def count_observed(
    space: Space, summary: Summary, n_means: int, earlier: Earlier | None
) -> tuple[Summary, Observed]:
    """The summary about a centre that the values support, and their counts. Refuses too few values."""
    rows, weights = distinct_curves(summary.projections, summary.counts(), summary.present_weights())
    n_curves = float(weights.sum())
    by_point = summary.column_weights()
    if earlier is not None:
        summary = earlier.joined(summary)
        n_curves, by_point = n_curves + earlier.weight, by_point + earlier.observed
    n_values, shares = float(by_point.sum()), by_point / n_curves

    mean_dof = n_means * int(np.count_nonzero(shares * space.design.point_weights))
    too_few = n_means > 0 and earlier is None and summary.has_thin_columns()
    if too_few:  # means of so few values would absorb the curves, so a smooth centres them
        centre = smooth_mean(space, summary.shift, np.inf, shares).at(space.design)
        summary = summary.moved(centre - summary.shift)
        mean_dof = len(space.s)
    if n_values < 2 * n_curves or n_values <= mean_dof:
        raise ValueError(
            f"the curves are too sparse to separate signal from noise: {n_curves:g} curves have {n_values:g} "
            "observed values between them; use face.fit_irregular"
        )
    squares = summary.squares if earlier is None else summary.squares + earlier.squares(summary.shift)
    variance = float(squares.sum()) / n_values
    check_varies(variance * n_values)
    bounds = _bounds(summary, np.maximum(squares / np.maximum(by_point, 1), variance), float(weights.sum()))
    by_column_means = n_means > 0 and not too_few
    return summary, Observed(
        rows, weights, shares, n_values, mean_dof, variance, by_column_means, bounds, earlier
    )


def _bounds(summary: Summary, usual: Floats, n_curves: float) -> Floats:
    """`Observed.bounds`, given the `usual` square of a value at each point."""
    lacking = (n_curves - summary.column_weights()).clip(0)
    greatest = (summary.squares + lacking * _GAP_SIZE**2 * usual) / n_curves
    return summary.design.project(np.sqrt(greatest.clip(0))) ** 2


@dataclass(frozen=True)
class Fold:
    """Some curves, and the prior and mean under which they are filled.

    Attributes
    ----------
    rows, n_sampled
        The curves, of which the first few are the sample that stands for all.
    spectrum, n_rounds
        Where the next estimate of the prior starts, and how many there have been.
    uncertainty
        The share by which the prior is widened for having been estimated.
    """

    rows: Integers
    n_sampled: int
    prior: Prior
    mean: Floats
    spectrum: Floats | None = None
    n_rounds: int = 0
    uncertainty: float = 0.0


@dataclass(frozen=True)
class Expectations:
    """What an E step finds.

    Attributes
    ----------
    sums
        For each fold, the expected sum of v v' over its completed curves, where v is a curve's projection
        followed by 1. So the last column holds the sum of the projections, and then their total weight.
    samples
        For each fold, the coordinates of the completed curves of its sample.
    fitted
        Each curve's posterior mean coefficients.
    variance
        The mean sum of squares of the completed curves' coordinates.
    fit_gain, fitted_dof
        The sum of squares that the posterior means explain, and the degrees of freedom that they take.
    """

    sums: Floats
    samples: list[Floats]
    fitted: Floats
    variance: float
    fit_gain: float
    fitted_dof: float


def first_folds(space: Space, summary: Summary, rows: Integers, variance: float) -> list[Fold]:
    """The first folds. As in the paper, a curve starts as a smooth of its own points, flat beyond them."""
    decay = space.ranks**-_FIRST_DECAY
    noise = variance / 2
    prior = stationary_prior(space, noise + variance * space.n_points * decay / decay.sum(), noise)
    counts = summary.counts()
    missing_share = 1 - counts[rows].mean() / space.n_points
    folds = []
    for members in split_into_folds(rows, len(rows)):
        size = min(len(members), max(_LEAST_SAMPLE, int(_SAMPLE_PER_MISSING * missing_share * len(members))))
        by_length = np.argsort(counts[members], kind="stable")
        sampled = by_length[spaced(len(members), size)]
        members = np.append(members[sampled], np.sort(np.delete(members, sampled)))
        folds.append(Fold(members, size, prior, np.zeros(len(space.transform))))
    return folds


class _Batch(NamedTuple):
    """The posterior means of some curves of one fold, and their weighted sums."""

    rows: Integers
    fitted: Floats
    total: Floats
    scatter: Floats
    fit_gain: float
    fitted_dof: float = 0.0
    sample: Floats | None = None


def e_step(space: Space, summary: Summary, weights: Floats, folds: list[Fold]) -> Expectations:
    """Complete each curve under its fold's prior."""
    size = len(space.transform)
    sums = np.zeros((len(folds), size + 1, size + 1))
    fitted = np.zeros(summary.projections.shape)
    samples = []
    squares = fit_gain = fitted_dof = 0.0
    for fold, fold_sums in zip(with_progress(folds, "folds", inner=True), sums, strict=True):
        tasks = [partial(_complete, summary, weights, fold, batch) for batch in _batches(fold)]
        sample = []
        for completed in in_parallel(tasks, fold.prior.work(len(fold.rows))):
            fitted[completed.rows] = completed.fitted
            fold_sums[:size, :size] += completed.scatter
            fold_sums[size, :size] += completed.total
            squares += float(np.vdot(completed.scatter, space.inverse_gram))
            fit_gain += completed.fit_gain
            fitted_dof += completed.fitted_dof
            if completed.sample is not None:
                sample.append(completed.sample @ space.transform)

        samples.append(np.vstack(sample))
        fold_sums[:size, size] = fold_sums[size, :size]
        fold_sums[size, size] = weights[fold.rows].sum()
    return Expectations(sums, samples, fitted, squares / float(weights.sum()), fit_gain, fitted_dof)


def _complete(summary: Summary, weights: Floats, fold: Fold, batch: slice) -> _Batch:
    rows = fold.rows[batch]
    own_weights = weights[rows]
    factors = None
    if batch.start < fold.n_sampled:
        stands_for = weights[fold.rows].sum() / weights[fold.rows[: fold.n_sampled]].sum()
        factors = stands_for * fold.prior.noise * own_weights
    missing = summary.missing_grams(rows)
    posterior = fold.prior.condition(
        summary.design.gram_band, summary.projections[rows], missing, mean=fold.mean, weights=factors
    )
    filled = posterior.filled
    total = own_weights @ filled
    scatter = crossproduct(filled if (own_weights == 1).all() else filled * np.sqrt(own_weights[:, None]))
    fit_gain = float(own_weights @ posterior.fit_gains)
    if factors is None:
        return _Batch(rows, posterior.means, total, scatter, fit_gain)

    # The prior was widened for its own error. The filled values hold that error, so it is not added again.
    kept = 1 / (1 + fold.uncertainty)
    noise = (factors @ missing.reshape(len(rows), -1)).reshape(missing.shape[1:])
    scatter += kept * posterior.scatter
    scatter += to_dense((1 - kept) * noise)
    return _Batch(
        rows,
        posterior.means,
        total,
        scatter,
        fit_gain,
        float(factors @ posterior.dof) / fold.prior.noise,
        filled,
    )


def count_monitored_folds(folds: list[Fold]) -> int:
    """How many folds the test of convergence uses: one if it is large, and otherwise all."""
    return 1 if folds[0].n_sampled >= _LEAST_SAMPLE else len(folds)


def complete_samples(space: Space, summary: Summary, folds: list[Fold]) -> Floats:
    """The `samples` of an E step, one below another, at a small part of its cost."""
    filled = []
    for fold in folds:
        for rows in (fold.rows[batch] for batch in fold.prior.batches(fold.n_sampled)):
            curves = summary.projections[rows], summary.missing_grams(rows)
            filled.append(fold.prior.condition(space.design.gram_band, *curves, mean=fold.mean).filled)
    return np.vstack(filled) @ space.transform


def _batches(fold: Fold) -> Iterator[slice]:
    """Places among the fold's rows, each wholly in its sample or wholly out of it."""
    yield from fold.prior.batches(fold.n_sampled, with_scatter=True)
    for batch in fold.prior.batches(len(fold.rows) - fold.n_sampled):
        yield slice(fold.n_sampled + batch.start, fold.n_sampled + batch.stop)


def m_step(
    space: Space,
    folds: list[Fold],
    sums: Floats,
    samples: list[Floats],
    noise: float,
    n_means: int,
    earlier_sums: Floats | None,
) -> Iterator[Fold]:
    """Estimate each fold's prior and mean from the sums of the other folds. A lone fold uses its own."""
    for k, fold in enumerate(with_progress(folds, "priors", inner=True)):
        others = [other for other in range(len(folds)) if other != k] or [k]
        n_curves: float = sum(len(folds[other].rows) for other in others)
        spanning = np.vstack([samples[other] for other in others])
        pooled = add_up(sums[other] for other in others)
        if earlier_sums is not None:
            pooled, n_curves = pooled + earlier_sums, n_curves + earlier_sums[-1, -1]
        moments, mean = pool(space, pooled, spanning, n_curves, n_means)
        spectrum = np.full(len(mean), noise) if fold.spectrum is None else fold.spectrum
        prior, spectrum, uncertainty = refine_prior(moments, noise, spectrum, fold.n_rounds)
        coefficients = space.transform @ mean
        yield Fold(fold.rows, fold.n_sampled, prior, coefficients, spectrum, fold.n_rounds + 1, uncertainty)


def pool(
    space: Space, sums: Floats, samples: Floats, n_curves: float, n_means: int
) -> tuple[Moments, Floats]:
    """The moments and the mean of `n_curves` distinct curves, from their sums and some of them."""
    weight = float(sums[-1, -1])
    mean_projection = sums[-1, :-1] / weight if n_means else np.zeros(len(sums) - 1)
    scatter = np.outer(-weight * mean_projection, mean_projection)
    scatter += sums[:-1, :-1]
    scatter /= weight
    mean = mean_projection @ space.transform
    dof = max(min(n_curves, weight) - n_means, 1)
    correction = (dof + n_means) / dof
    # Centred curves are dependent, and the direction that the last one would add is rounding error.
    root = (samples - mean)[n_means:] if n_means < len(samples) == n_curves else None
    covariance: Covariance
    if root is not None and len(root) <= len(mean) / 2:
        covariance = Spanned(scatter, space.transform, space.forms.of(scatter), root)
    else:
        covariance = Dense(to_coordinates(space, scatter))
    return Moments(covariance, dof, correction, space, 0.0), mean


@dataclass(frozen=True)
class _Outcome:
    """Where the loop stopped.

    Attributes
    ----------
    spectrum
        The spectrum of the first fold's prior.
    change
        How far the last iteration moved the completed curves.
    """

    summary: Summary
    expected: Expectations
    spectrum: Floats | None
    noise: float
    n_iter: int
    converged: bool
    change: float


def estimate_with_gaps(
    space: Space, summary: Summary, options: Options, earlier: Earlier | None = None
) -> Estimate:
    """The mean, the moments and the prior of curves that lack values, and of any `earlier` ones with them."""
    if earlier is not None:
        return _fill_gaps(space, summary, options, earlier)
    space, summary = _without_unseen_points(space, summary)
    weights = summary.present_weights()
    check_enough_curves(int(np.count_nonzero(weights)))
    if weights.sum() <= 1:
        raise ValueError("the curves that have any value weigh too little; give the empty ones no weight")
    if not weights.dot(summary.counts() < space.n_points):
        return Estimate.of_complete(space, summary, options.n_means)
    if summary.has_few_gaps():
        return estimate_with_few_gaps(space, summary, options.n_means)
    with threads():
        return _fill_gaps(space, summary, options, None)


def _without_unseen_points(space: Space, summary: Summary) -> tuple[Space, Summary]:
    """The space and the summary with no precision at the points that no curve observes."""
    assert summary.gaps is not None
    seen = summary.gaps.per_point < summary.n_curves
    if seen.all():
        return space, summary
    check_enough_curves(int(np.count_nonzero(summary.counts())))
    space = space.only_at(seen)
    return space, replace(summary, design=space.design, kept_grams=None)


def _fill_gaps(space: Space, summary: Summary, options: Options, earlier: Earlier | None) -> Estimate:
    summary, observed = count_observed(space, summary, options.n_means, earlier)
    summary = summary.with_grams()
    last = _iterate(space, summary, observed, options)
    if not last.converged:
        warn(
            "not_converged",
            f"filling the gaps did not converge in {last.n_iter} iterations (last change {last.change:.1e}, "
            f"tol {options.tol:g}); raise max_iter or tol",
        )
    return _pooled_estimate(space, observed, last, options.n_means)


def _iterate(space: Space, summary: Summary, observed: Observed, options: Options) -> _Outcome:
    folds = first_folds(space, summary, observed.rows, observed.variance)
    recentre_at = list(_RECENTRE_AT) if observed.by_column_means else []
    anderson = Anderson(_SCATTERS)

    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        expected = _bounded(space, e_step(space, summary, observed.weights, folds), observed)
        noise = _noise(expected, summary, observed)
        noise = max(noise, NOISE_FLOOR * expected.variance)
        noise_change = abs(np.log(noise / folds[0].prior.noise)) if n_iter > 1 else np.inf

        sums = anderson.propose(expected.sums)
        earlier_sums = None if observed.earlier is None else observed.earlier.sums(summary.shift)
        refitted = m_step(space, folds, sums, expected.samples, noise, options.n_means, earlier_sums)
        folds = list(islice(refitted, count_monitored_folds(folds)))

        change = _change(expected, complete_samples(space, summary, folds))
        # The first rounds overstate the noise, so jumps that were negligible may come to matter.
        jumps_matter = observed.jumps * expected.variance >= _NEGLIGIBLE_JUMPS * noise * space.n_points
        must_recentre = jumps_matter and bool(recentre_at)
        converged = (
            change <= options.tol and noise_change < max(_NOISE_SETTLED, options.tol) and not must_recentre
        )
        if converged or n_iter == options.max_iter:
            break
        folds.extend(refitted)
        if must_recentre and change <= max(recentre_at[0], options.tol):
            recentre_at.pop(0)
            totals = observed.pooled(expected.sums, summary.shift)[-1]
            mean = space.inverse_gram @ (totals[:-1] / totals[-1])
            summary = summary.moved(_step_to_means(summary, observed, expected.fitted, mean))
            folds = [replace(fold, mean=fold.mean - mean) for fold in folds]
            anderson = Anderson(_SCATTERS)

    spectrum = folds[0].spectrum
    return _Outcome(summary, expected, spectrum, noise, n_iter, converged, change)


def _pooled_estimate(space: Space, observed: Observed, last: _Outcome, n_means: int) -> Estimate:
    """The paper's estimate from the expected moments of all the folds together."""
    summary = last.summary
    expected = last.expected
    noise = last.noise
    samples = np.vstack(expected.samples)
    weight = observed.weight
    n_curves = len(observed.rows) + (0 if observed.earlier is None else observed.earlier.weight)
    pooled, centre = pool(space, observed.pooled(expected.sums, summary.shift), samples, n_curves, n_means)
    correction = weight / (weight - n_means)
    prior = estimate_prior(replace(pooled, correction=correction), noise, last.spectrum)
    if (share := share_at_gaps(observed.shares)) < LINED_UP:
        prior = guarded_prior(prior, space, summary, observed.rows, share * pooled.dof)

    mean, step = Mean.zero(space.design), np.zeros(len(summary.shift))
    if n_means:
        step = _step_to_means(summary, observed, expected.fitted, space.transform @ centre)
        mean = smooth_mean(space, summary.shift + step, noise / weight, observed.shares)
    residual = noise * space.spare_points / correction
    moments = Moments(Dense(pooled.covariance.matrix), pooled.dof, correction, space, residual)
    return Estimate(summary, mean, moments, noise, prior, last.n_iter, last.converged, step)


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


def _noise(expected: Expectations, summary: Summary, observed: Observed) -> float:
    """σ²: the residual sum of squares, over the degrees of freedom that the curves and the means leave."""
    squares, dof = (
        (0.0, 0.0) if observed.earlier is None else observed.earlier.residual_squares(summary.shift)
    )
    squares += summary.total - expected.fit_gain
    dof += float(observed.weights @ summary.counts()) - expected.fitted_dof
    return squares / (max(dof, 1.0) * (1 - observed.mean_dof / observed.n_values))


def _change(expected: Expectations, samples: Floats) -> float:
    """How far the next E step would move the sampled curves, as a share of their size."""
    moves = samples - np.vstack(expected.samples)[: len(samples)]
    return float(np.linalg.norm(moves) / np.sqrt(len(moves) * expected.variance))


def _step_to_means(summary: Summary, observed: Observed, fitted: Floats, mean: Floats) -> Floats:
    """The step from the summary's shift to better column means, given the curves' fitted coefficients.

    The plain mean of the observed values jumps wherever a curve drops out. That of the values less each
    curve's deviation does not.
    """
    weights, by_point = observed.weights, summary.column_weights()
    sums = summary.sums - summary.observed_sums(fitted if (weights == 1).all() else fitted * weights[:, None])
    if observed.earlier is not None:
        sums += observed.earlier.residual_sums(summary.shift)
        by_point = by_point + observed.earlier.observed
    sums += summary.design.expand(mean) * by_point
    return sums / np.where(by_point > 0, by_point, np.inf)
