"""What each curve does to a fit's mean and covariance.

A function here is a row of *terms*: its multiples of the N eigenfunctions, and then its coefficients on the c
splines of the fit's first read.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.eigen import falling_pairs
from ..._kernels.windows import moving_mean
from ..._linalg.covariance import Covariance
from ..._linalg.decompose import decompose, symmetric_power
from ..._linalg.products import orthonormaliser
from ..._model.mean import MeanDesign
from ..._model.model import Model
from ..._splines.band import outer_band
from ..._splines.space import Space
from ..._summaries.gaps import Gaps
from ..._summaries.summary import Summary
from ..._typing import Floats
from ..finish import Fit
from ..repeats import sample_by_gaps

_LEAST_SHOWN = 1e-3  # of a score's variance; with less, its estimate is the prior's and not the curves'


class Influence(NamedTuple):
    """The curves about their mean, as rows that can be reweighted.

    Attributes
    ----------
    on_mean
        The terms of each curve, as the mean has it.
    scores, axes, values
        Its scores along orthonormal axes; their terms; and the fit's eigenvalues for them. The first N axes
        are the eigenfunctions, and the others are the principal axes of the smoothed residuals.
    fine
        For the mean and then each eigenfunction, the variance at each point that the terms cannot hold.
    """

    on_mean: Floats
    scores: Floats
    axes: Floats
    values: Floats
    fine: Floats


def find_influence(fit: Fit, space: Space, summary: Summary, n_units: float, n_means: int) -> Influence:
    """From the fit's first read. The curves are worth `n_units` independent ones."""
    model = fit.model
    values = model.components.values
    count = len(values)
    weights = summary.present_weights()
    weights /= weights.sum()
    mean_design = MeanDesign.constant(summary.n_curves, n_means)
    scores = _unshrunk_scores(fit, summary.gaps, weights, mean_design)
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
    """Those that are right on average; and the same, less any shrinkage that the eigenvalues have."""

    unbiased: Floats
    as_fitted: Floats


def _unshrunk_scores(fit: Fit, gaps: Gaps | None, weights: Floats, mean_design: MeanDesign) -> _Scores:
    """A BLUP varies less the less is known of it, but its weight in an estimate is then the greater.

    So the scores are divided by their reliability: that of a complete curve, and then what gaps leave of it.
    """
    model = fit.model
    components = model.components
    reliability = np.einsum("ka,ak->k", model.design.times_gram(components.coefficients), model.blup)
    scores = mean_design.residuals(fit.scores, weights)
    too_large = np.maximum(weights @ scores**2 / (reliability * components.values), 1)
    if gaps is not None and scores.size:
        scores = scores @ _undo_gaps(model, gaps, weights)
    scores /= reliability
    return _Scores(scores, scores / np.sqrt(too_large))


def _undo_gaps(model: Model, gaps: Gaps, weights: Floats) -> Floats:
    """(T - H)⁻¹ T, where T is the covariance of complete curves' scores, and the gaps hide H of it."""
    design = model.design
    rows, repeats = sample_by_gaps(gaps.per_curve, weights)
    hidden_by_row = model.prior.hidden(design, gaps, rows, model.blup)
    whole = model.prior.covariance_along(design, model.blup)
    to_unit = orthonormaliser(whole)
    hidden, turn = falling_pairs(to_unit @ np.average(hidden_by_row, axis=0, weights=repeats) @ to_unit.T)
    axes = turn @ to_unit
    return np.asarray(axes.T / (1 - hidden).clip(_LEAST_SHOWN, 1) @ axes @ whole)


def _residual_coordinates(fit: Fit, space: Space, summary: Summary) -> Floats:
    """Those of each curve less its prediction. An observed value stands for the missing ones of its point."""
    design = space.design
    functions = fit.model.eigenfunctions
    projections = summary.moved(fit.model.mean_values - summary.shift).projections
    projections -= fit.scores @ design.project_rows(functions)
    if summary.gaps is not None:
        for function, scores in zip(functions, fit.scores.T, strict=True):
            in_gaps = np.zeros(projections.shape)
            summary.gaps.add_projections(design, function, in_gaps)
            projections += scores[:, None] * in_gaps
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
