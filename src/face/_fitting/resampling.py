"""The bootstrap of any fit, with no further read and no refit. docs/method.md has the reasons.

Each curve becomes a short row: its scores, and the smooth part of its residual. A resample changes the fit's
covariance by as much as its weights change that of the rows. It diagonalises the kept components and 12 more
axes, and the others tilt them to first order. `_model/replicates.py` turns the resamples into intervals.

A function here is a row of *terms*: its multiples of the N eigenfunctions, and then its coefficients on the c
splines of the fit's first read.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._inputs.labels import Groups
from .._kernels.eigen import falling_pairs
from .._kernels.windows import moving_mean
from .._linalg.covariance import Covariance
from .._linalg.decompose import decompose, symmetric_power
from .._linalg.products import orthonormaliser
from .._model.leverage import degrees_of_freedom
from .._model.mean import MeanDesign
from .._model.model import Model
from .._model.replicates import Replicates
from .._runtime.progress import with_progress
from .._runtime.tasks import in_parallel
from .._splines.band import outer_band
from .._splines.space import Space
from .._summaries.blocks import batches
from .._summaries.gaps import Gaps
from .._summaries.summary import Summary
from .._typing import Floats, Integers
from .finish import Fit
from .repeats import sample_by_gaps

_LEAST_SHOWN = 1e-3  # of a score's variance; with less, its estimate is the prior's and not the curves'

_AT_ONCE = 20  # resamples that share a seed and a task, so that no result depends on the threads
_NEAR = 12  # further axes that join the eigenproblem; the others only tilt its vectors
_DISTINCT = 2.72  # standard errors; the gap between two equal eigenvalues exceeds this once in 40 times


class Influence(NamedTuple):
    """The curves about their mean, as rows that can be reweighted.

    Attributes
    ----------
    on_mean
        The terms of each curve, as the mean has it.
    scores, axes, values
        Each curve's scores along orthonormal axes; the axes' terms; and the fit's eigenvalues for them. The
        first N axes are the eigenfunctions, and the others are the principal axes of the smoothed residuals.
    fine
        For the mean and then each eigenfunction, the variance at each point that the terms cannot hold.
    """

    on_mean: Floats
    scores: Floats
    axes: Floats
    values: Floats
    fine: Floats


def find_influence(fit: Fit, space: Space, summary: Summary, n_units: float, n_means: int) -> Influence:
    """Each curve's influence, from the fit's first read. The curves are worth `n_units` independent ones."""
    model = fit.model
    values = model.components.values
    count = len(values)
    weights = summary.present_weights()
    weights /= weights.sum()
    mean_design = MeanDesign.constant(summary.n_curves, n_means)
    scores = _unshrunk_scores(fit, summary, weights, mean_design)
    residuals = _residual_coordinates(fit, space, summary)
    functions = np.vstack(
        [
            fit.model.mean_values - fit.model.mean_values.mean(),
            model.eigenfunctions * np.sqrt(values)[:, None],
        ]
    )
    coordinates = space.design.project_rows(functions) @ space.transform
    of_mean, of_components = _damping(
        space, coordinates, fit.scores / np.sqrt(values), residuals, weights, n_units
    )
    residuals = mean_design.residuals(residuals, weights)

    # From spline coefficients to the terms of what the eigenfunctions leave of that spline.
    integrals = space.design.weighted(model.weights)
    overlaps = integrals.project_rows(model.eigenfunctions)
    to_terms = np.hstack([-overlaps.T, np.eye(overlaps.shape[1])])
    on_mean = residuals * of_mean @ space.transform.T @ to_terms
    on_mean[:, :count] += scores.unbiased

    smooth = residuals * of_components @ space.transform.T
    rest, coefficients = _principal_axes(smooth, integrals.gram - overlaps.T @ overlaps, weights)
    further = np.append(model.components.further_values(), np.zeros(len(coefficients)))[: len(coefficients)]

    left = _variance_left(fit, space, summary, residuals @ space.transform.T, weights) / n_units
    outside = functions - space.design.expand(coordinates @ space.transform.T)
    return Influence(
        on_mean if n_means else np.zeros(on_mean.shape),
        np.hstack([scores.as_fitted, rest]),
        np.vstack([np.eye(count, to_terms.shape[1]), coefficients @ to_terms]),
        np.append(values, further),
        _fine_variance(outside, left, space) / np.append(1, values)[:, None],
    )


class _Scores(NamedTuple):
    """Scores that are right on average, and scores that are shrunk as much as the eigenvalues are."""

    unbiased: Floats
    as_fitted: Floats


def _unshrunk_scores(fit: Fit, summary: Summary, weights: Floats, mean_design: MeanDesign) -> _Scores:
    """A BLUP varies less the less is known of it, but its weight in an estimate is then the greater.

    So the scores are divided by their reliability: that of a complete curve, and then what gaps leave of it.
    """
    model = fit.model
    components = model.components
    reliability = np.einsum("ka,ak->k", model.design.times_gram(components.coefficients), model.blup)
    scores = mean_design.residuals(fit.scores, weights)
    too_large = np.maximum(weights @ scores**2 / (reliability * components.values), 1)
    if summary.gaps is not None and scores.size:
        scores = scores @ _undo_gaps(model, summary, summary.gaps)
    scores /= reliability
    return _Scores(scores, scores / np.sqrt(too_large))


def _undo_gaps(model: Model, summary: Summary, gaps: Gaps) -> Floats:
    """(T - H)⁻¹ T, where T is the covariance of complete curves' scores, and the gaps hide H of it."""
    design = model.design
    rows, weights = sample_by_gaps(summary, summary.present_weights())
    hidden_by_row = model.prior.hidden(design, gaps, rows, model.blup)
    whole = model.prior.covariance_along(design, model.blup)
    to_unit = orthonormaliser(whole)
    hidden, turn = falling_pairs(to_unit @ np.average(hidden_by_row, axis=0, weights=weights) @ to_unit.T)
    axes = turn @ to_unit
    return np.asarray(axes.T / (1 - hidden).clip(_LEAST_SHOWN, 1) @ axes @ whole)


def _residual_coordinates(fit: Fit, space: Space, summary: Summary) -> Floats:
    """The coordinates of each curve less its prediction. Observed values stand for their point's gaps."""
    design = space.design
    functions = fit.model.eigenfunctions
    projections = summary.moved(fit.model.mean_values - summary.shift).projections
    projections -= fit.scores @ design.project_rows(functions)
    if summary.gaps is not None:
        rows = summary.gaps.incomplete
        for function, scores in zip(functions, fit.scores[rows].T, strict=True):
            projections[rows] += scores[:, None] * summary.gaps.projections(design, function)
        observed = design.project(_observed_shares(summary))
        projections *= design.project(np.ones(design.n_points)) / np.where(observed > 0, observed, np.inf)
    return projections @ space.transform


def _damping(
    space: Space, fitted: Floats, scores: Floats, residuals: Floats, weights: Floats, n_units: float
) -> Floats:
    """How much of each coordinate's error stays in the smooth mean, and in the roughest loading.

    It is the root of the smoother of least risk, which as in Wahba's (1983) intervals allows for its bias.
    `fitted` has the coordinates of the mean and then of the loadings, whose `scores` are standardised.
    """
    mean = fitted[0] + weights @ scores @ fitted[1:] + weights @ residuals
    unsmoothed = np.vstack([mean, fitted[1:] + (scores.T * weights) @ residuals])
    error = float(np.median(weights @ residuals**2)) / n_units
    smoothing = space.choose_for_noise(unsmoothed**2, np.full(len(unsmoothed), error))
    return np.sqrt(space.shrinkage(np.array([smoothing[0], smoothing[1:].min(initial=smoothing.max())])))


def _observed_shares(summary: Summary) -> Floats:
    return np.asarray(summary.column_weights() / summary.present_weights().sum())


def _principal_axes(coefficients: Floats, inner: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The scores and coefficients of the principal components of these splines, under an inner product."""
    rows = coefficients @ symmetric_power(inner, 0.5)
    pairs = decompose(Covariance.of_rows(rows * np.sqrt(weights)[:, None]), len(inner))
    scores = rows @ pairs.vectors(len(pairs.values))
    return scores, (scores.T * weights) @ coefficients / pairs.values[:, None]


def _variance_left(fit: Fit, space: Space, summary: Summary, residuals: Floats, weights: Floats) -> Floats:
    """At each point, that of the curves beyond their predictions and their residuals' splines."""
    functions = fit.model.eigenfunctions
    shares = _observed_shares(summary)
    shares[shares == 0] = np.inf
    left = summary.squares / (shares * summary.present_weights().sum())
    left -= ((fit.scores.T * weights) @ fit.scores @ functions * functions).sum(axis=0)
    left -= space.design.variance(outer_band(residuals.T * weights, residuals.T, space.design.width))
    return np.asarray(np.maximum(left, 0) / shares)


def _fine_variance(outside: Floats, unsmoothed: Floats, space: Space) -> Floats:
    """A function's error outside the splines is that of no smoothing, but at most all that it has there."""
    reach = len(unsmoothed) // len(space.s) // 2
    return np.array([np.minimum(unsmoothed, moving_mean(row**2, reach).clip(0)) for row in outside])


class Units(NamedTuple):
    """What is drawn: `size` units, with these `chances`. A draw gives each row of its unit its weight."""

    codes: Integers
    chances: Floats
    size: int
    weights: Floats

    @classmethod
    def of(cls, weights: Floats, groups: Groups | None) -> "Units":
        """Groups, or else curves. Whole weights of curves count as repeated rows."""
        if groups is None and not (weights % 1).any():
            return cls(
                np.arange(len(weights)), weights / weights.sum(), int(weights.sum()), np.ones(len(weights))
            )
        groups = groups or Groups(np.arange(len(weights)), len(weights))
        present = groups.sizes(weights) > 0
        if present.sum() < 2:
            raise ValueError(
                "groups has only one group with any weight and data, so there is nothing to resample"
            )
        return cls(groups.codes, present / present.sum(), int(present.sum()), weights)

    def dof(self) -> float:
        """The degrees of freedom of the units' mean, which are fewer if their weights differ."""
        masses = np.bincount(self.codes, self.weights, len(self.chances))[self.chances > 0]
        if np.ptp(masses) == 0:
            return max(self.size - 1.0, 1.0)
        return degrees_of_freedom((masses / masses.sum())[:, None, None], np.ones((1, 1))).item()

    def draw(self, n_resamples: int, rng: np.random.Generator) -> Floats:
        """For each resample, each row's share of the weight."""
        drawn = rng.multinomial(self.size, self.chances, n_resamples)[:, self.codes] * self.weights
        return np.asarray(drawn / drawn.sum(axis=1, keepdims=True))


class _Draws(NamedTuple):
    """Some resamples.

    Attributes
    ----------
    functions, values
        The terms by which the mean and each eigenfunction change; and the eigenvalues.
    coupling
        Each component's covariance with the next.
    """

    functions: Floats
    values: Floats
    coupling: Floats


def resample(
    fit: Fit,
    space: Space,
    summary: Summary,
    groups: Groups | None,
    n_means: int,
    n_resamples: int,
    rng: np.random.Generator,
) -> Replicates:
    """The bootstrap of a fit whose first read left this summary."""
    weights = summary.present_weights()
    units = Units.of(weights, groups)
    shares = weights / weights.sum()
    influence = find_influence(fit, space, summary, min(units.size, weights.sum()), n_means)
    count = len(fit.model.eigenfunctions)

    def of_batch(size: int, seed: int) -> _Draws:
        return _reweighted(influence, units.draw(size, np.random.default_rng(seed)) - shares, count, n_means)

    sizes = [batch.stop - batch.start for batch in batches(n_resamples, _AT_ONCE)]
    seeds = rng.integers(2**63, size=len(sizes), dtype=np.int64).tolist()
    tasks = [partial(of_batch, *pair) for pair in zip(sizes, seeds, strict=True)]
    done = in_parallel(tasks, n_resamples * influence.scores.size)
    parts = [part for part, _ in zip(done, with_progress(tasks, "resampling"), strict=True)]
    functions, values, coupling = map(np.concatenate, zip(*parts, strict=True))
    _warn_if_close(influence.values, coupling)
    return Replicates(space.design, functions, values, influence.fine, units.size, units.dof())


def _reweighted(influence: Influence, changes: Floats, count: int, n_means: int) -> _Draws:
    """For each row of changes in the curves' shares of the weight."""
    scores, values = influence.scores, influence.values
    near = min(count + _NEAR, len(values))
    means = changes @ scores if n_means else np.zeros((len(changes), scores.shape[1]))
    moved = np.array([(scores[:, :near].T * change) @ scores for change in changes])
    moved -= means[:, :near, None] * means[:, None]
    eigenvalues, vectors = _matched(*np.linalg.eigh(np.diag(values[:near]) + moved[..., :near]), count)

    # First-order perturbation, which is kept from exceeding 45 degrees.
    pull = vectors @ moved[..., near:]
    tilt = pull / (np.hypot(values[:count, None] - values[near:], pull) + 1e-300)
    vectors = np.concatenate([vectors, tilt], axis=-1)
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    eigenfunctions = vectors @ influence.axes - influence.axes[:count]
    functions = np.concatenate([(changes @ influence.on_mean)[:, None], eigenfunctions], axis=1)
    return _Draws(functions, eigenvalues, moved.diagonal(1, 1, 2)[:, :count].copy())


def _matched(values: Floats, columns: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenpairs of each resample that are most like the fit's own, in their order and sign."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    order = np.array([linear_sum_assignment(axes[:count] ** 2, maximize=True)[1] for axes in columns])
    resamples = np.arange(len(order))[:, None]
    vectors = columns[resamples, :, order]
    return values[resamples, order], vectors * np.copysign(1, vectors.diagonal(0, 1, 2))[..., None]


def _warn_if_close(values: Floats, coupling: Floats) -> None:
    """Anderson's (1963) test of two equal eigenvalues, with the bootstrap's standard error."""
    count = coupling.shape[1]
    gaps = 1 - values[1 : count + 1] / values[:count]
    errors = 2 * np.sqrt(((coupling / values[:count]) ** 2).mean(axis=0))
    close = np.flatnonzero(gaps < _DISTINCT * errors) + 1
    if not len(close):
        return
    first = close[0]
    others = f", as are {len(close) - 1} later pair(s)" * (len(close) > 1)
    advice = f"pass n_components={first - 1} to keep the distinct ones, or " * int(first > 1)
    warn(
        "close_eigenvalues",
        f"eigenvalues {first} and {first + 1} are too close to tell apart{others}: any mix of their "
        f"eigenfunctions fits as well, so their own intervals are in doubt; {advice}add curves",
    )
