"""The adaptive fit of curves on one grid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._linalg.products import gram
from ..._model.imputation import Fill, fill_curves
from ..._model.model import Model
from ..._model.prior import estimate_prior
from ..._model.report import Report
from ..._model.scoring import read_scores
from ..._summaries.completed import some_rows
from ..._summaries.moments import check_varies
from ..._summaries.products import sum_over_points
from ..._summaries.reading import over_summaries
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..checks.extrapolation import observed_variance, too_much_variance
from ..estimate import estimate
from ..limits import fit_limits
from ..repeats import distinct_curves, spaced
from ..residuals import Residuals, by_scores, from_values
from ..result import Fit, fit_of_summary
from ..smoothing import keep
from .gaps import complete, first_fill, with_fill
from .model import Splines
from .plan import for_filling
from .signal import find_signal
from .start import Sample

_SAMPLED = 100  # incomplete curves, with gaps of all sizes, show the variance that gaps leave open


def fit_adaptively(sample: Sample, options: Options) -> Fit:
    """The fit of a sample, which may have gaps."""
    summary = sample.summary
    splines, model = (_fit_complete if summary.gaps is None else _fit_incomplete)(sample, options)
    if not splines.signal.n_clear and options.n_components is None:
        warn("no component stands above the noise, so the one that is kept may mean nothing")
    if summary.gaps is not None:
        observed = observed_variance(summary, model.weights)
        if doubt := too_much_variance(model, observed):
            warn(doubt)
    model = replace(model, components=keep(model.components, options))
    if splines.signal.is_cut:
        model = splines.with_integral_scores(model)

    followed = float(splines.signal.loadings.dof.mean()) / len(model.design.t)
    if summary.gaps is None and model.design is summary.design:
        return fit_of_summary(model, summary, sample.moments, followed)
    mean = model.mean.at(model.design)
    if summary.gaps is None:
        scores, residuals = _scores_and_residuals(model, mean, sample)
    else:
        if model.design is summary.design:
            scores = model.fitted_scores(summary, mean)
        else:
            scores = read_scores(model, sample.values, mean)
        residuals = partial(from_values, model, mean, sample.values, by_scores(model, scores))
    weights = summary.counted_weights()
    limits = fit_limits(scores, model.components.values, weights, residuals, model.dropped_variance, followed)
    return Fit(model, scores, mean, Report(limits))


def _scores_and_residuals(model: Model, mean: Floats, sample: Sample) -> tuple[Floats, Residuals]:
    """Those of complete curves, from one read: their products with the scoring rows and the components."""
    design = model.design
    precision = design.point_weights
    functions = model.eigenfunctions
    count = len(functions)
    rows = np.empty((2 * count, len(mean)))
    np.multiply(design.expand(model.blup.T), precision, out=rows[:count])
    np.multiply(functions, precision, out=rows[count:])
    products, squares, _ = sum_over_points(sample.values, mean, rows, precision)
    scores = np.ascontiguousarray(products[:count].T)
    inner = gram(functions, precision)

    def residuals(some: Integers) -> tuple[Floats, Floats]:
        own = scores[some]
        explained = np.einsum("ik,ik->i", 2 * products[count:, some].T - own @ inner, own)
        return (squares[some] - explained) / model.residual_unit, np.full(len(some), float(len(mean)))

    return scores, residuals


def _splines(sample: Sample, options: Options) -> Splines:
    check_varies(sample.total)
    return Splines.suited_to(sample, find_signal(sample, options))


def _fit_complete(sample: Sample, options: Options) -> tuple[Splines, Model]:
    """The model has all the components that were found."""
    splines = _splines(sample, options)
    if not (splines.are_coarse and splines.signal.are_curves_alike):
        return splines, splines.whole_model()
    return splines, splines.whole_model(estimate_prior(sample.moments, splines.level))


def _fit_incomplete(sample: Sample, options: Options) -> tuple[Splines, Model]:
    filling = for_filling(options)

    def m_step(others: Sequence[Sample]) -> Model:
        return _splines(others[0], filling).whole_model()

    def e_step(model: Model, rows: Integers) -> list[Fill]:
        return [fill_curves(model, some_rows(sample.Y, rows), with_variances=True)]

    start = first_fill(sample, options)
    is_long = sample.space.spare_points > len(sample.space.s)
    if is_long and _splines(with_fill(sample, start), filling).are_coarse:
        # The plain fit's assumptions hold. Its loop reads nothing again, and sees a rest that noise hides.
        plain = estimate(sample.space, sample.summary, options)[0]
        splines = _splines(with_fill(sample, fill_curves(plain, sample.Y)), options)
        prior = plain.prior if splines.are_coarse else None
        n_iter, converged = plain.n_iter, plain.converged
    else:
        [whole], n_iter, converged = complete([sample], [start], m_step, e_step, options)
        splines, prior = _splines(whole, options), None

    model = splines.whole_model()
    root = _with_open_variance(model, sample)
    components = splines.components(splines.design.expand(root), splines.signal.loadings.beyond)
    prior = model.prior if prior is None else replace(prior, noise_by_curve=True)
    return splines, replace(
        model, components=components, known_prior=prior, n_iter=n_iter, converged=converged
    )


def _with_open_variance(model: Model, sample: Sample) -> Floats:
    """Coefficients of a root of the components' covariance, with the variance that filled curves lack.

    That is by how much a curve's scores are less certain than they would be without its gaps.
    """
    prior = model.prior
    design = model.design
    root = model.components.loadings.T
    counts = sample.summary.counts()
    weights = sample.summary.present_weights()
    incomplete = weights * (counts < np.count_nonzero(design.point_weights))
    share = incomplete.sum() / weights.sum()
    if not share:
        return root
    rows, weights = distinct_curves(sample.summary.projections, counts, incomplete)
    rows = np.sort(rows[np.argsort(counts[rows], kind="stable")][spaced(len(rows), _SAMPLED)])

    def covariances(summary: Summary) -> Floats:
        found = prior.posteriors(summary, with_scores=True)
        return np.vstack([np.linalg.inv(posterior.informations) for _, posterior in found])

    each = over_summaries(some_rows(sample.Y, rows), design, model.mean.at(design), covariances, np.vstack)
    complete_curve = prior.condition(design.gram_band, np.zeros((1, root.shape[1])), with_scores=True)
    mean = np.average(each, axis=0, weights=weights[rows])
    lacking = share * (mean - np.linalg.inv(complete_curve.informations[0]))
    leading, trailing = np.split(root, [len(lacking)])
    return np.vstack([np.linalg.cholesky(np.eye(len(lacking)) + lacking).T @ leading, trailing])
