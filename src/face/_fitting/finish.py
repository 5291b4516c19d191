"""The end of every fit: the scores of the fitted curves, the limits of `diagnose`, and the checks.

An estimator gives a model, and a `Scorer` that suits what it has kept of the curves. The scorers give the
same scores, and differ in how much they must read again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import Doubt, warn
from .._inputs.arrays import as_int64
from .._inputs.ragged import Ragged
from .._kernels import eigen
from .._kernels.limits import observed_squares, residual_squares, stand_in_squares
from .._linalg.products import gram
from .._model.images import predictor_of
from .._model.limits import Report
from .._model.model import Model
from .._model.prediction import Predictor
from .._splines.band import band_product
from .._splines.design import Design
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.moments import Moments
from .._summaries.products import sum_over_points
from .._summaries.reading import over_curves
from .._summaries.summary import Summary
from .._summaries.views import some_rows
from .._typing import Block, Floats, Integers, Sliceable
from .limits import Residuals, fit_limits
from .noise import residual_noise

# The scores of the fitted curves, and their residuals.
Scorer = Callable[[Predictor], tuple[Floats, Residuals]]


class Estimated(NamedTuple):
    """What an estimator leaves.

    Attributes
    ----------
    weights
        The weight of each curve, which is zero if it has no value; or None for ones.
    followed
        The share of the noise that the loadings can follow.
    check
        A function of the scores that gives any doubt about the fit, and otherwise None.
    """

    model: Model
    scorer: Scorer
    weights: Floats | None
    followed: float = 0.0
    check: Callable[[Floats], Doubt | None] | None = None


class Fit(NamedTuple):
    """A finished fit."""

    model: Model
    scores: Floats
    report: Report


def finish(estimated: Estimated, report: Report | None = None, predictor: Predictor | None = None) -> Fit:
    """Score the curves, add the limits to the `report` of their read, and warn of any doubt.

    The curves are independent, unless a `predictor` says how they are related.
    """
    model, scorer, weights, followed, check = estimated
    predictor = predictor or predictor_of(model)
    scores, residuals = scorer(predictor)
    limits = fit_limits(scores, predictor, weights, residuals, followed)
    if check is not None and (doubt := check(scores)):
        warn(*doubt)
    return Fit(model, scores, Report(limits) if report is None else Report(limits, *report[1:]))


def from_summaries(
    summaries: Sequence[Summary], moments: Sequence[Moments], predictor: Predictor
) -> tuple[Floats, Residuals]:
    """Score from the first read of each line, which was on the model's own splines.

    The part of each residual that lies outside the splines is then known only as a mean over the curves.
    """
    mean_offsets = predictor.offsets_of(summaries)
    scores = predictor.scores_of(summaries, mean_offsets)

    def residuals(rows: Integers) -> tuple[Floats, Floats]:
        predicted = predictor.coefficients(scores.take(rows, axis=0), rows)
        squares, counts = np.zeros((2, len(rows)))
        lines = zip(predictor.model.varying_lines(), summaries, moments, mean_offsets, strict=True)
        for (model, columns, unit), summary, line_moments, offset in lines:
            coefficients = predicted[:, columns] * unit
            projections = summary.projections.take(rows, axis=0)
            space = line_moments.space
            observed = np.full(len(rows), float(space.n_points))
            if summary.gaps is not None:
                observed = summary.counts()[rows].astype(float)
                lacks = summary.gaps.per_curve[rows].nonzero()[0]
                projections[lacks] += band_product(summary.missing_grams(rows[lacks]), coefficients[lacks])
            outside = space.n_points, space.spare_points, residual_noise(line_moments)
            line_squares = stand_in_squares(
                summary.design.gram_band, projections, offset, coefficients, observed, *outside
            )
            squares += line_squares / model.residual_unit
            counts += observed
        return squares, counts

    return scores, residuals


def from_complete(Y: Sliceable, predictor: Predictor) -> tuple[Floats, Residuals]:
    """Score complete, independent curves by one more read, which gives their residuals too.

    The BLUP comes from the products with the components, since on fine splines `Model.blup` costs more.
    """
    model = predictor.model
    design, components = model.design, model.components.with_dropped()
    precision, count = design.point_weights, len(model.components.values)
    functions = (
        model.eigenfunctions if len(components.values) == count else design.expand(components.coefficients)
    )
    mapped = () if model.score_map is None else (design.expand(model.score_map.T),)
    rows = np.concatenate([functions, *mapped])
    rows *= precision
    products, squares = sum_over_points(Y, predictor.mean, rows, precision)
    inner = gram(functions, precision)
    if mapped:
        scores = np.ascontiguousarray(products[len(functions) :].T)
    else:
        scores = products.T @ eigen.predictor(components.values / model.effective_noise, inner)[:, :count]

    def residuals(rows: Integers) -> tuple[Floats, Floats]:
        left = residual_squares(squares, products, inner, scores, as_int64(rows), model.residual_unit)
        return left, np.full(len(rows), float(np.count_nonzero(precision)))

    return scores, residuals


def from_values(
    Y: Sliceable, predictor: Predictor, summary: Summary | None = None
) -> tuple[Floats, Residuals]:
    """Score any curves by reading them again, or from their `summary` on the model's own splines."""
    scores = (
        predictor.scores(Y)
        if summary is None
        else predictor.scores_of([summary], predictor.offsets_of([summary]))
    )
    design = predictor.model.design
    weights = np.sign(design.point_weights) / predictor.model.residual_variances()

    def residuals(rows: Integers) -> tuple[Floats, Floats]:
        distinct, places = np.unique(rows, return_inverse=True)

        def sums_of(values: Block, block: slice) -> Floats:
            parts = []
            for batch in batches(len(values), BATCH_VALUES // design.n_points):
                chosen = distinct[block][batch]
                predicted = design.expand(predictor.coefficients(scores[chosen], chosen))
                parts.append(observed_squares(values[batch], predictor.mean, predicted, weights))
            return np.hstack(parts)

        squares, counts = over_curves(some_rows(Y, distinct), sums_of, np.hstack)[:, places]
        return np.ascontiguousarray(squares), np.ascontiguousarray(counts)

    return scores, residuals


def from_ragged(curves: Ragged, design: Design, predictor: Predictor) -> tuple[Floats, Residuals]:
    """Score curves with their own times, at which `design` is."""
    model = predictor.model
    scores = predictor.ragged_scores(curves, design)

    def residuals(rows: Integers) -> tuple[Floats, Floats]:
        chosen = curves.take(rows)
        at_times = Design(design.basis, chosen.times)
        predicted = at_times.expand_ragged(predictor.coefficients(scores[rows]), chosen.owners)
        squares = np.bincount(
            chosen.owners, (chosen.values - model.mean.at(at_times) - predicted) ** 2, len(rows)
        )
        return squares / model.residual_unit, chosen.counts.astype(float)

    return scores, residuals


def of_one_read(
    model: Model, summary: Summary, moments: Moments, check: Callable[[Floats], Doubt | None] | None = None
) -> Estimated:
    """What an estimator leaves that has read one line once, on the model's own splines."""
    return Estimated(
        model, partial(from_summaries, [summary], [moments]), summary.counted_weights(), 0.0, check
    )
