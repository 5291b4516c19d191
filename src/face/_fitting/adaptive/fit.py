"""The adaptive fit of curves on one grid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._kernels.sums import add_all
from ..._model.components import Components
from ..._model.imputation import Fill, fill_curves
from ..._model.model import Model, about_mean
from ..._model.posterior import Prior, prior_of
from ..._model.report import Report
from ..._model.scoring import read_scores
from ..._splines.basis import Recipe
from ..._splines.space import Space
from ..._summaries.completed import some_rows
from ..._summaries.moments import check_varies
from ..._summaries.reading import over_summaries
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers, Sliceable
from ..checks.extrapolation import observed_variance, too_much_variance
from ..checks.limits import fit_limits
from ..checks.residuals import by_scores, from_values
from ..gaps.loop import estimate_with_gaps
from ..rank import warn_if_none_is_clear
from ..reading import Reading, read_curves
from ..repeats import distinct_curves, spaced
from ..result import Fit, fit_of_summary, with_limits
from ..sparse.fit import fit_sparse_on_grid
from ..sparse.pattern import takes_mixed_model
from .gaps import NO_LOOP, Loop, complete, first_fill, for_filling, with_fill
from .model import Splines
from .sample import Sample, first_space
from .scoring import integral_rows, scores_and_residuals
from .signal import find_signal

_SAMPLED = 100  # incomplete curves, with gaps of all sizes, show the variance that gaps leave open


class _Found(NamedTuple):
    """The splines, all the components that were found, the prior, and how any gaps were filled."""

    splines: Splines
    every: Components
    prior: Prior
    loop: Loop = NO_LOOP


def fit_adaptively(
    Y: Sliceable,
    t: Floats,
    recipe: Recipe,
    weights: Floats | None,
    options: Options,
    space: Space | None = None,
    reading: Reading | None = None,
) -> Fit:
    """One adaptive fit, with or without gaps. A caller may give its `first_space`, and the read on that."""
    space = space or first_space(t, recipe)
    reading = reading or read_curves(Y, space, weights, options)
    summary = reading.summary
    if takes_mixed_model(reading.curves, summary, recipe, options):
        return fit_sparse_on_grid(reading, recipe, options)

    sample = Sample.of_curves(reading.curves, summary, space, recipe, options.center)
    splines, every, prior, loop = (_of_complete if summary.gaps is None else _of_incomplete)(sample, options)
    warn_if_none_is_clear(splines.signal.n_clear, options)
    if summary.gaps is not None:
        quadrature = splines.sample.quadrature
        if doubt := too_much_variance(every, quadrature, observed_variance(summary, quadrature)):
            warn(doubt)

    components = splines.keep(every, options)
    if doubt := splines.doubt_about_noise(len(components.values), options):
        warn(doubt)
    return _with_scores(splines.model(components, prior, loop), every, splines, sample, reading.report)


def _with_scores(model: Model, every: Components, splines: Splines, sample: Sample, report: Report) -> Fit:
    """Add scores and limits, from the first read if the model is on its splines, or else from one more."""
    summary, design, components = sample.summary, model.design, model.components
    dof = splines.signal.loadings.dof
    followed = add_all(dof) / len(dof) / len(design.t)
    if summary.gaps is None and design is summary.design:
        return fit_of_summary(model, summary, sample.moments, report, followed)

    functions, rows = model.eigenfunctions, None
    if splines.signal.beyond is not None and design.precision is not None:
        rows = integral_rows(components.values, functions, design.precision / splines.level, model.weights)
        model = model.with_score_map(splines.score_map(rows))
        if not splines.interpolates:
            rows = design.expand(model.blup.T) * design.precision
    mean = model.mean.at(design)
    if summary.gaps is None:
        if components.dropped is not None:
            functions = design.expand(every.coefficients)
        values = every.values[: len(functions)]
        scores, residuals = scores_and_residuals(sample.Y, model, mean, values, functions, rows)
    else:
        if design is summary.design:
            scores = model.scores(about_mean(summary, mean))
        else:
            scores = read_scores(model, sample.Y, mean)
        residuals = partial(from_values, model, mean, sample.Y, by_scores(model, scores))
    weights = summary.counted_weights()
    limits = fit_limits(scores, components.values, weights, residuals, model.dropped_variance, followed)
    return Fit(model, scores, mean, with_limits(report, limits))


def _splines(sample: Sample, options: Options) -> Splines:
    check_varies(sample.total)
    return Splines.suited_to(sample, find_signal(sample, options))


def _of_splines(splines: Splines) -> _Found:
    """Find the components, and take the prior for gaps from them."""
    every = splines.components(splines.signal.root)
    return _Found(splines, every, splines.prior(every.loadings, splines.rest()))


def _of_complete(sample: Sample, options: Options) -> _Found:
    return _of_splines(_splines(sample, options))


def _of_incomplete(sample: Sample, options: Options) -> _Found:
    filling = for_filling(options)

    def m_step(others: Sequence[Sample]) -> Model:
        splines, every, prior, _ = _of_splines(_splines(others[0], filling))
        return splines.model(every, prior)

    def e_step(model: Model, rows: Integers) -> list[Fill]:
        return [fill_curves(model, some_rows(sample.Y, rows), with_variances=True, with_noise=False)]

    start = first_fill(sample, options)
    is_long = sample.space.spare_points > len(sample.space.s)
    if is_long and not options.correlated_noise and _splines(with_fill(sample, start), filling).are_coarse:
        # The plain fit's assumptions hold. Its loop reads nothing again, and sees a rest that noise hides.
        plain = estimate_with_gaps(sample.space, sample.summary, options)
        splines = _splines(with_fill(sample, plain.fill(sample.Y)), options)
        plain_prior = prior_of(plain.prior_source) if splines.are_coarse else None
        loop = Loop(plain.n_iter, plain.converged)
    else:
        [whole], loop = complete([sample], [start], m_step, e_step, options)
        splines, plain_prior = _splines(whole, options), None

    found = _of_splines(splines)
    root = splines.design.expand(_with_open_variance(found, sample))
    prior = found.prior if plain_prior is None else replace(plain_prior, noise_by_curve=True)
    return _Found(splines, splines.components(root), prior, loop)


def _with_open_variance(found: _Found, sample: Sample) -> Floats:
    """Coefficients of a root of the components' covariance, with the variance that filled curves lack.

    That is by how much a curve's scores are less certain than they would be without its gaps.
    """
    prior = found.prior
    design = found.splines.design
    root = found.every.loadings.T
    counts = sample.summary.counts()
    weights = sample.summary.present_weights()
    incomplete = weights * (counts < np.count_nonzero(design.point_weights))
    share = incomplete.sum() / weights.sum()
    if not share:
        return root
    rows, weights = distinct_curves(sample.summary.projections, counts, incomplete)
    rows = np.sort(rows[np.argsort(counts[rows], kind="stable")][spaced(len(rows), _SAMPLED)])

    def covariances(summary: Summary) -> Floats:
        batches = prior.posteriors(summary, with_scores=True)
        return np.vstack([np.linalg.inv(posterior.informations) for _, posterior in batches])

    each = over_summaries(
        some_rows(sample.Y, rows), design, found.splines.mean().at(design), covariances, np.vstack
    )
    complete_curve = prior.condition(design.gram_band, np.zeros((1, root.shape[1])), with_scores=True)
    mean = np.average(each, axis=0, weights=weights[rows])
    lacking = share * (mean - np.linalg.inv(complete_curve.informations[0]))
    leading, trailing = np.split(root, [len(lacking)])
    return np.vstack([np.linalg.cholesky(np.eye(len(lacking)) + lacking).T @ leading, trailing])
