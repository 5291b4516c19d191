"""The two steps of the loop that fills gaps.

A curve that informs its own prior becomes a component of it, and the errors in its gaps then grow from one
iteration to the next. With few or rough curves that ruins the fill. So the curves are split into folds, and
each fold is filled under a prior that is estimated from the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._linalg.covariance import Covariance, Dense, Spanned
from ..._linalg.products import crossproduct
from ..._model.posterior import Prior
from ..._runtime.progress import with_progress
from ..._runtime.tasks import in_parallel
from ..._splines.band import to_dense
from ..._splines.space import Space
from ..._summaries.moments import Moments, to_coordinates
from ..._summaries.reading import add_up
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..prior.spectrum import refine_prior
from ..prior.stationary import stationary_prior
from ..repeats import spaced, split_into_folds

# Posterior covariances cost most and vary little, so a sample of a large fold stands for it. They matter in
# proportion to the missing values, so the sample's share of the fold is this times theirs.
_SAMPLE_PER_MISSING = 0.4
_LEAST_SAMPLE = 50
_FIRST_DECAY = 4  # the first prior's spectrum falls with this power, as a cubic smoothing spline assumes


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
    for own in split_into_folds(rows, len(rows)):
        size = min(len(own), max(_LEAST_SAMPLE, int(_SAMPLE_PER_MISSING * missing_share * len(own))))
        by_length = np.argsort(counts[own], kind="stable")
        sampled = by_length[spaced(len(own), size)]
        own = np.append(own[sampled], np.sort(np.delete(own, sampled)))
        folds.append(Fold(own, size, prior, np.zeros(len(space.transform))))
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
        for found in in_parallel(tasks, fold.prior.work(len(fold.rows))):
            fitted[found.rows] = found.fitted
            fold_sums[:size, :size] += found.scatter
            fold_sums[size, :size] += found.total
            squares += float(np.vdot(found.scatter, space.inverse_gram))
            fit_gain += found.fit_gain
            fitted_dof += found.fitted_dof
            if found.sample is not None:
                sample.append(found.sample @ space.transform)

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
) -> Iterator[Fold]:
    """Estimate each fold's prior and mean from the sums of the other folds. A lone fold uses its own."""
    for k, fold in enumerate(with_progress(folds, "priors", inner=True)):
        others = [other for other in range(len(folds)) if other != k] or [k]
        n_curves = sum(len(folds[other].rows) for other in others)
        spanning = np.vstack([samples[other] for other in others])
        moments, mean = pool(space, add_up(sums[other] for other in others), spanning, n_curves, n_means)
        spectrum = np.full(len(mean), noise) if fold.spectrum is None else fold.spectrum
        prior, spectrum, uncertainty = refine_prior(moments, noise, spectrum, fold.n_rounds)
        coefficients = space.transform @ mean
        yield Fold(fold.rows, fold.n_sampled, prior, coefficients, spectrum, fold.n_rounds + 1, uncertainty)


def pool(space: Space, sums: Floats, samples: Floats, n_curves: int, n_means: int) -> tuple[Moments, Floats]:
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
